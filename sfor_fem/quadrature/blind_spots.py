"""Finds what the sample points of a piece may have missed, from the way that the data are put together.

A narrow bump such as exp(−(x − a)²/w²) can fall between any sample points. But its argument is a plain
quadratic, whose range over the piece the samples do give. So we look for each function whose argument changes
too much over the piece, and for each jump or kink inside it. Interval arithmetic then carries the full range
of these nodes up to the integrand, which bounds what the samples can have missed.
"""

from typing import Any, Final, NamedTuple

import numpy as np

from ..arrays import Array, Indices, Mask
from ..formulas.functions import EXP
from ..formulas.graph import Formula
from ..formulas.intervals import Range, overlap
from ..formulas.operations import break_at_zero
from ..formulas.steepness import is_steep
from .pieces import edge_ends
from .rules import SLACK
from .sampled_ranges import SampledRanges

# By dimension: if an argument changes by more radians over a piece, the samples cannot estimate the error.
_STEEP = {1: 6.0, 2: 3.0, 3: 3.0}
# An exponential cannot alias as a wave can, so it may sweep further.
_STEEP_EXPONENT = 9.0
# Next to a singularity the range is infinite. The mean there counts as so many times the largest sample.
_SINGULAR_MEAN = 4.0
# A bound that has overflowed counts as this, which can still be summed.
_HUGE: Final = 1e200
# A switch this near its level, as a share of its terms, is on it. A cut there would make no progress.
_ROUNDING = 8 * np.finfo(float).eps


class Crossing(NamedTuple):
    """A switch that passes a level between the corners of some pieces in a batch.

    Attributes:
        switch: The expression.
        level: Its value on the jump, for each piece.
        distances: By how much it exceeds that at each corner of each piece.
        edges: The edge of each piece along which it changes most, of those that cross.
        found: The pieces that have such an edge.
    """

    switch: Formula
    level: Array
    distances: Array
    edges: Indices
    found: Mask


