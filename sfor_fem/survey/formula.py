"""Scalar data as a small graph of operations, which interval arithmetic can bound."""

import functools
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .intervals import OPERATIONS


@dataclass(frozen=True, eq=False)
class Node:
    """One operation.

    Attributes:
        kind: "number", "time", "place", or a key of `intervals.OPERATIONS`. A place is anything that varies
            over the mesh and not in time, such as a coordinate.
        operands: The nodes that it acts on.
        value: The number, the factor, the exponent, or the range of a place.
        moves: Whether it depends on time.
        uniform: Whether it is the same all over the mesh.
        positive: Whether its form shows that it is above zero once time is.
    """

    kind: str
    operands: tuple["Node", ...]
    value: Any
    moves: bool
    uniform: bool
    positive: bool


class Formula:
    """Builds nodes, each once and after its operands. Conditions are nodes with the values 0 and 1."""

    def __init__(self) -> None:
        self._known: dict[Any, Node] = {}
        self.time = self._leaf("time", None, "time")

    def number(self, value: float) -> Node:
        return self._leaf("number", np.float64(value), float(value))

    def place(self, name: Any, low: float, high: float) -> Node:
        if low == high:
            return self.number(low)
        return self._leaf("place", (np.float64(low), np.float64(high)), (name, low, high))

    def apply(self, kind: str, *operands: Node, value: Any = None) -> Node:
        if all(operand.kind == "number" for operand in operands):
            return self.number(OPERATIONS[kind].range(value, *((a.value, a.value) for a in operands))[0])
        key = (kind, operands, value)
        if key not in self._known:
            moves, uniform = any(a.moves for a in operands), all(a.uniform for a in operands)
            keeps_sign = kind in ("add", "multiply", "power") or (kind == "scale" and value > 0)
            positive = kind == "exp" or (keeps_sign and all(a.positive for a in operands))
            self._known[key] = Node(kind, operands, value, moves, uniform, positive)
        return self._known[key]

    def sum(self, terms: Sequence[Node]) -> Node:
        """Terms that cancel do so here, since intervals do not know that z − z is 0."""
        weights = self._weights(terms, 1.0, deep=False)
        for stair, weight in weights.items():
            if stair.kind == "floor" and (rest := self._without(terms, stair, weight)) is not None:
                weights = rest
                break
        return self._tree([self.product([self.number(w), term]) for term, w in weights.items() if w != 0])

    def difference(self, left: Node, right: Node) -> Node:
        return self.sum([left, self.product([self.number(-1), right])])

    def product(self, factors: Sequence[Node]) -> Node:
        """Equal factors become a power, since intervals do not know that z·z is never negative."""
        scale, counts, pending = 1.0, dict[Node, int](), list(factors)
        while pending:
            factor = pending.pop()
            if factor.kind in ("number", "scale"):
                scale *= factor.value
            if factor.kind in ("multiply", "scale"):
                pending += factor.operands
            elif factor.kind != "number":
                counts[factor] = counts.get(factor, 0) + 1
        if not counts or scale == 0:
            return self.number(scale)
        powers = [self.power(factor, self.number(count)) for factor, count in counts.items()]
        result = functools.reduce(functools.partial(self.apply, "multiply"), powers)
        return result if scale == 1 else self.apply("scale", result, value=float(scale))

    def quotient(self, left: Node, right: Node) -> Node:
        return self.product([left, self.power(right, self.number(-1))])

    def power(self, base: Node, exponent: Node) -> Node:
        if exponent.kind != "number":
            return self.apply("exp", self.product([exponent, self.apply("log", base)]))
        if exponent.value in (0, 1):
            return base if exponent.value else self.number(1)
        if base.kind == "power" and (base.operands[0].positive or exponent.value % 1 == 0):
            return self.power(base.operands[0], self.number(base.value * exponent.value))
        if base.kind == "scale" and base.positive and abs(exponent.value) <= 2:
            return self.product(
                [self.number(base.value**exponent.value), self.power(base.operands[0], exponent)]
            )
        return self.apply("power", base, value=float(exponent.value))

    def greater(self, left: Node, right: Node) -> Node:
        level = self.difference(left, right)
        return self.number(1) if level.positive else self.apply("step", level)

    def negation(self, test: Node) -> Node:
        return self.difference(self.number(1), test)

    def where(self, test: Node, then: Node, otherwise: Node) -> Node:
        if test.kind == "number":
            return then if test.value else otherwise
        return self.apply("where", test, then, otherwise)

    def cosine(self, angle: Node) -> Node:
        return self.apply("sin", angle, value=math.pi / 2)

    def _leaf(self, kind: str, value: Any, name: Any) -> Node:
        positive = kind == "time" or bool(np.min(value) > 0)
        node = Node(kind, (), value, kind == "time", kind != "place", positive)
        return self._known.setdefault((kind, name), node)

    def _tree(self, terms: Sequence[Node]) -> Node:
        """A long series becomes a shallow tree."""
        if len(terms) < 2:
            return terms[0] if terms else self.number(0)
        half = len(terms) // 2
        return self.apply("add", self._tree(terms[:half]), self._tree(terms[half:]))

    def _weights(self, terms: Sequence[Node], factor: float, *, deep: bool) -> dict[Node, float]:
        """The terms as multiples of distinct nodes. If `deep`, sums within them are multiplied out."""
        weights: dict[Node, float] = defaultdict(float)
        pending = [(factor, term) for term in reversed(terms)]
        while pending:
            weight, term = pending.pop()
            if term.kind == "scale" or (deep and term.kind == "add"):
                pending += [(weight * (term.value or 1), operand) for operand in term.operands]
            elif term.kind == "number":
                weights[self.number(1)] += weight * term.value
            else:
                weights[term] += weight
        return weights

    def _without(self, terms: Sequence[Node], stair: Node, weight: float) -> dict[Node, float] | None:
        """The weights with z − floor(z) as the fraction of z, if the terms hold that."""
        weights = self._weights(terms, 1.0, deep=True)
        for term, share in self._weights(stair.operands, weight, deep=True).items():
            cancels = math.isclose(weights[term], -share, rel_tol=1e-14)
            if not cancels and term.kind != "number":
                return None
            weights[term] = 0.0 if cancels else weights[term] + share
        weights[self.apply("fraction", *stair.operands)] -= weights.pop(stair)
        return weights


def ordered(*roots: Node) -> list[Node]:
    """All the nodes that the roots need, each after its operands."""
    found: dict[Node, None] = {}
    pending = list(roots)
    while pending:
        missing = [operand for operand in pending[-1].operands if operand not in found]
        if missing:
            pending += missing
        else:
            found[pending.pop()] = None
    return list(found)
