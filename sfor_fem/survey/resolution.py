"""Which boxes hold more of a pulse, a wave or a patch than their polynomials can follow.

Boxes are indexed by end, axis and box.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np

from ..arrays import Array, Mask
from ..formulas.enclosure import Enclosure
from ..formulas.graph import Formula
from ..formulas.intervals import Range, least, times
from ..formulas.operations import VARIABLE
from ..parallel import largest, summed
from .features import Feature, rate_per_step
from .spans import even_edges, overall_range, split
from .tables import table_survey

# A polynomial follows this many safe steps for each of its degrees: a period of a wave takes degree 6.
_STEPS_PER_DEGREE = 0.5
# A singularity within so many widths of a box explains its steepness.
_NEAR = 3
# A box this small a share of the domain is no longer searched for other features beside a singularity.
_SMALL = 1 / 16
# A break counts as on a face if it is this near, as a share of the box.
_ON_A_FACE = 1e-9
# A span of time is cut into four at most this often, and while no more than so many spans are left.
_MOST_CUTS, _MOST_SPANS = 16, 2**16


class Extent(NamedTuple):
    """Where and when data are read.

    Attributes:
        axes: The formula of each coordinate.
        corners: The lowest and the highest coordinates of the domain.
        end: The end of the run.
    """

    axes: list[Formula]
    corners: Array
    end: float

    @property
    def times(self) -> Array:
        return even_edges(0, self.end)

    def enclosure(self, boxes: Array, span: Range | None = None) -> Enclosure:
        """Bounds over boxes, during a span of time for each or during the whole run."""
        ends = zip(self.axes, *boxes, strict=True)
        places = {axis: (low, high) for axis, low, high in ends if axis.moves}
        return Enclosure(span or (0.0, self.end), places)


@dataclass(frozen=True)
class Resolution:
    """What polynomials of one degree resolve of one formula. All ranks take part.

    A feature counts where its effect is over `accuracy` times both its own peak and the data there.
    """

    comm: MPI.Comm
    extent: Extent
    root: Formula
    degree: int
    accuracy: float

    def too_wide(self, features: list[Feature], boxes: Array) -> Mask:
        """By axis and box. A box that is too wide for a feature is so along the axes that hold most of it."""
        wide, whole_run = np.zeros(boxes.shape[1:], dtype=bool), _BoxBounds(self, boxes)
        for feature in features:
            if any(node.operation is VARIABLE for node in feature.level.nodes):
                steps = self._excess_along_path(feature, boxes)
            else:
                steps = whole_run.excess(feature, largest(self.comm, whole_run.effect(feature)))
            wide |= (steps > 0) & (steps >= steps.max(axis=0) / 2)
        return wide

    def _excess_along_path(self, feature: Feature, boxes: Array) -> Array:
        """Spans of time in which a box may be too wide are cut up, until an instant shows that it is."""
        found, peak = np.zeros(boxes.shape[1:]), 0.0
        box = np.arange(boxes.shape[2])
        early, late = np.zeros(len(box)), np.full(len(box), self.extent.end)
        for _ in range(_MOST_CUTS):
            box, (early, late) = np.repeat(box, 4), split(early, late, 4)
            instants, spans = (_BoxBounds(self, boxes[:, :, box], (start, late)) for start in (late, early))
            peak = max(peak, largest(self.comm, instants.effect(feature)))
            np.maximum.at(found.T, box, instants.excess(feature, peak).T)
            is_open = spans.excess(feature, peak).any(axis=0) & ~found.any(axis=0)[box]
            box, early, late = box[is_open], early[is_open], late[is_open]
            if not 0 < summed(self.comm, len(box)) <= _MOST_SPANS:
                break
        return found


class _BoxBounds:
    """Bounds on the formula over some boxes, and over their surroundings, during a span of time for each."""

    def __init__(self, resolution: Resolution, boxes: Array, span: Range | None = None) -> None:
        self._resolution, extent = resolution, resolution.extent
        self._widths, self._bounds = boxes[1] - boxes[0], extent.enclosure(boxes, span)
        size = np.ptp(extent.corners, axis=0)
        self._is_small = self._widths <= _SMALL * size[:, None]
        domain = extent.corners + _ON_A_FACE * np.array([-size, size])
        around = boxes + _NEAR * np.array([-self._widths, self._widths])
        self._around = extent.enclosure(np.clip(around, *domain[:, :, None]), span)

    def effect(self, feature: Feature) -> Array:
        """The most by which a feature changes the data in each box, or 0 if that does not count."""
        bounds, root = self._bounds, self._resolution.root
        data, size = bounds[root], feature.shape(bounds[feature.level]).size
        effect = np.fmin(times(bounds.influence(feature.owner, root), size), data[1] - data[0])
        # Beside a factor without bounds, such as 1/x, the feature's own size is all there is to go by.
        effect = np.where(np.isinf(effect), size, effect) + np.zeros(self._widths.shape[1])
        return np.where(np.isfinite(effect) & (effect > self._resolution.accuracy * least(data)), effect, 0.0)

    def excess(self, feature: Feature, peak: float) -> Array:
        """By axis, the safe steps across each box that holds too many of them, and 0 for the others."""
        effect = self.effect(feature)
        depth = np.maximum(np.log(peak / effect), 0.0)
        steps = self._sweep(feature) / rate_per_step(depth, feature.is_pulse)
        counts = effect > self._resolution.accuracy * peak
        are_too_many = steps.sum(axis=0) > _STEPS_PER_DEGREE * self._resolution.degree
        return np.where(counts & are_too_many & ~self._is_near_singularity(feature), steps, 0.0)

    def _sweep(self, feature: Feature) -> Array:
        """By axis and box, the feature's rate times the change of its level across the box."""
        level = self._bounds[feature.level]
        window, _, rate = feature.shape(level)
        if feature.owner.has_breaks:
            rate = self._rate_of_breaks(feature, level, rate)
        changes = times(self._slopes(self._bounds, feature.level, window), self._widths)
        return times(rate, np.fmin(changes, level[1] - level[0]))

    def _is_near_singularity(self, feature: Feature) -> Mask:
        window, _, rate = feature.shape(self._around[feature.level])
        is_unbounded = np.isinf(self._slopes(self._around, feature.level, window))
        return np.isinf(rate) | (is_unbounded.any(axis=0) & (self._is_small | ~is_unbounded).all(axis=0))

    def _slopes(self, bounds: Enclosure, level: Formula, window: Range) -> Array:
        axes, zeros = self._resolution.extent.axes, np.zeros(self._widths.shape[1])
        return np.array([bounds.speed(level, window, along=axis) + zeros for axis in axes])

    def _rate_of_breaks(self, feature: Feature, level: Range, rate: Any) -> Any:
        """Breaks count only inside a box, and the rows of a table only if they are enough to make a bump."""
        slack = _ON_A_FACE * (level[1] - level[0])
        low, high = level[0] + slack, level[1] - slack
        operation: Any = feature.owner.operation
        if not feature.owner.is_table:
            return np.where(operation.next_break(low) < high, rate, 0.0)
        table = table_survey(operation, *overall_range(feature.level, self._resolution.extent.times))
        rows = np.searchsorted(table.breaks, high) - np.searchsorted(table.breaks, low)
        return np.where(rows > (1 if operation.is_stair else 2), np.inf, table.pace(low, high))
