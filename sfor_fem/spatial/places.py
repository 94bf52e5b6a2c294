"""The geometry, and functions with their derivatives, at any points within cells."""

from functools import cached_property
from typing import Any

import basix
import numpy as np

from ..arrays import Array, Indices
from .cells import geometry_element, is_affine


class Places:
    """Points in some cells. Arrays of values are indexed by cell and point.

    Args:
        mesh: The mesh.
        cells: Some of this rank's.
        reference: The points in the reference cell, by cell, point and axis. One row may serve all cells.
    """

    def __init__(self, mesh: Any, cells: Indices, reference: Array) -> None:
        self._mesh, self.cells, self._reference = mesh, cells, reference
        self.shape = (len(cells), reference.shape[1])
        self._geometry = geometry_element(mesh)
        self._tables: dict[tuple[int, int], Array] = {}

    @cached_property
    def position(self) -> Array:
        """By axis, cell and point."""
        return np.array([self._combined(self._geometry, axis, ()) for axis in self._nodes()])

    @cached_property
    def jacobian(self) -> Array:
        """By cell, point, axis of space and reference axis. If it is constant, one point stands for all."""
        places = Places(self._mesh, self.cells, self._reference[:1, :1]) if is_affine(self._mesh) else self
        # Differences keep the digits of a tiny cell far from the origin.
        return np.stack([places._slopes(self._geometry, x - x[:, :1]) for x in self._nodes()], axis=-2)

    def stretch(self, edges: Array) -> Array:
        """The length, area or volume in space of what these rows span in the reference cell."""
        tangents = self.jacobian @ edges.T
        if len(edges) == self._mesh.geometry.dim:
            return np.abs(np.linalg.det(tangents))
        return np.sqrt(np.linalg.det(tangents.swapaxes(-1, -2) @ tangents))

    @cached_property
    def _inverse(self) -> Array:
        is_square = self._mesh.geometry.dim == self._mesh.topology.dim
        return np.linalg.inv(self.jacobian) if is_square else np.linalg.pinv(self.jacobian)

    def derivative(self, element: Any, coefficients: Array, axes: tuple[int, ...]) -> Array:
        """That of a function along none, one or two axes of space. `coefficients` has a row for each cell."""
        if not axes:
            return self._combined(element, coefficients, ())
        slopes = self._slopes(element, coefficients)
        if len(axes) == 1:
            return (slopes * self._inverse[..., axes[0]]).sum(axis=-1)
        curvature = self._curvature(element, coefficients)
        if not is_affine(self._mesh):
            # A part of that is the curvature of the cell itself.
            for axis, x in enumerate(self._nodes()):
                gradient = (slopes * self._inverse[..., axis]).sum(axis=-1)
                curvature -= gradient[..., None, None] * self._curvature(self._geometry, x)
        first, second = (self._inverse[..., axis] for axis in axes)
        return np.einsum("...i,...ij,...j", first, curvature, second)

    def _nodes(self) -> Array:
        """By axis, cell and node."""
        geometry = self._mesh.geometry
        return np.moveaxis(geometry.x[geometry.dofmaps[0][self.cells], : geometry.dim], -1, 0)

    def _slopes(self, element: Any, coefficients: Array) -> Array:
        axes = range(self._mesh.topology.dim)
        return np.stack([self._combined(element, coefficients, (axis,)) for axis in axes], axis=-1)

    def _curvature(self, element: Any, coefficients: Array) -> Array:
        axes = range(self._mesh.topology.dim)
        entries = [[self._combined(element, coefficients, (i, j)) for j in axes] for i in axes]
        return np.moveaxis(np.array(entries), (0, 1), (-2, -1))

    def _combined(self, element: Any, coefficients: Array, axes: tuple[int, ...]) -> Array:
        """The sum of the basis functions, or of their derivatives along these axes of the reference cell."""
        rows, points, dimension = self._reference.shape
        if (key := (hash(element), len(axes))) not in self._tables:
            table = element.tabulate(len(axes), np.ascontiguousarray(self._reference.reshape(-1, dimension)))
            self._tables[key] = table.reshape(-1, rows, points, element.dim)
        basis = self._tables[key][basix.index(*map(axes.count, range(dimension)))]
        return coefficients @ basis[0].T if rows == 1 else np.einsum("cpd,cd->cp", basis, coefficients)
