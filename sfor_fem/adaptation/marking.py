"""Chooses the cells to halve, and the singular points towards which to halve many times."""

import math
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, Indices, Mask
from ..meshes.cleaning import CleanMesh
from ..meshes.distribution import gathered
from ..model.description import Description
from .indicators import Indicator, Indicators
from .kinks import Kinks, has_interfaces
from .rounds import Round
from .singularities import Outline, Point, Singularity, VertexTrends

# A round aims at no more than this gain, since a gross error in one cell shows in its neighbours too.
MOST_GAIN = 1e3
# A cell is halved along the axes on which its highest term changes by this share of the most.
_LEADING_AXES = 0.25
# A cell with less than this share of the largest error may only have it from its neighbours.
_LEADING_CELLS = 0.1
# Terms that decay more slowly than those at a jump are noise, and foretell nothing.
_NOISE = 0.8
# An energy this many times the error is that of boundary values that jump, which do not pollute.
_HARMLESS = 100
KINK = "the cells that a kink crosses"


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


class CellMarker:
    """Is shown the indicators of each round, and marks by the last."""

    def __init__(self, description: Description) -> None:
        self._trends: dict[int | None, VertexTrends] = defaultdict(VertexTrends)
        self._at_points: list[Singularity] = []
        self._on_planes: list[list[Singularity]] = []
        self._kinks, self.kink_error = Kinks(interfaces=has_interfaces(description)), 0.0

    def observe(self, this: Round, indicators: Indicators) -> Indicators:
        """Returns the indicators, with the error of kinks if that is the largest."""
        self._indicators, self._degree, self._is_local = indicators, this.degree, this.domain.is_refinable
        if not self._is_local:
            return indicators
        whole, ticks, directions = gathered(this.domain), this.domain.ticks, indicators.directions
        self._is_leading = directions >= _LEADING_AXES * directions.max(axis=1, keepdims=True)
        shares = {name: getattr(indicators, name).shares for name in ("l2", "probes", "energy")}
        smooth_order = this.degree + whole.kind.dimension / 2
        found = self._trends[None].singularities(Outline(whole.points, whole.cells), shares, smooth_order)
        self._at_points, self._on_planes = [each for each in found if not each.is_harmless], []
        is_open = np.ones(len(whole.cells), dtype=bool)
        for each in found:
            is_open &= ~(whole.points[whole.cells] == each.point).all(axis=2).any(axis=1)
        if ticks is not None and len(ticks) > 1:
            self._observe_slabs(
                whole, ticks, {name: own * is_open for name, own in shares.items()}, smooth_order
            )
        self._kinks.observe(indicators, is_open)
        self.kink_error = self._kinks.indicator.total
        self._has_kinks = self.kink_error > indicators.error
        return indicators._replace(error=self.kink_error, place=KINK) if self._has_kinks else indicators

    def _observe_slabs(
        self, whole: CleanMesh, ticks: list[Array], shares: dict[str, Array], smooth_order: float
    ) -> None:
        """A layer along a side is a singularity of the slabs."""
        for axis, cuts in enumerate(ticks):
            slabs, in_slabs = slabs_of(whole, axis, cuts), {name: np.zeros(len(cuts) - 1) for name in shares}
            for name, own in shares.items():
                np.maximum.at(in_slabs[name], slabs, own * self._is_leading[:, axis])
            line = Outline(cuts[:, None], np.arange(len(cuts) - 1)[:, None] + np.arange(2))
            found = self._trends[axis].singularities(line, in_slabs, smooth_order)
            self._on_planes.append([each for each in found if not each.is_harmless])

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
        order = min((each.order for each in self._at_points), default=math.inf)
        return max(min(in_cells, _NOISE), (1 - 1 / self._degree) ** (2 * order))

    def marks(self, target: float, error: float, shortfall: float) -> Marks | None:
        """They bring the indicators towards `target`, and lower `error` by the factor `shortfall`.

        None if no cell is worse than another, or none can be halved alone.
        """
        if not self._is_local:
            return None
        l2, probes, energy = self._indicators[:3]
        marked = _worst_cells(l2, target) | _worst_cells(probes, target)
        if self._has_kinks and self.kink_error > target:
            marked |= _worst_cells(self._kinks.indicator, target)
            self._kinks.expect_to_fall()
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
    kept = max(target / total, 1 / MOST_GAIN) ** power * sums[-1]
    # Cells that are equal by symmetry are marked together, whatever the rounding.
    return shares > 0.99 * ascending[np.searchsorted(sums, kept, "right")]
