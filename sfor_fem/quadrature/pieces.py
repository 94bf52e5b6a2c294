"""Simplices within the cells or facets of a mesh."""

import functools
import itertools
from dataclasses import dataclass
from typing import Any

import basix
import numpy as np

from ..arrays import Array, Indices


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

    @property
    def dimension(self) -> int:
        return len(self.corners) - 1

    def own_corners(self) -> Array:
        """Repeated for each piece, even if all are the same."""
        return np.broadcast_to(self.corners, (len(self.corners), len(self), self.corners.shape[2]))

    def ends(self, edges: Indices) -> Array:
        """The two ends of one edge of each piece."""
        return self.own_corners()[edge_ends(self.dimension)[:, edges], np.arange(len(self))]

    def split(self, edges: Indices, places: Array) -> "Pieces":
        """Each piece as two, which meet at a place between 0 and 1 along one of its edges."""
        start, end = self.ends(edges)
        halves = [self.own_corners().copy() for _ in range(2)]
        for half, replaced in zip(halves, edge_ends(self.dimension)[:, edges], strict=True):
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
    cells = np.concatenate([part.cells for part in parts])
    sides = np.concatenate([part.sides for part in parts])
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
