"""Chooses the cells to halve, and the singular points towards which to halve many times."""

import math
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, Indices, Mask
from ..meshes.cleaning import CleanMesh
from ..meshes.distribution import gathered
from ..meshes.domains import Domain
from .indicators import Indicator, Indicators
from .singularities import Outline, Point, Singularity, VertexTrends

# A round aims at no more than this gain, since a gross error in one cell shows in its neighbours too.
MOST_GAIN = 1e3
# The cells that stay as they are may keep this share of the target.
_KEPT = 0.7
# A cell is halved along the axes on which its highest term changes by this share of the most.
_LEADING_AXES = 0.25
# A cell with less than this share of the largest error may only have it from its neighbours.
_LEADING_CELLS = 0.1
# A singularity sets the order of the whole error if it has this share of its indicator's largest.
_DOMINANT = 0.3
# Terms that decay more slowly than those at a jump are noise, and foretell nothing.
_NOISE = 0.8
# An energy this many times the error is that of boundary values that jump, which do not pollute.
_HARMLESS = 100


class Marks(NamedTuple):
    """How to refine a mesh.

    Attributes:
        cells: For each cell and axis, how often to halve it. Only a line's are halved more than once.
        points: For some vertices, how often to halve the cells around them.
        planes: The same for the cuts of a box, on each axis, if it has several.
    """

    cells: Any
    points: dict[Point, int]
    planes: list[dict[Point, int]]


class Marker:
    """Is shown the indicators of each round, and marks by the last."""

    def __init__(self) -> None:
        self._trends: dict[int | None, VertexTrends] = defaultdict(VertexTrends)
        self._at_points: list[Singularity] = []
        self._on_planes: list[list[Singularity]] = []

    def observe(self, domain: Domain, indicators: Indicators, degree: int) -> None:
        self._indicators, self._degree, self._is_local = indicators, degree, domain.is_refinable
        if not self._is_local:
            return
        whole, ticks, directions = gathered(domain), domain.ticks, indicators.directions
        self._is_leading = directions >= _LEADING_AXES * directions.max(axis=1, keepdims=True)
        shares = {name: getattr(indicators, name).shares for name in ("l2", "probes", "energy")}
        smooth_order = degree + whole.kind.dimension / 2
        outline = Outline(whole.points, whole.cells)
        self._at_points, self._on_planes = self._trends[None].singularities(outline, shares, smooth_order), []
        if ticks is None or len(ticks) == 1:
            return
        # A layer along a side is a singularity of the slabs, where a point has cells of its own.
        is_open = self._is_leading.copy()
        for each in self._at_points:
            is_open[(whole.points[whole.cells] == each.point).all(axis=2).any(axis=1)] = False
        for axis, cuts in enumerate(ticks):
            slabs, in_slabs = slabs_of(whole, axis, cuts), {name: np.zeros(len(cuts) - 1) for name in shares}
            for name, own in shares.items():
                np.maximum.at(in_slabs[name], slabs, own * is_open[:, axis])
            line = Outline(cuts[:, None], np.arange(len(cuts) - 1)[:, None] + np.arange(2))
            self._on_planes.append(self._trends[axis].singularities(line, in_slabs, smooth_order))

    @property
    def singular_error(self) -> float:
        """The largest that any indicator has at a singular point."""
        return max((each.error for each in self._at_points), default=0.0)

    def _may_pollute(self, error: float) -> bool:
        """Whether the energy can be the cause of this error."""
        return self._indicators.energy.total < _HARMLESS * error

    def decay(self, error: float) -> float:
        """The factor by which one degree more lowers an error of this size.

        At a singular point it goes like (h / degree²)^order, so one degree gains little.
        """
        l2, energy = self._indicators.l2, self._indicators.energy
        in_cells = max(l2.decay, energy.decay if self._may_pollute(error) else 0.0)
        order = min((each.order for each in self._at_points if each.share > _DOMINANT), default=math.inf)
        return max(min(in_cells, _NOISE), (1 - 1 / self._degree) ** (2 * order))

    def marks(self, target: float, error: float, shortfall: float) -> Marks | None:
        """They bring the indicators towards `target`, and lower `error` by the factor `shortfall`.

        None if no cell is worse than another, or none can be halved alone.
        """
        if not self._is_local:
            return None
        l2, probes, energy = self._indicators[:3]
        marked = _worst_cells(l2, target) | _worst_cells(probes, target)
        if self._may_pollute(error):
            marked |= _worst_cells(energy, energy.total / shortfall)
        points, planes = _leaps(self._at_points, target), [_leaps(each, target) for each in self._on_planes]
        halvings = (marked[:, None] & self._is_leading).astype(int)
        if halvings.shape[1] == 1:
            # On a line cells cost less than rounds, so those that one halving cannot mend get two.
            beyond_one = max(target * 2**self._degree, _LEADING_CELLS * l2.shares.max())
            halvings[marked & (l2.shares > beyond_one)] = 2
        return Marks(halvings, points, planes) if marked.any() or points else None


def _leaps(singularities: list[Singularity], target: float) -> dict[Point, int]:
    leaps = sorted((each.leap(target), each.point) for each in singularities)
    return {point: leap for leap, point in leaps if leap}


def slabs_of(whole: CleanMesh, axis: int, cuts: Array) -> Indices:
    """For each cell of a box, which two cuts it lies between."""
    return np.searchsorted(cuts, whole.points[whole.cells, axis].mean(axis=1)) - 1


def _worst_cells(indicator: Indicator, target: float) -> Mask:
    """The fewest cells without which the indicator meets its target."""
    shares, power, total, _ = indicator
    if total <= target:
        return np.zeros(len(shares), dtype=bool)
    ascending = np.sort(shares)
    sums = np.cumsum(ascending**power)
    kept = (_KEPT * max(target / total, 1 / MOST_GAIN)) ** power * sums[-1]
    # Cells that are equal by symmetry are marked together, whatever the rounding.
    return shares > 0.99 * ascending[np.searchsorted(sums, kept, "right")]
