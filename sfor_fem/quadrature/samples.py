"""The coordinates, `Function`s and basis functions at points within pieces of cells."""

import functools
from collections.abc import Iterator
from typing import Any, Final

import basix
import numpy as np
import ufl.classes as nodes
from dolfinx import fem

from ..arrays import Array, Indices, Mask
from ..formulas.enclosure import Values
from .basis_parts import BasisPart
from .integrand import Integrand
from .pieces import Pieces
from .rules import Rule

# Cells are classed by the power of 2 of their width. This many classes hold any unit of length.
SIZE_CLASSES: Final = 128
# Batches of this many values stay in the processor's cache.
_BATCH_POINTS: Final = 60_000
# A cell counts as at least this share of its coordinates, whose rounding leaves a smaller one few digits.
_FINEST = 1e-3


class Samples:
    """Arrays have a row for each point and a column for each piece, or just one where all would be equal.

    Args:
        V: The space of the test function.
        pieces: Where to sample.
        points: Barycentric coordinates, indexed by point, by piece if they differ, and by corner.
    """

    def __init__(self, V: fem.FunctionSpace, pieces: Pieces, points: Array) -> None:
        self.pieces, self.V = pieces, V
        self._points = points if points.ndim == 3 else points[:, None]
        geometry, domain = V.mesh.geometry, V.mesh.ufl_domain()
        self._element = domain.ufl_coordinate_element().sub_elements[0].basix_element
        self._is_affine = self._element.dim == V.mesh.topology.dim + 1
        # Indexed by axis, piece and node.
        self._nodes = geometry.x.T[: geometry.dim, geometry.dofmaps[0][pieces.cells]]
        self._tables: dict[Any, Any] = {}
        self._leaves: dict[Any, Array] = {}

    def values(self, integrand: Integrand) -> Values:
        """For the present time, and the present values of the `Function`s."""
        values = self._leaves
        for node, part in integrand.parts.items():
            if isinstance(part.terminal, fem.Function):
                values[node] = _combined(self._table(part), self._coefficients(part))
            elif node not in values:
                values[node] = self._coordinate(part.axis, part.derivatives)
        for node, (kind, index) in integrand.shapes.items():
            values[node] = self._shape(kind, index)
        return Values(values | integrand.present_time)

    @functools.cached_property
    def corners(self) -> Array:
        """In space, indexed by axis, corner and piece."""
        if self._is_affine:
            # Steps from the first node keep their digits where a piece is tiny and lies next to it.
            steps = self._nodes[:, :, 1:] - self._nodes[:, :, :1]
            moves = np.array([_combined(self.pieces.corners, axis) for axis in steps])
            return self._nodes[:, None, :, 0] + moves
        table = _tabulated(self._element, 0, self.pieces.corners)[0, ..., 0]
        return np.array([_combined(table, axis) for axis in self._nodes])

    @functools.cached_property
    def size_classes(self) -> Indices:
        """For each piece, that of its cell."""
        first, *others = np.moveaxis(self._nodes, 2, 0)
        steps = (np.abs(node - first) for node in others)
        widths = functools.reduce(np.maximum, steps, _FINEST * np.abs(first))
        return size_class(widths.max(axis=0))

    @functools.cached_property
    def scale(self) -> Array:
        """Volume in space for each unit of volume in the reference simplex."""
        if self._is_affine:
            return _volume((self.corners[:, 1:] - self.corners[:, :1])[:, :, None])
        directions = np.eye(self.pieces.corners.shape[2], dtype=int)
        jacobian = [
            [self._coordinate(axis, tuple(step)) for step in directions] for axis in range(len(self._nodes))
        ]
        edges = self.pieces.own_corners()[1:] - self.pieces.corners[0]
        return _volume(np.einsum("xrpn,enr->xepn", np.array(jacobian), edges))

    def moments(
        self, test: BasisPart, weighted: Array, chosen: Mask | slice = slice(None)
    ) -> tuple[Indices, Array]:
        """Entries of the vector, and what the chosen pieces add to them, from weighted values."""
        if test.degree > 1 and self.pieces.corners.shape[1] > 1 and not isinstance(chosen, slice):
            # A basis of high degree is the dearest part, so it is tabulated only where it is needed.
            return Samples(self.V, self.pieces[chosen], self._points).moments(test, weighted[:, chosen])
        if not test.degree:
            weighted = weighted.sum(axis=0, keepdims=True)
        table = self._table(test)[: len(weighted)]
        local = weighted.T @ table[:, 0] if table.shape[1] == 1 else np.einsum("pn,pnk->nk", weighted, table)
        if (matrices := self._transformations(test)) is not None:
            local = np.einsum("nij,nj->ni", matrices, local)
        return self._dofs(self.V)[chosen, test.dofs].ravel(), local[chosen].ravel()

    def _coordinate(self, axis: int, derivatives: tuple[int, ...]) -> Array:
        if self._is_affine and not any(derivatives):
            return _combined(self._points, self.corners[axis].T)
        part = BasisPart(nodes.SpatialCoordinate, self._element, 0, slice(None), derivatives)
        return _combined(self._table(part), self._nodes[axis])

    def _shape(self, kind: type, index: tuple[int, ...]) -> Any:
        """One of the quantities that UFL makes normals and the sizes of cells from."""
        cell = self._element.cell_type
        if kind is nodes.ReferenceCellVolume:
            return np.float64(basix.cell.volume(cell))
        if kind is nodes.ReferenceNormal:
            return basix.cell.facet_outward_normals(cell)[self.pieces.sides, index[0]][None]
        entity, axis = index
        if kind is nodes.CellVertices:
            return self._nodes[None, axis, :, entity]
        start, end = basix.topology(cell)[1][entity]
        return self._nodes[None, axis, :, start] - self._nodes[None, axis, :, end]

    def _coefficients(self, part: BasisPart) -> Array:
        values = part.terminal.x.array[self._dofs(part.terminal.function_space)[:, part.dofs]]
        matrices = self._transformations(part)
        return values if matrices is None else np.einsum("nij,ni->nj", matrices, values)

    def _dofs(self, V: fem.FunctionSpace) -> Indices:
        if (key := ("dofs", id(V))) not in self._tables:
            blocks, size = V.dofmap.list[self.pieces.cells], V.dofmap.bs
            self._tables[key] = (size * blocks[:, :, None] + np.arange(size)).reshape(len(blocks), -1)
        return self._tables[key]

    def _table(self, part: BasisPart) -> Array:
        """Indexed by point, piece and basis function."""
        order, varies = sum(part.derivatives), part.degree > 0
        if (key := (id(part.element), order, varies)) not in self._tables:
            corners = self.pieces.corners
            if not varies:
                points = corners[:1, :1]
            elif self._points.shape[1] == 1:
                points = np.tensordot(self._points[:, 0], corners, 1)
            else:
                points = (self._points.swapaxes(0, 1) @ corners.swapaxes(0, 1)).swapaxes(0, 1)
            self._tables[key] = _tabulated(part.element, order, points)
        return self._tables[key][basix.index(*part.derivatives), ..., part.component]

    def _transformations(self, part: BasisPart) -> Array | None:
        """From the reference basis to that of each cell. Mere permutations are in the dofmap already."""
        element, topology = part.element, self.V.mesh.topology
        if element.dof_transformations_are_permutations:
            return None
        if (key := ("transformations", id(element))) not in self._tables:
            permutations = topology.get_cell_permutation_info()[self.pieces.cells]
            kinds, kind_of = np.unique(permutations, return_inverse=True)
            matrices = np.tile(np.eye(element.dim), (len(kinds), 1, 1))
            for matrix, kind in zip(matrices, kinds, strict=True):
                element.T_apply(matrix.reshape(-1), element.dim, int(kind))
            self._tables[key] = matrices[kind_of]
        return self._tables[key]


