"""Follows the worst vertices from round to round, and learns at which the error falls slowly."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Indices

Point = tuple[float, ...]

# The vertices of so many of the worst cells are followed.
_SUSPECTS = 32
# At a singular vertex the error falls by less than this share of a smooth field's order ...
_SLOW = 0.6
# ... and is this many times that of the cells that come next.
_STANDS_OUT = 2
# An error that falls by a lower order than this is not falling.
_STALLED = 0.2
# A leap is at most this many times the last one, and this many halvings.
_LEAP_GROWTH, _LONGEST_LEAP = 4, 12
# A leap aims this far below the target, since a halving costs a few cells and a round costs a solve.
_OVERSHOOT = 20


class Outline(NamedTuple):
    """The cells of a mesh, or the slabs of a box along one axis."""

    points: Array
    cells: Indices


class Trend(NamedTuple):
    """The worst cell at a vertex.

    Attributes:
        order: That in the size at which its error last fell.
        halvings: How many it took for that.
    """

    size: float
    error: float
    order: float = math.inf
    halvings: float = 0.0

    def followed_by(self, size: float, error: float) -> "Trend":
        if (halvings := math.log2(self.size / size)) < 0.5:
            return self._replace(error=error)
        return Trend(size, error, math.log2(self.error / error) / halvings, halvings)


class Singularity(NamedTuple):
    """A vertex at which one indicator falls slowly.

    Attributes:
        is_harmless: Whether it is an energy that never falls, as where boundary values jump.
    """

    point: Point
    error: float
    order: float
    halvings: float
    is_harmless: bool

    def leap(self, target: float) -> int:
        """The halvings that its order foretells. A layer that they resolve soon falls faster."""
        needed = math.log2(_OVERSHOOT * self.error / target) / self.order
        return max(math.ceil(min(needed, _LEAP_GROWTH * round(self.halvings), _LONGEST_LEAP)), 0)


class VertexTrends:
    """For one outline."""

    def __init__(self) -> None:
        self._trends: dict[tuple[str, Point], Trend] = {}

    def singularities(
        self, outline: Outline, shares: dict[str, Array], smooth_order: float
    ) -> list[Singularity]:
        """`shares` has each indicator of this round, by name and cell."""
        found = []
        for name, errors in shares.items():
            for vertex, now in _suspects(outline, errors).items():
                point = tuple(outline.points[vertex].tolist())
                trend = self._trends.get((name, point), now).followed_by(now.size, now.error)
                self._trends[name, point] = trend
                if trend.order < _SLOW * smooth_order and _stands_out(outline, vertex, shares["l2"]):
                    is_harmless = name == "energy" and trend.order < _STALLED
                    order = max(trend.order, _STALLED)
                    found.append(Singularity(point, trend.error, order, trend.halvings, is_harmless))
        return found


def _suspects(outline: Outline, errors: Array) -> dict[int, Trend]:
    suspects: dict[int, Trend] = {}
    for cell in np.argsort(-errors, kind="stable")[:_SUSPECTS]:
        size = np.linalg.norm(np.ptp(outline.points[outline.cells[cell]], axis=0))
        for vertex in outline.cells[cell].tolist() if errors[cell] else ():
            suspects.setdefault(vertex, Trend(float(size), float(errors[cell])))
    return suspects


def _stands_out(outline: Outline, vertex: int, errors: Array) -> bool:
    around = (outline.cells == vertex).any(axis=1)
    beyond = np.isin(outline.cells, outline.cells[around]).any(axis=1) & ~around
    return bool(errors[around].max() > _STANDS_OUT * errors[beyond].max(initial=0.0))
