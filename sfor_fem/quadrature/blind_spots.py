"""Finds what the sample points of a piece may have missed, from the way that the data are put together.

A narrow bump such as exp(−(x − a)²/w²) can fall between any sample points. But its argument is a plain
quadratic, whose range over the piece the samples do give. So we look for each function whose argument changes
too much over the piece, and for each jump or kink inside it. Interval arithmetic then carries the full range
of these nodes up to the integrand, which bounds what the samples can have missed.
"""

from typing import Any

import numpy as np

from ..arrays import Array, Mask
from ..formulas.functions import EXP
from ..formulas.graph import Formula
from ..formulas.intervals import Range, overlap
from ..formulas.operations import break_at_zero
from ..formulas.steepness import is_steep
from .crossings import Crossing
from .node_samples import NodeSamples
from .pieces import SLACK, edge_ends

# By dimension: if an argument changes by more radians over a piece, the samples cannot estimate the error.
_STEEP = {1: 6.0, 2: 3.0, 3: 3.0}
# An exponential cannot alias as a wave can, so it may sweep further.
_STEEP_EXPONENT = 9.0
# Next to a singularity the range is infinite. The mean there counts as so many times the largest sample.
_SINGULAR_MEAN = 4.0
# A bound that has overflowed counts as this, which can still be summed.
_HUGE = 1e200
# A switch this near its level, as a share of its terms, is on it. A cut there would make no progress.
_ROUNDING = 8 * np.finfo(float).eps


