"""Time grids. Step n runs from time n to time n + 1."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Final, NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import InputError

# The condensed matrix holds step^(-alpha), which must stay well inside the range of a double.
SMALLEST_STEP: Final = 1e-130
# Data are read this far, relatively, from a break, so that they are read on the step's own side.
BREAK_MARGIN: Final = 1e-14
# Times that a user gives are the same if they agree to this share.
SAME_TIME: Final = 1e-12
# A step leans on the one before only if it is at most this many times as long. Checkpoints rely on it.
_CLOSE_RATIO: Final = 4


class Span(NamedTuple):
    """One step, which starts `offset` after the latest break, `anchor`, and ends before the next, `stop`."""

    anchor: float
    offset: float
    length: float
    stop: float

    @property
    def is_first(self) -> bool:
        return self.offset == 0

    @property
    def end(self) -> float:
        return self.anchor + (self.offset + self.length)

    @property
    def ends(self) -> tuple[float, float]:
        return self.anchor + self.offset, self.end

    def times(self, fractions: Array) -> Array:
        """The times at these fractions of the step, moved off the breaks."""
        times = self.anchor + (self.offset + self.length * fractions)
        return np.minimum(np.maximum(times, self.anchor * (1 + BREAK_MARGIN)), self.stop * (1 - BREAK_MARGIN))

    def fraction(self, time: Any) -> Any:
        """The place of a time in the step, from 0 to 1, or that of each in an array."""
        return (time - self.anchor - self.offset) / self.length


@dataclass(frozen=True, eq=False)
class Grid:
    """Times held as the latest break plus an offset, so that tiny steps survive after a break."""

    anchors: Array
    offsets: Array
    end: float

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def between(self, later: Any, earlier: Any) -> Array:
        """The distance between two times, given by their indices."""
        return (self.anchors[later] - self.anchors[earlier] - self.offsets[earlier]) + self.offsets[later]

    @cached_property
    def times(self) -> Array:
        return np.append((self.anchors + self.offsets)[:-1], self.end)

    @cached_property
    def steps(self) -> Array:
        return self.between(slice(1, None), slice(None, -1))

    @cached_property
    def starts(self) -> Any:
        """Whether each step is the first of the run or the first after a break."""
        return self.offsets[:-1] == 0

    @cached_property
    def follows_closely(self) -> Any:
        """Whether each step may lean on the one before it. Near a singularity, that is too short to tell."""
        return ~self.starts & (self.steps <= _CLOSE_RATIO * np.roll(self.steps, 1))

    def span(self, step: int) -> Span:
        stop = self.anchors[step + 1] if self.anchors[step + 1] > self.anchors[step] else math.inf
        stop = self.end if step == len(self) - 1 else stop
        return Span(
            float(self.anchors[step]), float(self.offsets[step]), float(self.steps[step]), float(stop)
        )

    def largest_step_ratio(self) -> float:
        """The largest ratio of a step to the next one, leaving out the drop at each break."""
        return float((self.steps[:-1] / self.steps[1:])[~self.starts[1:]].max(initial=0.0))

    def inside(self, times: Array) -> Array:
        """One time per step, moved off any break so that data are read on the step's own side."""
        ends = np.where(np.append(self.starts[1:], True), self.times[1:] * (1 - BREAK_MARGIN), np.inf)
        return np.minimum(np.maximum(times, self.anchors[:-1] * (1 + BREAK_MARGIN)), ends)


def graded_grid(end: float, steps: int, grading: float, breaks: Sequence[float] = ()) -> Grid:
    """A grid whose times grow as (k/N)^grading from 0, and again from each break."""
    starts = np.array([0.0, *breaks])
    lengths = np.diff(np.append(starts, end))
    if steps < len(starts):
        raise InputError(f"steps: {len(breaks)} breaks need at least {len(starts)} steps, got {steps}")
    # A short stretch still has a whole singularity to resolve, so it gets more than its length's share.
    counts = _shared_out(steps, lengths ** (1 / min(grading, 2)))
    offsets = [
        length * (np.arange(count) / count) ** grading for length, count in zip(lengths, counts, strict=True)
    ]
    return checked_grid(np.append(starts, end), offsets, grading)


def checked_grid(edges: Array, offsets: list[Array], grading: float) -> Grid:
    """The grid whose steps start at these offsets into each stretch, if none of them underflows."""
    starts, lengths, end = edges[:-1], np.diff(edges), float(edges[-1])
    counts = np.array([*map(len, offsets)])
    grid = Grid(
        np.append(np.repeat(starts, counts), starts[-1]), np.append(np.hstack(offsets), lengths[-1]), end
    )
    if not grid.steps.min() >= SMALLEST_STEP * max(end, 1):
        room = math.log(lengths.min() / (SMALLEST_STEP * max(end, 1)))
        steepest = math.floor(room / math.log(max(counts.max(), 2)))
        if steepest < 1:
            raise InputError(
                f"end: a stretch of {lengths.min():g} is too short to step through; rescale time"
            )
        raise InputError(
            f"grading: r = {grading:.4g} with {len(grid)} steps makes the first step underflow; "
            f"use a grading of at most {steepest}"
        )
    return grid


def _shared_out(total: int, weights: Array) -> Any:
    """Whole numbers of at least 1 that sum to `total`, in about the proportions of `weights`."""
    marks = np.round((total - len(weights)) * np.cumsum(weights) / weights.sum()).astype(int)
    return 1 + np.diff(marks, prepend=0)


def given_grid(values: Any, breaks: Sequence[float] = ()) -> Grid:
    """The user's own times, each break being one of them."""
    try:
        times = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError("grid: expected an array of times") from None
    if times.ndim != 1 or len(times) < 2 or not np.isfinite(times).all() or times[0] != 0:
        raise InputError("grid: expected at least two finite times in a flat array that starts at 0")
    steps = np.diff(times)
    if steps.min() <= 0:
        raise InputError(f"grid: the times must increase, and entry {np.argmax(steps <= 0) + 1} does not")
    if steps.min() < SMALLEST_STEP * max(times[-1], 1):
        raise InputError(f"grid: a step of {steps.min():g} would underflow; grade less steeply")
    anchors = np.zeros_like(times)
    for time in sorted(breaks):
        index = int(np.abs(times - time).argmin())
        if not math.isclose(times[index], time, rel_tol=SAME_TIME):
            raise InputError(f"breaks: {time:g} is not one of the times in `grid`")
        anchors[index:] = times[index] = time
    return Grid(anchors, times - anchors, float(times[-1]))
