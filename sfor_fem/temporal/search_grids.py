"""The grids of a search by L1 or Alikhanov's formula: graded from each break, and dense for fast data.

All of them come from one density of steps, so that more steps refine every part of the run alike.
A checkpoint holds only the number of steps, and so relies on every number here.
"""

import itertools
import math
from typing import Final

import numpy as np

from ..arrays import Array
from .grids import Grid, checked_grid
from .survey import Survey

# Away from fast data, the allowed step grows by this share of the distance, so that neighbours stay alike.
_RELAXATION = 0.4
# So many halvings of [0, 1] reach the rounding of a double.
_BISECTIONS: Final = 60
# The coarsest grid has this many steps after the start and each break, beside those that the data need.
STEPS_PER_STRETCH = 8


class SearchGrids:
    """Makes a grid for any number of steps.

    Attributes:
        fewest: The steps of the coarsest grid, which just follows the data.
    """

    def __init__(self, survey: Survey, end: float) -> None:
        self._edges = np.array([0.0, *survey.breaks, end])
        self._marks = _marks(survey)
        # The coarsest grid has so many steps for the data of each stretch, and so many more for grading.
        self._for_data = np.diff(self._count(self._edges))
        self._for_grading = STEPS_PER_STRETCH * len(self._for_data)
        self.fewest = self._for_grading + math.ceil(self._for_data.sum())

    def _count(self, times: Array) -> Array:
        """How many steps the data need until these times."""
        return np.interp(times, *self._marks)

    def grid(self, steps: int, grading: float) -> Grid:
        starts, lengths = self._edges[:-1], np.diff(self._edges)
        # Half of the steps go to all stretches alike, since each has a whole singularity to resolve.
        shares = lengths ** (1 / min(grading, 2))
        graded = self._for_grading * (shares / shares.sum() + 1 / len(shares)) / 2
        offsets = [
            length * self._positions(start, length, grading, own, data, steps / self.fewest) ** grading
            for start, length, own, data in zip(starts, lengths, graded, self._for_data, strict=True)
        ]
        return checked_grid(self._edges, offsets, grading)

    def _positions(
        self, start: float, length: float, grading: float, graded: float, data: float, refinement: float
    ) -> Array:
        """Where the steps of one stretch start, in the variable in which a graded grid is even."""
        count = max(round(refinement * (graded + data)), 1)
        goals = np.arange(count) / count
        if not data:
            return goals
        low, high = np.zeros(count), np.ones(count)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            needed = self._count(start + length * middle**grading) - self._count(np.array(start))
            is_past = graded * middle + needed >= goals * (graded + data)
            low, high = np.where(is_past, low, middle), np.where(is_past, middle, high)
        return low


def _marks(survey: Survey) -> tuple[Array, Array]:
    """Times, and the number of safe steps until each, with the limits relaxed smoothly around fast data."""
    edges, limits = survey.edges, survey.limits
    if np.isinf(limits).all():
        return edges[[0, -1]], np.zeros(2)
    # The allowed step at each edge is the least over all ranges of its limit plus a share of the distance.
    own = np.minimum(np.append(limits, np.inf), np.append(np.inf, limits))
    slope = _RELAXATION * edges
    rising = np.minimum.accumulate(own - slope) + slope
    allowed = np.minimum(rising, np.minimum.accumulate((own + slope)[::-1])[::-1] - slope)
    times = [edges]
    for (left, right), (first, last) in zip(
        itertools.pairwise(edges), itertools.pairwise(allowed), strict=True
    ):
        # Within a range, the allowed step grows geometrically away from both ends.
        for origin, step, sign in ((left, first, 1), (right, last, -1)):
            count = math.log1p(_RELAXATION * (right - left) / step) / _RELAXATION
            distances = step * np.expm1(_RELAXATION * np.arange(0, count, 1 / 8)) / _RELAXATION
            times.append(origin + sign * distances)
    marks = np.unique(np.concatenate(times))
    middles = (marks[1:] + marks[:-1]) / 2
    ranges = np.clip(np.searchsorted(edges, middles) - 1, 0, len(limits) - 1)
    from_left = allowed[ranges] + _RELAXATION * (middles - edges[ranges])
    from_right = allowed[ranges + 1] + _RELAXATION * (edges[ranges + 1] - middles)
    rates = np.diff(marks) / np.minimum(limits[ranges], np.minimum(from_left, from_right))
    return marks, np.append(0.0, np.cumsum(rates))
