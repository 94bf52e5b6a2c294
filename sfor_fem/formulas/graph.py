"""Scalar expressions as a graph of operations, simplified so that interval arithmetic can bound them."""

import functools
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .functions import ABS, EXP, FLOOR, LOG
from .intervals import Range
from .operations import (
    ADD,
    FRACTION,
    MULTIPLY,
    NUMBER,
    PLACE,
    POWER,
    RAISED,
    SCALE,
    STEP,
    VARIABLE,
    WHERE,
    Operation,
)
from .profiles import Profile
from .tables import TableFunction


@dataclass(frozen=True, eq=False)
class Formula:
    """A node of a `Graph`.

    Attributes:
        operation: Its row.
        parameters: Numbers such as a factor, an exponent or an order.
        operands: The nodes that it acts on.
        moves: Whether it depends on the graph's variable, or on a place that is said to move.
        uniform: Whether it depends on no place.
    """

    operation: Operation
    parameters: tuple[float, ...]
    operands: tuple["Formula", ...]
    moves: bool
    uniform: bool

    @property
    def argument(self) -> "Formula":
        return self.operands[-1]

    @property
    def is_number(self) -> bool:
        return self.operation is NUMBER

    @property
    def is_table(self) -> bool:
        return isinstance(self.operation, TableFunction)

    @property
    def has_breaks(self) -> bool:
        return self.operation.next_break is not None

    @functools.cached_property
    def is_curve(self) -> bool:
        """Whether it is no polynomial in its operands, even between its breaks."""
        return bool(self.operands) and self.degree([1] * len(self.operands)) is None

    @functools.cached_property
    def profile(self) -> Profile:
        profile = self.operation.profile if self.is_curve else Profile()
        return profile if isinstance(profile, Profile) else profile(*self.parameters)

    @functools.cached_property
    def nodes(self) -> list["Formula"]:
        """Itself and all that it needs, each after its operands."""
        return ordered(self)

    def range_from(self, operands: Iterable[Range]) -> Range:
        return self.operation.range(*self.parameters, *operands)

    def degree(self, degrees: Sequence[int]) -> int | None:
        """Its degree between its breaks, from those of its operands. None for a curve."""
        if self.operation.is_stair:
            return 0
        if self.operation.degree is None:
            return None
        return self.operation.degree(*self.parameters, *degrees)


