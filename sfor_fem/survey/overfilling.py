"""Which boxes hold more of a pulse, a wave or a patch than their polynomials can follow."""

from functools import cached_property
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np

from ..arrays import Array, Mask
from ..formulas.enclosure import Enclosure
from ..formulas.graph import Formula
from ..formulas.intervals import Range, least, times
from ..formulas.operations import VARIABLE
from ..parallel import largest, summed
from .features import Feature, easing
from .records import examined
from .spans import overall, split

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
        return np.linspace(0, self.end, 17)

    def enclosure(self, boxes: Array, span: Range) -> Enclosure:
        """For boxes that are indexed by end, axis and box, during a span of time."""
        ends = zip(self.axes, *boxes, strict=True)
        return Enclosure(span, {axis: (low, high) for axis, low, high in ends if axis.moves})


class Overfilling:
    """Judges the features of one formula, for polynomials of one degree. All ranks take part.

    A feature counts where its effect is over `accuracy` times both its own peak and the data there.
    """

    def __init__(self, comm: MPI.Comm, extent: Extent, root: Formula, degree: int, accuracy: float) -> None:
        self._comm, self._extent, self._root, self._accuracy = comm, extent, root, accuracy
        self._most_steps = _STEPS_PER_DEGREE * degree

    def __call__(self, features: list[Feature], boxes: Array) -> Mask:
        """By axis and box, whether the box is too wide."""
        wide, whole_run = np.zeros(boxes.shape[1:], dtype=bool), self._view(boxes, (0.0, self._extent.end))
        for feature in features:
            if any(node.operation is VARIABLE for node in feature.level.nodes):
                steps = self._along_its_path(feature, boxes)
            else:
                steps = self._excessive_steps(
                    whole_run, feature, largest(self._comm, whole_run.effect(feature))
                )
            wide |= (steps > 0) & (steps >= steps.max(axis=0) / 2)
        return wide

    def _view(self, boxes: Array, span: Range) -> "_View":
        return _View(self._extent, self._root, boxes, span, self._accuracy)

    def _excessive_steps(self, view: "_View", feature: Feature, peak: float) -> Array:
        """By axis, the safe steps across each box that is overfilled, and 0 for the others."""
        effect = view.effect(feature)
        steps = view.steps(feature) / easing(np.maximum(np.log(peak / effect), 0.0), feature.is_pulse)
        overfills = (effect > self._accuracy * peak) & (steps.sum(axis=0) > self._most_steps)
        return np.where(overfills & ~view.is_near_singularity(feature), steps, 0.0)

    def _along_its_path(self, feature: Feature, boxes: Array) -> Array:
        """Spans of time in which a feature may overfill a box are cut up, until an instant shows it."""
        found, peak, box = np.zeros(boxes.shape[1:]), 0.0, np.arange(boxes.shape[2])
        early, late = np.zeros(len(box)), np.full(len(box), self._extent.end)
        for _ in range(_MOST_CUTS):
            box, (early, late) = np.repeat(box, 4), split(early, late, 4)
            instants, spans = (self._view(boxes[:, :, box], (start, late)) for start in (late, early))
            peak = max(peak, largest(self._comm, instants.effect(feature)))
            np.maximum.at(found.T, box, self._excessive_steps(instants, feature, peak).T)
            is_open = self._excessive_steps(spans, feature, peak).any(axis=0) & ~found.any(axis=0)[box]
            box, early, late = box[is_open], early[is_open], late[is_open]
            if not 0 < summed(self._comm, len(box)) <= _MOST_SPANS:
                break
        return found


class _View:
    """Bounds on one formula, over some boxes and a span of time for each."""

    def __init__(self, extent: Extent, root: Formula, boxes: Array, span: Range, accuracy: float) -> None:
        self._extent, self._root, self._accuracy = extent, root, accuracy
        self._widths, self._bounds = boxes[1] - boxes[0], extent.enclosure(boxes, span)
        size = np.ptp(extent.corners, axis=0)
        self._is_small = self._widths <= _SMALL * size[:, None]
        domain = extent.corners + _ON_A_FACE * np.array([-size, size])
        around = boxes + _NEAR * np.array([-self._widths, self._widths])
        self._around = extent.enclosure(np.clip(around, *domain[:, :, None]), span)

    @cached_property
    def _influences(self) -> dict[Formula, Any]:
        return self._bounds.influences(self._root)

    def effect(self, feature: Feature) -> Array:
        """The most by which a feature changes the data in each box, or 0 if that does not count."""
        data, size = self._bounds[self._root], feature.shape(self._bounds[feature.level]).size
        effect = np.fmin(times(self._influences.get(feature.owner, 0.0), size), data[1] - data[0])
        # Beside a factor without bounds, such as 1/x, the feature's own size is all there is to go by.
        effect = np.where(np.isinf(effect), size, effect) + np.zeros(self._widths.shape[1])
        return np.where(np.isfinite(effect) & (effect > self._accuracy * least(data)), effect, 0.0)

    def steps(self, feature: Feature) -> Array:
        """By axis and box, the feature's rate times the change of its level across the box."""
        level = self._bounds[feature.level]
        window, _, rate = feature.shape(level)
        if feature.owner.has_breaks:
            rate = self._rate_of_breaks(feature, level, rate)
        changes = times(self._slopes(self._bounds, feature.level, window), self._widths)
        return times(rate, np.fmin(changes, level[1] - level[0]))

    def is_near_singularity(self, feature: Feature) -> Mask:
        window, _, rate = feature.shape(self._around[feature.level])
        is_unbounded = np.isinf(self._slopes(self._around, feature.level, window))
        return np.isinf(rate) | (is_unbounded.any(axis=0) & (self._is_small | ~is_unbounded).all(axis=0))

    def _slopes(self, bounds: Enclosure, level: Formula, window: Range) -> Array:
        zeros = np.zeros(self._widths.shape[1])
        return np.array([bounds.speed(level, window, along=axis) + zeros for axis in self._extent.axes])

    def _rate_of_breaks(self, feature: Feature, level: Range, rate: Any) -> Any:
        """Breaks count only inside a box, and the rows of a table only if they are enough to make a bump."""
        slack = _ON_A_FACE * (level[1] - level[0])
        low, high = level[0] + slack, level[1] - slack
        operation: Any = feature.owner.operation
        if not feature.owner.is_table:
            return np.where(operation.next_break(low) < high, rate, 0.0)
        record = examined(operation, *overall(feature.level, self._extent.times))
        rows = np.searchsorted(record.breaks, high) - np.searchsorted(record.breaks, low)
        return np.where(rows > (1 if operation.is_stair else 2), np.inf, record.pace(low, high))
