"""Syntax trees: how to build one, write one out, and point at a place in its text."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from ..errors import InputError

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
# From the loosest to the tightest.
_LEVELS = (("=",), ("or",), ("and",), ("not",), COMPARISONS, ("+",), ("negative",), ("*", "/"), ("^",))
_BINDING = {kind: level for level, kinds in enumerate(_LEVELS) for kind in kinds}
_LONGEST_QUOTE = 60


@dataclass(frozen=True)
class Node:
    """`kind` is "number", "name", "laplace", "call", "table", "vector" or an operator.

    A sum has any number of operands. A "table" is a call of one of the case's own functions, and
    "laplace" is the s in the symbol of a kernel, whatever else the case calls s.

    Attributes:
        span: Where it starts and ends in the text. Trees that differ only in this are equal.
    """

    kind: str
    operands: tuple["Node", ...] = ()
    text: str = ""
    span: tuple[int, int] | None = field(default=None, compare=False)

    def walk(self) -> Iterator["Node"]:
        """This node and all below it, each before its operands."""
        pending = [self]
        while pending:
            node = pending.pop()
            yield node
            pending += reversed(node.operands)

    def names(self) -> Iterator[str]:
        return (node.text for node in self.walk() if node.kind == "name")

    def calls(self, *functions: str) -> bool:
        return self.kind == "call" and self.text in functions

    def __str__(self) -> str:
        if self.kind in ("number", "name", "laplace"):
            return self.text
        if self.kind in ("call", "table", "vector"):
            listed = ", ".join(map(str, self.operands))
            return f"[{listed}]" if self.kind == "vector" else f"{self.text}({listed})"
        level = _BINDING[self.kind]
        first, *others = self.operands
        if self.kind in ("negative", "not"):
            return ("-" if self.kind == "negative" else "not ") + first._bound(level + 1)
        if self.kind == "+":
            return first._bound(level) + "".join(
                f" - {term.operands[0]._bound(level + 1)}"
                if term.kind == "negative"
                else f" + {term._bound(level)}"
                for term in others
            )
        operator = self.kind if self.kind in "*/^" else f" {self.kind} "
        chains = self.kind in ("*", "/", "and", "or")
        return first._bound(level + (not chains)) + operator + others[0]._bound(level + 1)

    def _bound(self, level: int) -> str:
        return f"({self})" if _BINDING.get(self.kind, len(_LEVELS)) < level else str(self)


ZERO, ONE = Node("number", text="0"), Node("number", text="1")


class PlacedError(InputError):
    """Its message already says where in the text the fault lies."""


@dataclass(frozen=True)
class Expression:
    """An expression or an equation as it was typed, and its tree."""

    text: str
    tree: Node

    def fault(self, node: Node, cause: object) -> InputError:
        return InputError(str(cause)) if node.span is None else placed(self.text, node.span, cause)


def placed(text: str, span: tuple[int, int], cause: object) -> PlacedError:
    start, end = span
    if start >= len(text.rstrip()):
        return PlacedError(f"at the end, {cause}")
    line, column = text.count("\n", 0, start) + 1, start - text.rfind("\n", 0, start)
    place = f"line {line}, column {column}" if "\n" in text.strip() else f"column {column}"
    return PlacedError(f"at {place}, {shortened(text[start:end])!r}: {cause}")


def shortened(text: str, longest: int = _LONGEST_QUOTE) -> str:
    text = " ".join(text.split())
    return text if len(text) <= longest else text[: longest - 3] + "..."


def sum_of(terms: Iterable[Node]) -> Node:
    listed = tuple(terms)
    return Node("+", listed) if len(listed) > 1 else listed[0] if listed else ZERO


def product_of(factors: Iterable[Node]) -> Node:
    """A factor 1/a becomes a division."""
    product = ONE
    for factor in factors:
        if factor.kind == "/" and factor.operands[0] == ONE:
            product = Node("/", (product, factor.operands[1]))
        else:
            product = factor if product == ONE else Node("*", (product, factor))
    return product
