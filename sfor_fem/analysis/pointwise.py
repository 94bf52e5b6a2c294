"""Evaluates an expression in Lagrange functions and their derivatives anywhere, with no form to compile."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import basix
import numpy as np
import ufl
import ufl.classes as nodes
from dolfinx import fem
from ufl.algorithms import expand_derivatives

from ..arrays import Array, Indices
from ..formulas.evaluation import evaluate, scalar
from ..spatial.cells import owned_cells
from ..spatial.locating import locate

# A point that is outside a cell by less than this share of it lies on its side.
_ON_A_SIDE = 1e-12


def is_affine(mesh: Any) -> bool:
    return mesh.ufl_cell().is_simplex and mesh.geometry.cmaps[0].degree == 1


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
        self._geometry = mesh.ufl_domain().ufl_coordinate_element().basix_element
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
        for axis, x in enumerate([] if is_affine(self._mesh) else self._nodes()):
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


def places_at(mesh: Any, point: Array) -> Places | None:
    """A point in each of this rank's cells that it touches. None if there is none. All ranks must call it."""
    (found,), references = locate(mesh, point[None])
    touched = {int(found): references[0]} if found >= 0 else {}
    corners = mesh.geometry.x[mesh.geometry.dofmaps[0][: owned_cells(mesh)], : len(point)]
    low, high = corners.min(axis=1), corners.max(axis=1)
    near = (np.abs(point - (low + high) / 2) <= (high - low) * (0.5 + _ON_A_SIDE)).all(axis=1)
    for cell in np.flatnonzero(near) if mesh.geometry.dim == mesh.topology.dim else ():
        try:
            reference = mesh.geometry.cmaps[0].pull_back(point[None], np.ascontiguousarray(corners[cell]))[0]
        except RuntimeError:
            continue  # Newton's method fails far outside a curved cell.
        far_side = reference.sum() if mesh.ufl_cell().is_simplex else reference.max()
        if max(-reference.min(), far_side - 1) <= _ON_A_SIDE:
            touched[int(cell)] = reference
    return Places(mesh, np.array([*touched]), np.array([*touched.values()])[:, None]) if touched else None


class _Reading(NamedTuple):
    """A scalar part of a function, or its derivative along some axes."""

    function: fem.Function
    element: Any
    dofs: Indices
    axes: tuple[int, ...]


class PointExpression:
    """Scalar UFL in the position, and in functions that are scalar or have scalar sub-spaces.

    Attributes:
        degree: Its degree as a polynomial in each cell, or None if it is none.
        element_degree: The highest degree of a function in it.
        has_position: Whether it holds x, y or z.
    """

    def __init__(self, mesh: Any, expression: Any) -> None:
        self._expression, self._position = scalar(expand_derivatives(expression)), ufl.SpatialCoordinate(mesh)
        self._readings: dict[Any, _Reading] = {}
        self._degrees: dict[Any, float] = {}
        self.has_position = False
        degree = self._degree(self._expression)
        self.degree = int(degree) if np.isfinite(degree) and is_affine(mesh) else None
        self.element_degree = max((each.element.degree for each in self._readings.values()), default=1)

    def __call__(self, places: Places, known: Mapping[Any, Any]) -> Array:
        """`known` gives values to constants in it. Each function is read as it is now."""
        values = {**known, self._position: places.position} if self.has_position else dict(known)
        for node, (function, element, dofs, axes) in self._readings.items():
            values[node] = places.derivative(element, function.x.array[dofs[places.cells]], axes)
        return np.broadcast_to(evaluate(self._expression, values), places.shape)

    def _degree(self, node: Any) -> float:
        """On the way, this finds what has to be read."""
        if node not in self._degrees:
            self._degrees[node] = self._new_degree(node)
        return self._degrees[node]

    def _new_degree(self, node: Any) -> float:
        if (reading := _reading_of(node)) is not None:
            self._readings[node] = reading
            return max(reading.element.degree - len(reading.axes), 0)
        if node == self._position:
            self.has_position = True
            return 1
        degrees = [*map(self._degree, node.ufl_operands)]
        if isinstance(node, nodes.Sum | nodes.Indexed):
            return max(degrees)
        if isinstance(node, nodes.Product) or (isinstance(node, nodes.Division) and not degrees[1]):
            return sum(degrees)
        if isinstance(node, nodes.Power) and isinstance(node.ufl_operands[1], nodes.IntValue):
            exponent = int(node.ufl_operands[1])
            return degrees[0] * exponent if exponent > 0 else np.inf
        return np.inf if any(degrees) else 0


def _reading_of(node: Any) -> _Reading | None:
    inner, indices = node.ufl_operands if isinstance(node, nodes.Indexed) else (node, ())
    while isinstance(inner, nodes.Grad):
        (inner,) = inner.ufl_operands
    if not isinstance(inner, fem.Function):
        return None
    V, axes = inner.function_space, tuple(map(int, indices))
    if inner.ufl_shape:
        V, axes = V.sub(axes[0]), axes[1:]
    return _Reading(inner, V.element.basix_element, V.dofmap.list, axes)
