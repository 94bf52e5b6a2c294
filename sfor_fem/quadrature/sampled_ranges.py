"""What the samples of a batch of pieces say about the range of each node of an integrand."""

import functools
from typing import Any

import numpy as np

from ..arrays import Array, Mask
from ..formulas.enclosure import Enclosure, Values
from ..formulas.graph import Formula
from ..formulas.intervals import Range
from ..formulas.operations import ADD, MULTIPLY, POWER, SCALE
from .integrand import Integrand
from .rules import SLACK, Rule

# The Bernstein coefficients of a fitted quadratic enclose a cubic too, once those of the edges are widened by
# 5.2 times the largest residual of the fit. This factor leaves room for higher degrees.
_MARGIN = 8.0


class SampledRanges:
    """Each result has an entry or a column for each piece.

    Attributes:
        values: Gives a node at all the points of the rule.
    """

    def __init__(self, integrand: Integrand, rule: Rule, values: Values) -> None:
        self.integrand, self.rule, self.values = integrand, rule, values
        self._given, self._sizes = dict(values), dict[Formula, Any]()

    def first_value(self, node: Formula) -> Any:
        """At the first Gauss point. Where the samples resolve a node, any one of them stands for it."""
        values = self.values[node]
        return values[0] if np.ndim(values) else values

    def bernstein(self, node: Formula) -> Array:
        """Its Bernstein coefficients, which enclose a node that is close to a quadratic."""
        return self.rule.to_bernstein @ self.values[node][self.rule.count :]

    def enclosure(self, node: Formula, coefficients: Array) -> Range:
        """The range of the Bernstein coefficients, with a margin for how far the node is from a quadratic."""
        if self.integrand.is_quadratic(node):
            return coefficients.min(axis=0), coefficients.max(axis=0)
        margin = _MARGIN * np.abs(self.rule.to_residuals @ self.values[node]).max(axis=0)
        corners, edges = np.split(coefficients, [self.rule.dimension + 1])
        low = np.minimum(corners.min(axis=0), edges.min(axis=0) - margin)
        return low, np.maximum(corners.max(axis=0), edges.max(axis=0) + margin)

    @functools.cached_property
    def by_intervals(self) -> Enclosure:
        """Ranges that are often too wide, but know which functions are never negative."""
        leaves = {}
        for node in (leaf for leaf in self._given if not leaf.operands):
            if node in self.integrand.varying:
                coefficients = self.bernstein(node)
                slack = SLACK * np.ptp(coefficients, axis=0)
                leaves[node] = coefficients.min(axis=0) - slack, coefficients.max(axis=0) + slack
            else:
                leaves[node] = (self.first_value(node),) * 2
        return Enclosure(places=leaves)

    def gross_size(self, node: Formula) -> Any:
        """The magnitude that its first value would have if none of its terms cancelled."""
        if node not in self._sizes:
            if node.operation in (ADD, SCALE, MULTIPLY):
                size = node.operation.values(*node.parameters, *map(self.gross_size, node.operands))
            elif node.operation is POWER and not node.is_curve:
                base, exponent = node.argument, node.parameters[0]
                size = self.first_value(base) ** (exponent - 1) * self.gross_size(base)
            else:
                size = self.first_value(node)
            self._sizes[node] = np.abs(size)
        return self._sizes[node]

    def has_plain_pole(self, node: Formula) -> Any:
        """Whether a denominator in the node vanishes, while its other terms and factors change little."""
        if node not in self.integrand.varying:
            return False
        if node.operation is SCALE:
            return self.has_plain_pole(node.argument)
        if node.operation in (ADD, MULTIPLY):
            pairs = (node.operands, node.operands[::-1])
            first, second = (self.has_plain_pole(one) & self._is_steady(other) for one, other in pairs)
            return first | second
        if node.operation is not POWER or node.parameters[0] > 0:
            return False
        coefficients = self.bernstein(node.argument)
        slack = SLACK * np.ptp(coefficients, axis=0)
        return (coefficients.min(axis=0) < slack) & (coefficients.max(axis=0) > -slack)

    def _is_steady(self, node: Formula) -> Any:
        """Whether it changes by no more than a factor of 2."""
        if node not in self.integrand.varying:
            return True
        coefficients = self.bernstein(node)
        return np.ptp(coefficients, axis=0) <= np.abs(coefficients).min(axis=0)

    def keep_to_one_side(self, stair: Formula, uncut: Mask) -> None:
        """A sliver, or rounding, may put a few points beyond a jump. Outer functions must not see that."""
        values, side = self.values[stair], self.first_value(stair)
        strays = (values != side) & uncut
        if strays.any():
            self._given[stair] = np.where(strays, side, values)
            self.values = Values(self._given)
