"""Cells and facets as images of a cube, so that one rule serves every shape, and any can be halved."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Final

import basix
import numpy as np

from ..arrays import Array, Indices
from ..spatial.facets import cells_and_sides
from ..spatial.places import Places

# This many points are held in one array at most.
_POINTS_AT_ONCE: Final = 2**16


def cube_points(line: Any, dimension: int) -> Array:
    """A row for each point of the lattice that has these points along each axis."""
    return np.array([*itertools.product(line, repeat=dimension)], dtype=float)


def _blend(points: Array, along: int | None = None) -> Array:
    """For each point of the cube, the weights of its corners, or their derivatives along one axis."""
    corners = cube_points((0, 1), points.shape[1])
    factors = np.where(corners, points[:, None], 1 - points[:, None])
    if along is not None:
        factors[..., along] = 2 * corners[:, along] - 1
    return factors.prod(axis=-1)


@dataclass(frozen=True)
class Patches:
    """Parts of some cells, or of the same facet of each.

    Attributes:
        cells: The cell of each patch.
        origin: The first vertex of the cell or facet, in the reference cell.
        edges: A row for each edge from there. They are the axes of its own coordinates.
        corners: In those coordinates, by patch, corner of the cube and axis. One row may serve all patches.
    """

    mesh: Any
    cells: Indices
    origin: Array
    edges: Array
    corners: Array

    @property
    def dimension(self) -> int:
        return len(self.edges)

    @property
    def widths(self) -> Array:
        """As shares of the cell or facet."""
        return np.ptp(self.corners, axis=1).max(axis=1, initial=0.0)

    def coordinates(self, points: Array) -> Array:
        """Where points of the cube lie, by patch, point and axis."""
        return _blend(points) @ self.corners

    def places(self, coordinates: Array) -> Places:
        return Places(self.mesh, self.cells, self.origin + coordinates @ self.edges)

    def clipped(self, coordinates: Array) -> Array:
        """Moved into the cell or facet."""
        inside = np.clip(coordinates, 0, 1)
        if self.mesh.ufl_cell().is_simplex:
            inside /= np.maximum(inside.sum(axis=-1, keepdims=True), 1)
        return inside

    def stretches(self, points: Array, places: Places) -> tuple[Array, Array]:
        """How much larger a patch is than the cube at these points, as two factors that are small arrays."""
        slopes = np.zeros((len(self.corners), len(points), self.dimension, self.dimension))
        for axis in range(self.dimension):
            slopes[..., axis] = _blend(points, axis) @ self.corners
        return np.abs(np.linalg.det(slopes)), places.stretch(self.edges)

    def chosen(self, which: Any) -> "Patches":
        corners = self.corners if len(self.corners) == 1 else self.corners[which]
        return replace(self, cells=self.cells[which], corners=corners)

    def halved(self) -> "Patches":
        unit = cube_points((0, 1), self.dimension)
        children = np.stack([self.coordinates((unit + shift) / 2) for shift in unit], axis=1)
        children = np.broadcast_to(children, (len(self.cells), *children.shape[1:]))
        corners = children.reshape(len(self.cells) * len(unit), *unit.shape)
        return replace(self, cells=self.cells.repeat(len(unit)), corners=corners)

    def batches(self, points: int) -> Iterator["Patches"]:
        """In groups that are small enough to hold so many points each. None of them is empty."""
        size = 1 + _POINTS_AT_ONCE // points
        return (self.chosen(slice(start, start + size)) for start in range(0, len(self.cells), size))


def patches_of(mesh: Any, dimension: int, entities: Indices) -> list[Patches]:
    """Those of these cells or facets that this rank owns. Every rank must call it."""
    topology = mesh.topology
    entities = entities[entities < topology.index_map(dimension).size_local]
    if dimension < topology.dim:
        cells, sides = cells_and_sides(mesh, entities).T
    else:
        cells, sides = entities, np.zeros(len(entities), dtype=int)
    # The vertices next to the first one give the edges.
    corners, neighbours = cube_points((0, 1), dimension), [2**axis for axis in range(dimension)]
    if mesh.ufl_cell().is_simplex:
        neighbours = [*range(1, dimension + 1)]
        # A simplex is a cube with collapsed sides.
        for axis in range(1, dimension):
            corners[:, :axis] *= 1 - corners[:, axis, None]
    patches = []
    for side, shape in enumerate(basix.topology(mesh.basix_cell())[dimension]):
        vertices = basix.geometry(mesh.basix_cell())[shape]
        edges = vertices[neighbours] - vertices[0]
        patches.append(Patches(mesh, cells[sides == side], vertices[0], edges, corners[None]))
    return patches