def batches(V: fem.FunctionSpace, parts: list[Pieces], rule: Rule) -> Iterator[Samples]:
    size = max(_BATCH_POINTS // len(rule.points), 1)
    for part in parts:
        for start in range(0, len(part), size):
            yield Samples(V, part[start : start + size], rule.points)


def size_class(width: Any) -> Any:
    """The power of 2 of a width, as an index below `SIZE_CLASSES`."""
    return np.minimum(np.maximum(np.frexp(width)[1] + SIZE_CLASSES // 2, 0), SIZE_CLASSES - 1)


def _tabulated(element: Any, order: int, points: Array) -> Array:
    """Indexed by derivative, point, piece, basis function and component."""
    table = element.tabulate(order, np.ascontiguousarray(points.reshape(-1, points.shape[2])))
    return table.reshape(len(table), *points.shape[:2], *table.shape[2:])


def _combined(table: Array, coefficients: Array) -> Array:
    """By point and piece, the sum of the basis functions, each times its coefficient on that piece."""
    if table.shape[1] == 1:
        return table[:, 0] @ coefficients.T
    return np.einsum("pnk,nk->pn", table, coefficients)


def _volume(edges: Array) -> Array:
    """Of the parallelepipeds on some edges, which are indexed by axis, edge, point and piece."""
    axes, count = edges.shape[:2]
    if count == 0:
        return np.ones(edges.shape[2:])
    if count == 1:
        return np.sqrt((edges[:, 0] ** 2).sum(axis=0))
    if axes == 2:
        return np.abs(edges[0, 0] * edges[1, 1] - edges[0, 1] * edges[1, 0])
    normal = np.cross(edges[:, 0], edges[:, 1], axis=0)
    return np.sqrt((normal**2).sum(axis=0)) if count == 2 else np.abs((normal * edges[:, 2]).sum(axis=0))
