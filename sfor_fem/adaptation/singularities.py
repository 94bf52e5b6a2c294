"""Follows the worst vertices from round to round, and learns at which the error falls slowly."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Indices, Mask
from ..meshes.cleaning import CleanMesh
from ..meshes.distribution import gathered
from .indicators import Indicators
from .rounds import Round

Point = tuple[float, ...]

# The vertices of so many of the worst cells are followed.
_SUSPECTS = 32
# At a singular vertex the error falls by less than this share of a smooth field's order ...
_SLOW = 0.6
# ... and is this many times that of the cells that come next.
_STANDS_OUT = 2
# An error that falls by a lower order than this is not falling.
STALLED = 0.2


class Singularity(NamedTuple):
    """A vertex at which one indicator falls slowly.

    Attributes:
        order: The power of the cells' size with which it falls.
        halvings: Over how many halvings of the cells that was seen.
        is_harmless: Whether it is an energy that never falls, as where boundary values jump.
    """

    point: Point
    error: float
    order: float
    halvings: float
    is_harmless: bool


class Singularities(NamedTuple):
    """Those of one round that spoil the solution.

    Attributes:
        planes: For each axis of a box that has several, the cuts with a layer along them.
        is_regular: For each cell, whether it has no singular vertex, not even a harmless one.
    """

    points: list[Singularity]
    planes: list[list[Singularity]]
    is_regular: Mask


class _Outline(NamedTuple):
    """The cells of a mesh, or the slabs of a box along one axis."""

    points: Array
    cells: Indices


class _Trend(NamedTuple):
    """The size and the error of the worst cell at a vertex, and the order with which that last fell."""

    size: float
    error: float
    order: float = math.inf
    halvings: float = 0.0

    def followed_by(self, size: float, error: float) -> "_Trend":
        halvings = math.log2(self.size / size)
        if not round(max(halvings, 0)):
            return self._replace(error=error)
        return _Trend(size, error, math.log2(self.error / error) / halvings, halvings)


class SingularityFinder:
    """Is shown each round in turn."""

    def __init__(self) -> None:
        # For the mesh (None) and for each axis of a box, by indicator and vertex.
        self._trends: dict[int | None, dict[tuple[str, Point], _Trend]] = defaultdict(dict)

    def found(self, this: Round, indicators: Indicators) -> Singularities:
        is_regular = np.ones(len(indicators.decays), dtype=bool)
        if not this.domain.is_refinable:
            return Singularities([], [], is_regular)
        whole, ticks = gathered(this.domain), this.domain.ticks or []
        smooth_order = this.degree + whole.kind.dimension / 2
        shares = {name: getattr(indicators, name).shares for name in ("l2", "probes", "energy")}
        points = self._slow_vertices(None, _Outline(whole.points, whole.cells), shares, smooth_order)
        for each in points:
            is_regular &= ~(whole.points[whole.cells] == each.point).all(axis=2).any(axis=1)
        planes = []
        for axis, cuts in enumerate(ticks if len(ticks) > 1 else []):
            # A layer along a side is a singular vertex of the slabs, seen as the cells of a line.
            line = _Outline(cuts[:, None], np.arange(len(cuts) - 1)[:, None] + np.arange(2))
            counts = is_regular & indicators.leading_axes[:, axis]
            in_slabs = {
                name: largest_by_slab(whole, axis, cuts, own * counts) for name, own in shares.items()
            }
            planes.append(_harmful(self._slow_vertices(axis, line, in_slabs, smooth_order)))
        return Singularities(_harmful(points), planes, is_regular)

    def _slow_vertices(
        self, axis: int | None, outline: _Outline, shares: dict[str, Array], smooth_order: float
    ) -> list[Singularity]:
        """`shares` has each indicator of this round, by name and cell."""
        trends, found = self._trends[axis], []
        for name, errors in shares.items():
            for vertex, now in _suspects(outline, errors).items():
                point = tuple(outline.points[vertex].tolist())
                trend = trends[name, point] = trends.get((name, point), now).followed_by(now.size, now.error)
                if trend.order < _SLOW * smooth_order and _stands_out(outline, vertex, shares["l2"]):
                    is_harmless = name == "energy" and trend.order < STALLED
                    order = max(trend.order, STALLED)
                    found.append(Singularity(point, trend.error, order, trend.halvings, is_harmless))
        return found


def largest_by_slab(whole: CleanMesh, axis: int, cuts: Array, values: Array) -> Array:
    """For each slab of a box, the largest of the values that its cells have."""
    slabs = np.searchsorted(cuts, whole.points[whole.cells, axis].mean(axis=1)) - 1
    largest = np.zeros(len(cuts) - 1, dtype=values.dtype)
    np.maximum.at(largest, slabs, values)
    return largest


def _harmful(singularities: list[Singularity]) -> list[Singularity]:
    return [each for each in singularities if not each.is_harmless]


def _suspects(outline: _Outline, errors: Array) -> dict[int, _Trend]:
    """The vertices of the worst cells, each with the worst cell at it."""
    suspects: dict[int, _Trend] = {}
    worst = np.argsort(-errors, kind="stable")[:_SUSPECTS]
    for cell in worst[errors[worst] > 0]:
        size = np.linalg.norm(np.ptp(outline.points[outline.cells[cell]], axis=0))
        for vertex in outline.cells[cell].tolist():
            suspects.setdefault(vertex, _Trend(float(size), float(errors[cell])))
    return suspects


def _stands_out(outline: _Outline, vertex: int, errors: Array) -> bool:
    around = (outline.cells == vertex).any(axis=1)
    beyond = np.isin(outline.cells, outline.cells[around]).any(axis=1) & ~around
    return bool(errors[around].max() > _STANDS_OUT * errors[beyond].max(initial=0.0))
