"""Parses expressions and equations. Only what the grammar here describes can be written at all."""

import math
import re
from collections.abc import Callable
from typing import Any, NamedTuple

from ..errors import InputError
from ..limits import MAX_EXPRESSION_DEPTH, MAX_EXPRESSION_LENGTH
from .notation import foreign_derivative
from .tree import COMPARISONS, Expression, Node, placed, shortened

_TYPED = str.maketrans(
    {"−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*", "÷": "/", "≤": "<=", "≥": ">=", "≠": "!="}
    | {"²": "^2", "³": "^3", "π": " pi ", "\u200b": ""}
)
_TOKEN = re.compile(r"((?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|([^\W\d]\w*)|(\*\*|[<>=!]=|\S)")
# A long product is a tall tree, though it has no brackets. A taller one would exhaust Python's stack.
_TALLEST_TREE = 4 * MAX_EXPRESSION_DEPTH
_KEYWORDS = ("and", "or", "not")
_DECIMAL_COMMA = re.compile(r"(?<![\w.])\d+,\d+(?![\d.])")


class _Token(NamedTuple):
    kind: str
    text: str
    span: tuple[int, int]


def expression_of(value: Any) -> Expression:
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise InputError(f"expected a number or an expression in quotes, got {shortened(str(value))}")
    if isinstance(value, float) and not math.isfinite(value):
        raise InputError(f"{value} is not a finite number")
    return Expression(str(value), _Parser(str(value), is_equation=False).whole())


def equation_of(value: Any) -> Expression:
    """Its tree is an "=" with the two sides as operands."""
    if not isinstance(value, str) or not value.strip():
        raise InputError('expected an equation in quotes, such as "Dt(u, 0.5) = laplace(u)"')
    return Expression(value, _Parser(value, is_equation=True).whole())


def decimal_comma_hint(text: str) -> str:
    match = _DECIMAL_COMMA.search(text)
    return f"; if {match[0]!r} has a decimal comma, write {match[0].replace(',', '.')}" if match else ""


def _tokens(text: str) -> list[_Token]:
    pieces = [character.translate(_TYPED) for character in text]
    origins = [index for index, piece in enumerate(pieces) for _ in piece]
    tokens = []
    for match in _TOKEN.finditer("".join(pieces)):
        number, name, _ = match.groups()
        kind = match[0].lower()
        if number:
            kind = "number"
        elif name and kind not in _KEYWORDS:
            kind = "name"
        tokens.append(_Token(kind, match[0], (origins[match.start()], origins[match.end() - 1] + 1)))
    return [*tokens, _Token("end", "", (len(text), len(text)))]