class Graph:
    """Builds formulas, each once. Conditions are formulas with the values 0 and 1."""

    def __init__(self) -> None:
        self._known: dict[Any, Formula] = {}

    def number(self, value: Any) -> Formula:
        node = Formula(NUMBER, (np.float64(value),), (), False, True)
        return self._known.setdefault(float(value), node)

    def variable(self) -> Formula:
        """What the formulas are followed along, such as the time."""
        return self._known.setdefault(VARIABLE, Formula(VARIABLE, (), (), True, True))

    def place(self, name: Any, low: float = -np.inf, high: float = np.inf, *, moves: bool = False) -> Formula:
        """Any other leaf, such as a coordinate, with the range that it keeps within."""
        if low == high:
            return self.number(low)
        node = Formula(PLACE, (np.float64(low), np.float64(high)), (), moves, False)
        return self._known.setdefault((PLACE, name, low, high), node)

    def apply(self, operation: Operation, *operands: Formula, parameters: Sequence[float] = ()) -> Formula:
        parameters = tuple(map(np.float64, parameters))
        if all(operand.is_number for operand in operands):
            return self.number(operation.values(*parameters, *(a.parameters[0] for a in operands)))
        key = (operation, parameters, operands)
        if key not in self._known:
            moves, uniform = any(a.moves for a in operands), all(a.uniform for a in operands)
            self._known[key] = Formula(operation, parameters, operands, moves, uniform)
        return self._known[key]

    def sum(self, terms: Sequence[Formula]) -> Formula:
        """Terms that cancel do so here, since intervals do not know that z − z is 0."""
        weights = self._weights(terms, 1.0, deep=False)
        for stair, weight in weights.items():
            if stair.operation is FLOOR and (merged := self._with_fraction(terms, stair, weight)):
                weights = merged
                break
        return self._tree([self.scaled(weight, term) for term, weight in weights.items() if weight != 0])

    def difference(self, left: Formula, right: Formula) -> Formula:
        return self.sum([left, self.scaled(-1, right)])

    def scaled(self, factor: float, node: Formula) -> Formula:
        return node if factor == 1 else self.product([self.number(factor), node])

    def product(self, factors: Sequence[Formula]) -> Formula:
        """Equal factors become a power, since intervals do not know that z·z is never negative."""
        scale, counts, pending = 1.0, dict[Formula, int](), list(reversed(factors))
        while pending:
            factor = pending.pop()
            if factor.operation in (NUMBER, SCALE):
                scale *= factor.parameters[0]
            if factor.operation in (MULTIPLY, SCALE):
                pending += reversed(factor.operands)
            elif not factor.is_number:
                counts[factor] = counts.get(factor, 0) + 1
        if not counts or scale == 0:
            return self.number(scale)
        powers = [self.power(factor, count) for factor, count in counts.items()]
        result = functools.reduce(functools.partial(self.apply, MULTIPLY), powers)
        return result if scale == 1 else self.apply(SCALE, result, parameters=[scale])

    def quotient(self, top: Formula, bottom: Formula) -> Formula:
        return self.product([top, self.power(bottom, -1)])

    def power(self, base: Formula, exponent: float) -> Formula:
        if exponent in (0, 1):
            return base if exponent else self.number(1)
        return self.apply(POWER, base, parameters=[exponent])

    def raised(self, base: Formula, exponent: Formula) -> Formula:
        """A power whose exponent need not be a number."""
        if exponent.is_number:
            return self.power(base, exponent.parameters[0])
        size = self.apply(EXP, self.product([exponent, self.apply(LOG, self.apply(ABS, base))]))
        return self.apply(RAISED, base, exponent, size)

    def greater(self, left: Formula, right: Formula) -> Formula:
        return self.apply(STEP, self.difference(left, right))

    def negation(self, test: Formula) -> Formula:
        return self.difference(self.number(1), test)

    def where(self, test: Formula, then: Formula, otherwise: Formula) -> Formula:
        if test.is_number:
            return then if test.parameters[0] else otherwise
        return self.apply(WHERE, test, then, otherwise)

    def level(self, node: Formula) -> Formula:
        """The formula whose value decides where a node jumps, kinks or is singular."""
        if len(node.operands) == 1:
            return node.argument
        return self.sum([*map(self.scaled, node.operation.level, node.operands)])

    def _tree(self, terms: Sequence[Formula]) -> Formula:
        """A long series becomes a shallow tree."""
        if len(terms) < 2:
            return terms[0] if terms else self.number(0)
        half = len(terms) // 2
        return self.apply(ADD, self._tree(terms[:half]), self._tree(terms[half:]))

    def _weights(self, terms: Sequence[Formula], factor: float, *, deep: bool) -> dict[Formula, float]:
        """The terms as multiples of distinct nodes. If `deep`, sums within them are multiplied out."""
        weights: dict[Formula, float] = defaultdict(float)
        pending = [(factor, term) for term in reversed(terms)]
        while pending:
            weight, term = pending.pop()
            if term.operation is SCALE:
                pending.append((weight * term.parameters[0], term.argument))
            elif term.operation is ADD and deep:
                pending += [(weight, operand) for operand in term.operands]
            elif term.is_number:
                weights[self.number(1)] += weight * term.parameters[0]
            else:
                weights[term] += weight
        return weights

    def _with_fraction(self, terms: Sequence[Formula], stair: Formula, weight: float) -> dict[Formula, float]:
        """The weights with z − floor(z) as the fraction of z. Empty unless the terms hold that."""
        weights = self._weights(terms, 1.0, deep=True)
        for term, share in self._weights(stair.operands, weight, deep=True).items():
            cancels = math.isclose(weights[term], -share, rel_tol=1e-14)
            if not cancels and not term.is_number:
                return {}
            weights[term] = 0.0 if cancels else weights[term] + share
        weights[self.apply(FRACTION, stair.argument, stair)] -= weights.pop(stair)
        return weights


def ordered(*roots: Formula) -> list[Formula]:
    """All the nodes that the roots need, each after its operands."""
    found: dict[Formula, None] = {}
    pending = list(roots)
    while pending:
        missing = [operand for operand in pending[-1].operands if operand not in found]
        if missing:
            pending += missing
        else:
            found[pending.pop()] = None
    return list(found)


def places_in(*roots: Formula) -> list[Formula]:
    return [node for node in ordered(*roots) if node.operation is PLACE]
