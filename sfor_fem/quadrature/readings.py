"""What the samples of a batch of pieces say about one node of an integrand."""

from typing import Any

import numpy as np
import ufl.classes as nodes

from ..arrays import Array, Mask
from ..formulas.evaluation import Evaluator
from ..survey.intervals import Range
from .integrand import Integrand, inputs
from .pieces import Rule
from .steepness import SLACK, range_of

# The Bernstein coefficients of a fitted quadratic enclose a cubic too, once those of the edges are widened by
# 5.2 times the largest residual of the fit. This factor leaves room for higher degrees.
_MARGIN = 8.0


class Readings:
    """Each result has an entry or a column for each piece.

    Attributes:
        values: Gives a node at all the points of the rule.
    """

    def __init__(self, integrand: Integrand, rule: Rule, values: Evaluator) -> None:
        self.integrand, self.rule, self.values = integrand, rule, values
        self._sizes: dict[Any, Any] = {}
        self._intervals: dict[Any, Range] = {}

    def at_probe(self, node: Any) -> Any:
        values = self.values(node)
        return values[min(self.rule.probe, len(values) - 1)] if np.ndim(values) else values

    def controls(self, node: Any) -> Array:
        """Bernstein coefficients, which enclose a node that is close to a quadratic."""
        return self.rule.to_controls @ self.values(node)[self.rule.count :]

    def enclosure(self, node: Any, controls: Array) -> Range:
        """The range of the Bernstein coefficients, with a margin for how far the node is from a quadratic."""
        if self.integrand.is_quadratic(node):
            return controls.min(axis=0), controls.max(axis=0)
        margin = _MARGIN * np.abs(self.rule.to_residuals @ self.values(node)).max(axis=0)
        corners, edges = np.split(controls, [self.rule.dimension + 1])
        low = np.minimum(corners.min(axis=0), edges.min(axis=0) - margin)
        return low, np.maximum(corners.max(axis=0), edges.max(axis=0) + margin)

    def by_intervals(self, node: Any) -> Range:
        """A range that is often too wide, but knows which functions are never negative."""
        if node not in self.integrand.varying:
            return (1.0 * self.at_probe(node),) * 2
        if node in self.integrand.leaves:
            controls = self.controls(node)
            slack = SLACK * np.ptp(controls, axis=0)
            return controls.min(axis=0) - slack, controls.max(axis=0) + slack
        if node not in self._intervals:
            self._intervals[node] = range_of(node, list(map(self.by_intervals, inputs(node))))
        return self._intervals[node]

    def size(self, node: Any) -> Any:
        """The magnitude that a node would have at the probe if none of its terms cancelled."""
        if node not in self._sizes:
            if isinstance(node, nodes.Sum | nodes.Product):
                left, right = map(self.size, node.ufl_operands)
                self._sizes[node] = left + right if isinstance(node, nodes.Sum) else left * right
            elif isinstance(node, nodes.Division):
                top, bottom = node.ufl_operands
                self._sizes[node] = self.size(top) / np.abs(self.at_probe(bottom))
            else:
                self._sizes[node] = np.abs(self.at_probe(node))
        return self._sizes[node]

    def is_mere_pole(self, node: Any) -> Any:
        """Whether a denominator in the node vanishes, while its other terms and factors change little."""
        is_arithmetic = isinstance(node, nodes.Sum | nodes.Product | nodes.Division)
        if not is_arithmetic or node not in self.integrand.varying:
            return False
        left, right = node.ufl_operands
        if not isinstance(node, nodes.Division):
            pairs = ((left, right), (right, left))
            return np.logical_or(*(self.is_mere_pole(one) & self._is_steady(other) for one, other in pairs))
        if right not in self.integrand.varying:
            return self.is_mere_pole(left)
        controls = self.controls(right)
        slack = SLACK * np.ptp(controls, axis=0)
        return (controls.min(axis=0) < slack) & (controls.max(axis=0) > -slack) & self._is_steady(left)

    def _is_steady(self, node: Any) -> Any:
        if node not in self.integrand.varying:
            return True
        controls = self.controls(node)
        return np.ptp(controls, axis=0) <= np.abs(controls).min(axis=0)

    def keep_to_one_side(self, stair: Any, uncut: Mask) -> None:
        """A sliver, or rounding, may put a few points beyond a jump. Outer functions must not see that."""
        values, side = self.values(stair), self.at_probe(stair)
        strays = (values != side) & uncut
        if strays.any():
            self.values = self.values.replacing(stair, np.where(strays, side, values))