class _Parser:
    """Recursive descent, from `_disjunction`, which binds loosest, to `_atom`."""

    def __init__(self, text: str, *, is_equation: bool) -> None:
        if len(text) > MAX_EXPRESSION_LENGTH:
            raise InputError(
                f"the expression is longer than the limit of {MAX_EXPRESSION_LENGTH:,} characters"
            )
        self._text, self._is_equation, self._tokens = text, is_equation, _tokens(text)
        self._position = self._depth = self._repeated_nodes = 0

    def whole(self) -> Node:
        node = self._disjunction()
        if self._is_equation:
            if self._tokens[self._position].kind == "end":
                cure = "write = for ==" if node.kind == "==" else "if these terms sum to zero, add '= 0'"
                raise placed(self._text, self._tokens[-1].span, f"the equation has no '='; {cure}")
            self._expect("=")
            node = self._node(0, "=", node, self._disjunction())
        self._expect("end")
        if _height(node) > _TALLEST_TREE:
            raise self._too_deep()
        return node

    def _node(self, first: int, kind: str, *operands: Node, text: str = "") -> Node:
        """A node that reaches from the token `first` to the last one taken."""
        return Node(
            kind, operands, text, (self._tokens[first].span[0], self._tokens[self._position - 1].span[1])
        )

    def _take(self, *kinds: str) -> str | None:
        kind = self._tokens[self._position].kind
        if kind not in kinds:
            return None
        self._position += 1
        return kind

    def _expect(self, kind: str) -> None:
        if not self._take(kind):
            raise self._unexpected(after_value=True)

    def _unexpected(self, *, after_value: bool) -> InputError:
        (kind, text, span), before = self._tokens[self._position], self._tokens[self._position - 1].text
        if kind == "end":
            cause = "a bracket is not closed" if after_value else "a value is missing at the end"
        elif after_value and kind in ("number", "name", "("):
            cause = f"an operator is missing in {before + text!r}; for a product, write {before}*{text}"
        elif kind == "=" and self._is_equation:
            cause = self._stray_equals_sign(before) if after_value else "a value is missing before it"
        elif kind == "=":
            cause = "write == to compare"
        else:
            cause = f"unexpected {text!r}" + (decimal_comma_hint(self._text) if kind == "," else "")
        if not self._is_equation:
            return InputError(f"in {shortened(self._text)!r}, {cause}")
        fault = placed(self._text, span, cause.removesuffix(" at the end"))
        return foreign_derivative(self._text, span[0]) or fault

    def _stray_equals_sign(self, before: str) -> str:
        taken = [token.kind for token in self._tokens[: self._position]]
        if taken.count("(") == taken.count(")"):
            return "an equation has one '='; give each further equation a [fields.NAME] of its own"
        if taken[-2:] == [",", "name"]:
            return f"arguments have no names; leave out '{before}='"
        return "a bracket is not closed; or, to compare, write =="

    def _too_deep(self) -> InputError:
        return InputError(f"the expression is nested more deeply than the limit of {MAX_EXPRESSION_DEPTH}")

    def _nested(self, rule: Callable[[], Node]) -> Node:
        self._depth += 1
        if self._depth > MAX_EXPRESSION_DEPTH:
            raise self._too_deep()
        node = rule()
        self._depth -= 1
        return node

    def _chain(self, rule: Callable[[], Node], *operators: str) -> Node:
        first, node = self._position, rule()
        while operator := self._take(*operators):
            node = self._node(first, operator, node, rule())
        return node

    def _disjunction(self) -> Node:
        return self._chain(lambda: self._chain(self._comparison, "and"), "or")

    def _comparison(self) -> Node:
        first = self._position
        if self._take("not"):
            return self._node(first, "not", self._nested(self._comparison))
        left = self._sum()
        tests = []
        while operator := self._take(*COMPARISONS):
            right = self._sum()
            tests.append(self._node(first, operator, left, right))
            left = right
        if len(tests) > 2:
            raise InputError("a chain may hold two comparisons at most, as in 0 < x < 1")
        if len(tests) < 2:
            return tests[0] if tests else left
        # Both comparisons in a < b < c hold b, so each chain that is nested in b doubles the tree.
        self._repeated_nodes += len([*tests[0].operands[1].walk()])
        if self._repeated_nodes > MAX_EXPRESSION_LENGTH:
            raise InputError(
                "the middle of a chain such as 0 < x < 1 is too intricate; join two comparisons by 'and'"
            )
        return self._node(first, "and", *tests)

    def _sum(self) -> Node:
        first, terms = self._position, [self._chain(self._signed, "*", "/")]
        while operator := self._take("+", "-"):
            start, term = self._position, self._chain(self._signed, "*", "/")
            terms.append(term if operator == "+" else self._node(start, "negative", term))
        return self._node(first, "+", *terms) if len(terms) > 1 else terms[0]

    def _signed(self) -> Node:
        first = self._position
        if operator := self._take("+", "-"):
            operand = self._nested(self._signed)
            return operand if operator == "+" else self._node(first, "negative", operand)
        base = self._atom()
        return self._node(first, "^", base, self._nested(self._signed)) if self._take("^", "**") else base

    def _atom(self) -> Node:
        first, (kind, text, _) = self._position, self._tokens[self._position]
        if not self._take("number", "name", "(", "["):
            raise self._unexpected(after_value=False)
        if kind == "(":
            node = self._nested(self._disjunction)
            self._expect(")")
            return node
        if kind == "[":
            return self._node(first, "vector", *self._entries("]"))
        if kind == "number" or not self._take("("):
            return self._node(first, kind, text=text)
        return self._node(first, "call", *([] if self._take(")") else self._entries(")")), text=text)

    def _entries(self, closing: str) -> list[Node]:
        entries = [self._nested(self._disjunction)]
        while self._take(","):
            entries.append(self._nested(self._disjunction))
        self._expect(closing)
        return entries


def _height(node: Node) -> int:
    level, height = [node], 0
    while level:
        level, height = [operand for parent in level for operand in parent.operands], height + 1
    return height
