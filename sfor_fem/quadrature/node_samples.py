"""What the samples of a batch of pieces say about one node of an integrand."""

import functools
from typing import Any

import numpy as np

from ..arrays import Array, Mask
from ..formulas.enclosure import Enclosure, Values
from ..formulas.graph import Formula
from ..formulas.intervals import Range
from ..formulas.operations import ADD, MULTIPLY, POWER, SCALE
from .integrand import Integrand
from .pieces import SLACK, Rule

# The Bernstein coefficients of a fitted quadratic enclose a cubic too, once those of the edges are widened by
# 5.2 times the largest residual of the fit. This factor leaves room for higher degrees.
_MARGIN = 8.0


class NodeSamples:
    """Each result has an entry or a column for each piece.

    Attributes:
        values: Gives a node at all the points of the rule.
    """

    def __init__(self, integrand: Integrand, rule: Rule, values: Values) -> None:
        self.integrand, self.rule, self.values = integrand, rule, values
        self._given, self._sizes = dict(values), dict[Formula, Any]()

    def at_probe(self, node: Formula) -> Any:
        """At the first Gauss point, which stands for them all."""
        values = self.values[node]
        return values[0] if np.ndim(values) else values

    def controls(self, node: Formula) -> Array:
        """Bernstein coefficients, which enclose a node that is close to a quadratic."""
        return self.rule.to_controls @ self.values[node][self.rule.count :]

    def enclosure(self, node: Formula, controls: Array) -> Range:
        """The range of the Bernstein coefficients, with a margin for how far the node is from a quadratic."""
        if self.integrand.is_quadratic(node):
            return controls.min(axis=0), controls.max(axis=0)
        margin = _MARGIN * np.abs(self.rule.to_residuals @ self.values[node]).max(axis=0)
        corners, edges = np.split(controls, [self.rule.dimension + 1])
        low = np.minimum(corners.min(axis=0), edges.min(axis=0) - margin)
        return low, np.maximum(corners.max(axis=0), edges.max(axis=0) + margin)

    @functools.cached_property
    def by_intervals(self) -> Enclosure:
        """Ranges that are often too wide, but know which functions are never negative."""
        leaves = {}
        for node in (leaf for leaf in self._given if not leaf.operands):
            if node in self.integrand.varying:
                controls = self.controls(node)
                slack = SLACK * np.ptp(controls, axis=0)
                leaves[node] = controls.min(axis=0) - slack, controls.max(axis=0) + slack
            else:
                leaves[node] = (self.at_probe(node),) * 2
        return Enclosure(places=leaves)

    def size(self, node: Formula) -> Any:
        """The magnitude that a node would have at the probe if none of its terms cancelled."""
        if node not in self._sizes:
            if node.operation in (ADD, SCALE, MULTIPLY):
                size = node.operation.values(*node.parameters, *map(self.size, node.operands))
            elif node.operation is POWER and not node.is_curve:
                size = self.at_probe(node.argument) ** (node.parameters[0] - 1) * self.size(node.argument)
            else:
                size = self.at_probe(node)
            self._sizes[node] = np.abs(size)
        return self._sizes[node]

    def is_mere_pole(self, node: Formula) -> Any:
        """Whether a denominator in the node vanishes, while its other terms and factors change little."""
        if node not in self.integrand.varying:
            return False
        if node.operation is SCALE:
            return self.is_mere_pole(node.argument)
        if node.operation in (ADD, MULTIPLY):
            pairs = (node.operands, node.operands[::-1])
            return np.logical_or(*(self.is_mere_pole(one) & self._is_steady(other) for one, other in pairs))
        if node.operation is not POWER or node.parameters[0] > 0:
            return False
        controls = self.controls(node.argument)
        slack = SLACK * np.ptp(controls, axis=0)
        return (controls.min(axis=0) < slack) & (controls.max(axis=0) > -slack)

    def _is_steady(self, node: Formula) -> Any:
        if node not in self.integrand.varying:
            return True
        controls = self.controls(node)
        return np.ptp(controls, axis=0) <= np.abs(controls).min(axis=0)

    def keep_to_one_side(self, stair: Formula, uncut: Mask) -> None:
        """A sliver, or rounding, may put a few points beyond a jump. Outer functions must not see that."""
        values, side = self.values[stair], self.at_probe(stair)
        strays = (values != side) & uncut
        if strays.any():
            self._given[stair] = np.where(strays, side, values)
            self.values = Values(self._given)
