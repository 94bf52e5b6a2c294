"""Syntax trees: how to build one, write one out, and point at a place in its text."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Final

from ..errors import InputError

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
# From the loosest to the tightest.
_LEVELS = (("=",), ("or",), ("and",), ("not",), COMPARISONS, ("+",), ("negative",), ("*", "/"), ("^",))
_BINDING = {kind: level for level, kinds in enumerate(_LEVELS) for kind in kinds}
_LONGEST_QUOTE: Final = 60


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
        """Whether this node is a call of one of them, in any letter case."""
        return self.kind == "call" and self.text.lower() in map(str.lower, functions)

    def find_call(self, *functions: str) -> "Node | None":
        """The first call of one of them, in this node or below it."""
        return next((node for node in self.walk() if node.calls(*functions)), None)

    def mapped(self, change: Callable[["Node"], "Node"]) -> "Node":
        """The same node, with each operand changed."""
        return replace(self, operands=tuple(map(change, self.operands)))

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
            return first._bound(level) + "".join(term._added(level) for term in others)
        operator = self.kind if self.kind in "*/^" else f" {self.kind} "
        groups_from_the_left = self.kind in ("*", "/", "and", "or")
        left = first._bound(level if groups_from_the_left else level + 1)
        return left + operator + others[0]._bound(level + 1)

    def _added(self, level: int) -> str:
        if self.kind == "negative":
            return f" - {self.operands[0]._bound(level + 1)}"
        return f" + {self._bound(level)}"

    def _bound(self, level: int) -> str:
        """In brackets, if it binds less tightly than this."""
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

    @contextmanager
    def pointing_at(self, node: Node) -> Iterator[None]:
        """Give the place of this node to any complaint that has none yet."""
        try:
            yield
        except PlacedError:
            raise
        except InputError as error:
            raise self.fault(node, error) from None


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
    if not listed:
        return ZERO
    return Node("+", listed) if len(listed) > 1 else listed[0]


def product_of(factors: Iterable[Node]) -> Node:
    """A factor 1/a becomes a division."""
    product = ONE
    for factor in factors:
        if factor.kind == "/" and factor.operands[0] == ONE:
            product = Node("/", (product, factor.operands[1]))
        else:
            product = factor if product == ONE else Node("*", (product, factor))
    return product
