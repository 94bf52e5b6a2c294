"""Simplices within the cells or facets of a mesh, the rule that samples them, and how they are split."""

import functools
import itertools
import math
from dataclasses import dataclass
from typing import Any

import basix
import numpy as np

from ..arrays import Array, Indices

# The lattice lies this far inside a piece, so that a jump along its edge is read from its own side.
INSET = 1e-10
# A value counts as on a jump if its distance from there is below this share of its range.
SLACK = 10 * INSET
# Basix has the rules of Xiao and Gimbutas for tetrahedra up to this degree.
_HIGHEST_TABULATED = 15
_SIMPLICES = {1: basix.CellType.interval, 2: basix.CellType.triangle, 3: basix.CellType.tetrahedron}


@dataclass(frozen=True)
class Pieces:
    """Simplices in the reference coordinates of their cells.

    Attributes:
        cells: The cell of each.
        sides: The facet of that cell that it lies in, or 0 in a cell integral.
        corners: Indexed by corner, piece and axis. If all pieces have the same corners, these are held once.
    """

    cells: Indices
    sides: Indices
    corners: Array

    def __len__(self) -> int:
        return len(self.cells)

    def __getitem__(self, chosen: Any) -> "Pieces":
        shared = self.corners.shape[1] != len(self) or len(self) == 1
        return Pieces(
            self.cells[chosen], self.sides[chosen], self.corners if shared else self.corners[:, chosen]
        )

    def own_corners(self) -> Array:
        return np.broadcast_to(self.corners, (len(self.corners), len(self), self.corners.shape[2]))

    def ends(self, edges: Indices) -> Array:
        """The two ends of one edge of each piece."""
        return self.own_corners()[edge_ends(len(self.corners) - 1)[:, edges], np.arange(len(self))]

    def split(self, edges: Indices, places: Array) -> "Pieces":
        """Each piece as two, which meet at a place between 0 and 1 along one of its edges."""
        start, end = self.ends(edges)
        halves = [self.own_corners().copy() for _ in range(2)]
        for half, replaced in zip(halves, edge_ends(len(self.corners) - 1)[:, edges], strict=True):
            half[replaced, np.arange(len(self))] = start + places[:, None] * (end - start)
        return Pieces(np.tile(self.cells, 2), np.tile(self.sides, 2), np.concatenate(halves, axis=1))

    def sliced(self, count: int) -> "Pieces":
        """Each interval as several equal ones."""
        start, end = self.own_corners()
        points = start + np.linspace(0, 1, count + 1)[:, None, None] * (end - start)
        corners = np.stack([points[:-1], points[1:]]).reshape(2, -1, start.shape[1])
        return Pieces(np.tile(self.cells, count), np.tile(self.sides, count), corners)


def joined(parts: list[Pieces]) -> list[Pieces]:
    """All the pieces as one batch, or as none."""
    parts = [part for part in parts if len(part)]
    if len(parts) < 2:
        return parts
    cells, sides = (
        np.concatenate([part.cells for part in parts]),
        np.concatenate([part.sides for part in parts]),
    )
    return [Pieces(cells, sides, np.concatenate([part.own_corners() for part in parts], axis=1))]


def whole(cell_type: basix.CellType, cells: Indices, sides: Indices | None = None) -> list[Pieces]:
    """Some cells, or one side of each, as simplices."""
    vertices, topology = basix.geometry(cell_type), basix.topology(cell_type)
    dimension = vertices.shape[1] - (sides is not None)
    corners = vertices[np.array([_simplices(entity, dimension) for entity in topology[dimension]])]
    if sides is None:
        return [Pieces(cells, np.zeros_like(cells), simplex[:, None]) for simplex in corners[0]]
    return joined([Pieces(cells, sides, part.transpose(1, 0, 2)) for part in corners[sides].swapaxes(0, 1)])


def _simplices(vertices: list[int], dimension: int) -> list[list[int]]:
    """A square or a cube has a simplex for each path along its edges from the first vertex to the last."""
    if len(vertices) == dimension + 1:
        return [vertices]
    paths = itertools.permutations(2**axis for axis in range(dimension))
    return [[vertices[corner] for corner in itertools.accumulate(path, initial=0)] for path in paths]