class BlindSpots:
    """What may hide in each piece of a batch.

    Attributes:
        share: How much of each piece is in doubt: all, none, or the sliver under a curved jump.
        is_sliver: Whether such a sliver is all that is.
        sliver_controls: The Bernstein coefficients of the switch that cuts off the thickest sliver.
        is_cut: Whether a jump or a kink passes between its corners.
        is_singular: Whether some function may be infinite there.
        crossings: The jumps and kinks that the pieces can be cut along, the innermost first.
        edge_scores: How much would be learnt by halving each edge of each piece.
    """

    def __init__(self, seen: NodeSamples, count: int) -> None:
        integrand, rule = seen.integrand, seen.rule
        self._integrand, self._seen, self._rule = integrand, seen, rule
        self._ranges: dict[Formula, Range] = {}
        self._ends = edge_ends(rule.dimension)
        self.share, self.is_sliver = np.zeros(count), np.ones(count, dtype=bool)
        self.is_cut, self.is_singular = np.zeros((2, count), dtype=bool)
        self.sliver_controls: Any = 0.0
        self.crossings: list[Crossing] = []
        self.edge_scores = np.zeros((self._ends.shape[1], count))
        for node in integrand.varying if rule.dimension else ():
            if self._ranges and any(operand in self._ranges for operand in node.operands):
                self._ranges[node] = node.range_from(map(self._range_at_probe, node.operands))
            if node in integrand.switches:
                self._examine_switch(node)
                if node.operation.is_stair:
                    seen.keep_to_one_side(node, ~self.is_cut)
            if node in integrand.curved and not node.is_table:
                self._examine_curve(node)

    def hidden(self, node: Formula) -> Any:
        """How far a node's mean over each piece may lie from what its samples suggest."""
        if node not in self._ranges:
            return 0.0
        low, high = self._ranges[node]
        return self.share * np.fmin(high - low, _HUGE)

    def _range_at_probe(self, node: Formula) -> Range:
        return self._ranges.get(node) or (1.0 * self._seen.at_probe(node),) * 2

    def _over_piece(self, node: Formula) -> Range:
        if node not in self._integrand.varying:
            return self._range_at_probe(node)
        low, high = self._seen.enclosure(node, self._seen.controls(node))
        return self._widened(low, high, self._ranges[node]) if node in self._ranges else (low, high)

    def _widened(self, low: Array, high: Array, hidden: Range) -> Range:
        """What hides in a sliver stays there, and does not put the rest of the piece in doubt."""
        return (
            np.where(self.is_sliver, low, np.fmin(low, hidden[0])),
            np.where(self.is_sliver, high, np.fmax(high, hidden[1])),
        )

    def _doubt(self, node: Formula, share: Array, whole_range: Range) -> None:
        self.share = np.maximum(self.share, share)
        pairs = zip(whole_range, self._range_at_probe(node), strict=True)
        low, high = (np.where(share > 0, wide, narrow) for wide, narrow in pairs)
        self._ranges[node] = low, high

    def _favour(self, scores: Array, share: Array) -> None:
        self.edge_scores += np.fmax(share * scores / scores.max(axis=0), 0)

    def _examine_curve(self, node: Formula) -> None:
        ranges = [self._over_piece(operand) for operand in node.operands]
        radians = _STEEP_EXPONENT if node.operation is EXP else _STEEP[self._rule.dimension]
        steep = is_steep(node, ranges, radians)
        if not steep.any():
            return
        # An argument such as x/√t at t = 0 is infinite throughout, and the function has reached its limit.
        steep = steep & ~(self.is_sliver & np.isinf(self._seen.at_probe(node.argument)))
        if node.operation is EXP:
            ranges = [self._short_of_poles(node.argument, *ranges[0])]
        self._doubt(node, 1.0 * steep, self._whole_range(node, ranges, steep))
        self.is_sliver &= ~steep
        for operand in filter(self._integrand.varying.__contains__, node.operands):
            lattice = self._seen.values[operand][self._rule.count :]
            changes = np.abs(lattice[self._ends] - lattice[self._rule.dimension + 1 :])
            self._favour(changes.sum(axis=0), steep)

    def _short_of_poles(self, exponent: Formula, low: Array, high: Array) -> Range:
        """A bump such as exp(−1/(1 − x²)) is cut off at its pole: past it, no integral would exist."""
        if not self.is_singular.any():
            return low, high
        decaying = -np.fmin.reduce(np.abs(self._seen.values[exponent]))
        beyond = self._seen.is_mere_pole(exponent)
        return np.where(beyond, -np.inf, low), np.where(beyond, decaying, high)

    def _whole_range(self, node: Formula, operands: list[Range], steep: Mask) -> Range:
        """Finite, unless the samples themselves overflow."""
        operands = [_out_to_zero(*part) for part in operands]
        low, high = node.range_from(operands)
        if np.isfinite(high - low).all():
            return low, high
        # The pole may be out of reach, as in 1/(x² + ε), and the peak short of it very high.
        wide = (self._seen.by_intervals[operand] for operand in node.operands)
        low, high = node.range_from(map(overlap, operands, wide))
        self.is_singular |= steep & ~np.isfinite(high - low)
        cap = _SINGULAR_MEAN * np.fmax.reduce(np.abs(self._seen.values[node][: self._rule.count]))
        return np.where(np.isfinite(low), low, -cap), np.where(np.isfinite(high), high, cap)

    def _examine_switch(self, node: Formula) -> None:
        switch = self._integrand.switches[node]
        controls = self._seen.controls(switch)
        corners = controls[: self._rule.dimension + 1]
        low, high = self._seen.enclosure(switch, controls)
        slack = SLACK * np.ptp(controls, axis=0) + _ROUNDING * self._seen.size(switch)
        if switch in self._ranges:
            low, high = self._widened(low, high, self._ranges[switch])
        level: Any = 0.0
        if node.operation.next_break is not break_at_zero:
            between = _break_within(node, corners.min(axis=0), corners.max(axis=0), slack)
            level = np.where(np.isfinite(between), between, _break_within(node, low, high, slack))
        # A margin would put in doubt every piece that borders on a jump, though nothing hides there.
        borders = (np.abs(corners - level) <= slack).any(axis=0) & self.is_sliver
        low = np.where(borders, controls.min(axis=0), low)
        high = np.where(borders, controls.max(axis=0), high)
        inside = (low < level - slack) & (high > level + slack)
        if not inside.any():
            return
        cut = self._find_crossing(switch, level, corners - level, slack)
        side = np.where((corners - level).sum(axis=0) > 0, 1, -1)
        depths = np.maximum(-side * (controls[len(corners) :] - level), 0)
        sliver = np.fmin(np.where(side > 0, level - low, high - level) / (high - low), 1)
        share = np.where(cut, 1.0, np.where(inside, sliver, 0.0))
        operands = [
            (low, high) if operand is switch else self._over_piece(operand) for operand in node.operands
        ]
        whole_range = node.range_from(operands)
        self.sliver_controls = np.where(share > self.share, controls - level, self.sliver_controls)
        self._doubt(node, share, whole_range)
        self._favour(depths, share)

    def _find_crossing(self, switch: Formula, level: Any, distances: Array, slack: Array) -> Mask:
        """The pieces that have corners on both sides of a level."""
        ends = distances[self._ends]
        crosses = (ends.min(axis=0) < -slack) & (ends.max(axis=0) > slack)
        cut = crosses.any(axis=0)
        if cut.any():
            edges = np.where(crosses, np.abs(ends[0] - ends[1]), 0).argmax(axis=0)
            self.crossings.append(Crossing(switch, np.broadcast_to(level, cut.shape), distances, edges, cut))
        self.is_cut |= cut
        self.is_sliver &= ~cut
        return cut


def _out_to_zero(low: Any, high: Any) -> Range:
    """The lattice lies just inside a piece, and so stops just short of a singularity on its edge."""
    slack = np.where(np.isfinite(high - low), SLACK * (high - low), 0.0)
    return np.where((low > 0) & (low < slack), 0.0, low), np.where((high < 0) & (high > -slack), 0.0, high)


def _break_within(node: Formula, low: Array, high: Array, slack: Array) -> Array:
    """One near the middle, so that many breaks take few rounds of cutting; inf if there is none."""
    low, high = low + slack, high - slack
    next_break: Any = node.operation.next_break
    first, central = next_break(low), next_break((low + high) / 2)
    return np.where(central < high, central, np.where(first < high, first, np.inf))