class BlindSpots:
    """What may hide in each of the `count` pieces of a batch.

    Attributes:
        is_cut: Whether a jump or a kink passes between its corners.
        is_unresolved: Whether it is cut, or a curve is too steep on it. Otherwise only a sliver can hide.
        share: How much of it may hide something: all, none, or a sliver.
        sliver_switch: The Bernstein coefficients of a quadratic that is 0 where the thickest sliver ends.
        crossings: The jumps and kinks that the pieces can be cut along, the innermost first.
        edge_scores: How much would be learnt by halving each edge of each piece.
    """

    def __init__(self, sampled: SampledRanges, count: int) -> None:
        integrand, rule = sampled.integrand, sampled.rule
        self._integrand, self._sampled, self._rule = integrand, sampled, rule
        self._edge_ends = edge_ends(rule.dimension)
        # The full range of each node that may hide something. On the other pieces it is a single value.
        self._hidden: dict[Formula, Range] = {}
        self._has_poles = False
        self.is_cut, self.is_unresolved = np.zeros((2, count), dtype=bool)
        self.share = np.zeros(count)
        self.sliver_switch: Any = 0.0
        self.crossings: list[Crossing] = []
        self.edge_scores = np.zeros((self._edge_ends.shape[1], count))
        for node in integrand.varying if rule.dimension else ():
            if self._hidden and any(operand in self._hidden for operand in node.operands):
                self._hidden[node] = node.range_from(map(self._hidden_range, node.operands))
            if node in integrand.switches:
                self._examine_switch(node)
                if node.operation.is_stair:
                    sampled.keep_to_one_side(node, ~self.is_cut)
            if node in integrand.curves and not node.is_table:
                self._examine_curve(node)

    def error(self, node: Formula) -> Any:
        """How far a node's mean over each piece may lie from what its samples suggest."""
        if node not in self._hidden:
            return 0.0
        low, high = self._hidden[node]
        return self.share * np.fmin(high - low, _HUGE)

    def _hidden_range(self, node: Formula) -> Range:
        return self._hidden.get(node) or (1.0 * self._sampled.first_value(node),) * 2

    def _range_over_piece(self, node: Formula) -> Range:
        if node not in self._integrand.varying:
            return self._hidden_range(node)
        return self._with_hidden(node, *self._sampled.enclosure(node, self._sampled.bernstein(node)))

    def _with_hidden(self, node: Formula, low: Array, high: Array) -> Range:
        """A sampled range, widened by what may hide. What hides in a sliver does not widen the rest."""
        if node not in self._hidden:
            return low, high
        lowest, highest = self._hidden[node]
        return (
            np.where(self.is_unresolved, np.fmin(low, lowest), low),
            np.where(self.is_unresolved, np.fmax(high, highest), high),
        )

    def _may_hide(self, node: Formula, share: Array, full_range: Range) -> None:
        """Notes that on a share of each piece, a node may take any value in a range."""
        self.share = np.maximum(self.share, share)
        pairs = zip(full_range, self._hidden_range(node), strict=True)
        low, high = (np.where(share > 0, wide, narrow) for wide, narrow in pairs)
        self._hidden[node] = low, high

    def _score_edges(self, scores: Array, share: Array) -> None:
        self.edge_scores += np.fmax(share * scores / scores.max(axis=0), 0)

    def _examine_curve(self, node: Formula) -> None:
        ranges = [self._range_over_piece(operand) for operand in node.operands]
        radians = _STEEP_EXPONENT if node.operation is EXP else _STEEP[self._rule.dimension]
        steep = is_steep(node, ranges, radians)
        if not steep.any():
            return
        # An argument such as x/√t at t = 0 is infinite throughout, and the function has reached its limit.
        steep = steep & (self.is_unresolved | ~np.isinf(self._sampled.first_value(node.argument)))
        if node.operation is EXP and self._has_poles:
            ranges = [self._short_of_poles(node.argument, *ranges[0])]
        self._may_hide(node, 1.0 * steep, self._finite_range(node, ranges, steep))
        self.is_unresolved |= steep
        for operand in node.operands:
            if operand in self._integrand.varying:
                lattice = self._sampled.values[operand][self._rule.count :]
                ends, middles = lattice[self._edge_ends], lattice[self._rule.dimension + 1 :]
                self._score_edges(np.abs(ends - middles).sum(axis=0), steep)

    def _short_of_poles(self, exponent: Formula, low: Array, high: Array) -> Range:
        """A bump such as exp(−1/(1 − x²)) is cut off at its pole: past it, no integral would exist."""
        decaying = -np.fmin.reduce(np.abs(self._sampled.values[exponent]))
        at_pole = self._sampled.has_plain_pole(exponent)
        return np.where(at_pole, -np.inf, low), np.where(at_pole, decaying, high)

    def _finite_range(self, node: Formula, operands: list[Range], steep: Mask) -> Range:
        """A curve's range, which is finite even at a pole, unless the samples themselves overflow."""
        operands = [_out_to_zero(*operand) for operand in operands]
        low, high = node.range_from(operands)
        if np.isfinite(high - low).all():
            return low, high
        # The pole may be out of reach, as in 1/(x² + ε), and the peak short of it very high.
        certain = (self._sampled.by_intervals[operand] for operand in node.operands)
        low, high = node.range_from(map(overlap, operands, certain))
        self._has_poles |= bool((steep & ~np.isfinite(high - low)).any())
        cap = _SINGULAR_MEAN * np.fmax.reduce(np.abs(self._sampled.values[node][: self._rule.count]))
        return np.where(np.isfinite(low), low, -cap), np.where(np.isfinite(high), high, cap)

    def _examine_switch(self, node: Formula) -> None:
        switch = self._integrand.switches[node]
        coefficients = self._sampled.bernstein(switch)
        corners = coefficients[: self._rule.dimension + 1]
        low, high = self._with_hidden(switch, *self._sampled.enclosure(switch, coefficients))
        slack = SLACK * np.ptp(coefficients, axis=0) + _ROUNDING * self._sampled.gross_size(switch)
        level = _level_of_break(node, corners, low, high, slack)
        distances = corners - level
        # A margin would make suspect every piece that borders on a jump, though nothing hides there.
        borders = (np.abs(distances) <= slack).any(axis=0) & ~self.is_unresolved
        low = np.where(borders, coefficients.min(axis=0), low)
        high = np.where(borders, coefficients.max(axis=0), high)
        inside = (low < level - slack) & (high > level + slack)
        if not inside.any():
            return
        cut = self._note_crossing(switch, level, distances, slack)
        # Where all corners lie on one side, the sliver is the share of the range that lies on the other.
        side = np.where(distances.sum(axis=0) > 0, 1, -1)
        sliver = np.fmin(np.where(side > 0, level - low, high - level) / (high - low), 1)
        share = np.where(cut, 1.0, np.where(inside, sliver, 0.0))
        ranges = [(low, high) if each is switch else self._range_over_piece(each) for each in node.operands]
        self.sliver_switch = np.where(share > self.share, coefficients - level, self.sliver_switch)
        self._may_hide(node, share, node.range_from(ranges))
        self._score_edges(np.maximum(-side * (coefficients[len(corners) :] - level), 0), share)

    def _note_crossing(self, switch: Formula, level: Any, distances: Array, slack: Array) -> Mask:
        """The pieces that have corners on both sides of a level."""
        ends = distances[self._edge_ends]
        crosses = (ends.min(axis=0) < -slack) & (ends.max(axis=0) > slack)
        cut = crosses.any(axis=0)
        if cut.any():
            edges = np.where(crosses, np.abs(ends[0] - ends[1]), 0).argmax(axis=0)
            self.crossings.append(Crossing(switch, np.broadcast_to(level, cut.shape), distances, edges, cut))
        self.is_cut |= cut
        self.is_unresolved |= cut
        return cut


def _out_to_zero(low: Any, high: Any) -> Range:
    """The lattice lies just inside a piece, and so stops just short of a singularity on its edge."""
    slack = np.where(np.isfinite(high - low), SLACK * (high - low), 0.0)
    return np.where((low > 0) & (low < slack), 0.0, low), np.where((high < 0) & (high > -slack), 0.0, high)


def _level_of_break(node: Formula, corners: Array, low: Array, high: Array, slack: Array) -> Any:
    """Of a node's breaks, one between the corners of each piece, or else one within its range, or inf."""
    next_break: Any = node.operation.next_break
    if next_break is break_at_zero:
        return 0.0

    def within(low: Array, high: Array) -> Array:
        # One near the middle, so that many breaks take few rounds of cutting.
        first, central = next_break(low), next_break((low + high) / 2)
        return np.where(central < high, central, np.where(first < high, first, np.inf))

    between = within(corners.min(axis=0) + slack, corners.max(axis=0) - slack)
    return np.where(np.isfinite(between), between, within(low + slack, high - slack))