@functools.cache
def edge_ends(dimension: int) -> Indices:
    """The first corner of each edge of a simplex in one row, and the second in another."""
    return np.array(list(itertools.combinations(range(dimension + 1), 2)), dtype=np.int32).reshape(-1, 2).T


def bernstein(points: Array) -> Array:
    """The quadratic Bernstein basis at barycentric points: for the corners, then for the edges."""
    ends = points[..., edge_ends(points.shape[-1] - 1)]
    return np.concatenate([points**2, 2 * ends.prod(axis=-2)], axis=-1)


def interior_rule(cell_type: basix.CellType, degree: int) -> basix.QuadratureType:
    """Some default rules of tetrahedra have negative weights, or points on faces, where data may jump."""
    is_tabulated = cell_type == basix.CellType.tetrahedron and 1 <= degree <= _HIGHEST_TABULATED
    return basix.QuadratureType.xiao_gimbutas if is_tabulated else basix.QuadratureType.default


class Rule:
    """Gauss points, and after them a lattice of the corners and of the middles of the edges.

    Attributes:
        points: Barycentric coordinates, a row for each point.
        weights: Those of the Gauss points, which sum to the volume of the reference simplex.
        to_controls: From values on the lattice to the Bernstein coefficients of the quadratic through them,
            which enclose it. Those of the corners come first.
        to_residuals: From values at all points to their distances from that quadratic at the Gauss points.
    """

    def __init__(self, dimension: int, degree: int) -> None:
        inner, self.weights = np.zeros((1, 0)), np.ones(1)
        if dimension:
            kind = interior_rule(_SIMPLICES[dimension], degree)
            inner, self.weights = basix.make_quadrature(_SIMPLICES[dimension], degree, kind)
        corners = np.eye(dimension + 1)
        middles = corners[edge_ends(dimension)].mean(axis=0)
        lattice = (1 - INSET) * np.vstack([corners, middles]) + INSET / (dimension + 1)
        self.dimension, self.degree, self.count = dimension, degree, len(inner)
        self.points = np.vstack([np.column_stack([1 - inner.sum(axis=1), inner]), lattice])
        self.to_controls = np.eye(len(lattice))
        self.to_controls[dimension + 1 :] = np.hstack([-middles, 2 * np.eye(len(middles))])
        fitted = bernstein(self.points[: self.count]) @ np.linalg.inv(bernstein(lattice))
        self.to_residuals = np.hstack([np.eye(self.count), -fitted])

    @functools.cached_property
    def _top_modes(self) -> tuple[int, list[Array]]:
        """The highest degree of polynomials that the Gauss points can tell apart, and three matrices.

        They take values at those points to the coefficients of the orthogonal polynomials ("modes") of the
        three highest degrees.
        """
        top = 0
        while math.comb(top + 1 + self.dimension, self.dimension) <= self.count:
            top += 1
        roots = np.sqrt(self.weights / self.weights.sum())
        inner = np.ascontiguousarray(self.points[: self.count, 1:])
        table = basix.tabulate_polynomials(
            basix.PolynomialType.legendre, _SIMPLICES[self.dimension], top, inner
        )
        modes = np.linalg.qr((table * roots).T)[0].T * roots
        starts = [
            math.comb(degree - 1 + self.dimension, self.dimension) for degree in range(top - 2, top + 2)
        ]
        return top, [modes[start:end] for start, end in itertools.pairwise(starts)]

    def error(self, values: Array, exact_to: int) -> tuple[Array, Array]:
        """The mean error for values at the Gauss points, and the rate at which their modes decay.

        The highest modes that the points show are extrapolated, at that rate, to the degree `exact_to` + 1,
        which is the first that the rule integrates wrongly.
        """
        top, modes = self._top_modes
        third, second, last = (np.abs(rows @ values).sum(axis=0) for rows in modes)
        rate = np.fmin((second + last) / (third + second), 1)
        return (last + rate * second) * rate ** max(exact_to + 1 - top, 0), rate


rule_of = functools.cache(Rule)
