"""Names each degree of freedom by a position that does not depend on the number of ranks."""

from collections.abc import Iterator
from typing import Any, Final

import numpy as np
from dolfinx import fem, la

from ..arrays import Array, Indices
from ..spatial.cells import geometry_weights, is_periodic, owned_cells, positions
from ..vectors import fill, owned_size

# No two cells of a mesh are level along this direction, and no two of its multiples agree modulo 1.
_GENERIC: Final = np.sqrt([2.0, 3.0, 5.0]) % 1


class ByNode:
    """For Lagrange spaces, whose unknowns are values at points.

    Attributes:
        block: The unknowns at each point.
        points: Those that this rank answers for.
        positions: The points, moved a little towards their cells, so that the two sides of a slit differ.
    """

    def __init__(self, V: fem.FunctionSpace) -> None:
        index_map, points = V.dofmap.index_map, V.tabulate_dof_coordinates()
        cells = V.dofmap.list[: owned_cells(V.mesh)]
        sums = la.vector(index_map, 4)
        for axis, values in enumerate([*points.T, np.ones(len(points))]):
            centres = np.repeat(values[cells].mean(axis=1), cells.shape[1])
            sums.array[axis::4] = np.bincount(cells.ravel(), centres, len(points))
        sums.scatter_reverse(la.InsertMode.add)
        totals = sums.array.reshape(-1, 4)[: index_map.size_local]
        self.block, self.points = V.dofmap.index_map_bs, points[: index_map.size_local]
        self.positions = 0.99 * self.points + 0.01 * totals[:, :3] / totals[:, 3:]

    def to_stored(self, vector: Array) -> Array:
        return vector

    def from_stored(self, entries: Array) -> Array:
        return entries


class ByCell:
    """For any space. An unknown is stored as one cell sees it, in the basis of the reference cell.

    DOLFINx orients edges and faces by its own vertex numbers, which change with the ranks, and so do the
    signs and the order of the unknowns on them. A cell's own vertices keep their order. Of the cells that
    share an unknown, the lowest along a fixed direction speaks for it.

    The attributes are those of `ByNode`. Each unknown of a cell is given a point of its own inside the cell.
    """

    def __init__(self, V: fem.FunctionSpace) -> None:
        mesh, self._V, self._function = V.mesh, V, fem.Function(V)
        self.block = V.dofmap.bs
        dofs = V.dofmap.list[: owned_cells(mesh)]
        cells, slots = _speakers(V, dofs)
        dimension = mesh.topology.dim
        marks = (np.outer(np.arange(1, dofs.shape[1] + 1), _GENERIC[:dimension]) % 1) / dimension
        self.points = self.positions = positions(mesh, cells, geometry_weights(mesh, marks)[slots])

        speaking, rows = np.unique(cells, return_inverse=True)
        self._dofs, self._spoken = dofs[speaking], (rows, slots)
        self._oriented = list(_oriented_parts(V, np.arange(V.element.space_dimension)))
        if self._oriented:
            mesh.topology.create_entity_permutations()
            self._orientations = mesh.topology.get_cell_permutation_info()[speaking]

    def to_stored(self, vector: Array) -> Array:
        by_cell = fill(self._function, vector).x.array.reshape(-1, self.block)[self._dofs]
        self._transform(fem.FiniteElement.Tt_apply, by_cell)
        return by_cell[self._spoken].ravel()

    def from_stored(self, entries: Array) -> Array:
        by_cell = np.zeros((*self._dofs.shape, self.block))
        by_cell[self._spoken] = entries.reshape(-1, self.block)
        # This mixes only the unknowns of one edge or face, and these have the same speaker.
        self._transform(fem.FiniteElement.Tt_inv_apply, by_cell)
        vector = self._function.x
        vector.array[:] = 0
        vector.array.reshape(-1, self.block)[self._dofs[self._spoken]] = by_cell[self._spoken]
        vector.scatter_reverse(la.InsertMode.add)
        return vector.array[: owned_size(self._V)].copy()

    def _transform(self, apply: Any, by_cell: Array) -> None:
        for element, slots in self._oriented if len(by_cell) else ():
            rows = by_cell.reshape(len(by_cell), -1)
            part = np.ascontiguousarray(rows[:, slots])
            apply(element, part.reshape(-1), self._orientations, 1)
            rows[:, slots] = part


def identities(V: fem.FunctionSpace) -> ByNode | ByCell:
    element = V.ufl_element()
    is_lagrange = not element.is_mixed and element.family_name in ("P", "Lagrange")
    if is_lagrange and V.element.interpolation_ident and not is_periodic(V.mesh):
        return ByNode(V)
    return ByCell(V)


def _oriented_parts(V: fem.FunctionSpace, slots: Indices) -> Iterator[tuple[Any, Indices]]:
    """The plain elements whose bases depend on orientation, with their places among a cell's unknowns.

    DOLFINx 0.11 crashes if it is asked to transform a mixed element whole.
    """
    parts = [V.sub(index) for index in range(V.num_sub_spaces)]
    if not parts and V.element.needs_dof_transformations:
        yield V.element, slots
    start = 0
    for index, part in enumerate(parts):
        end = start + part.element.space_dimension
        own = slots[start:end] if V.ufl_element().is_mixed else slots[index :: len(parts)]
        yield from _oriented_parts(part, own)
        start = end


def _speakers(V: fem.FunctionSpace, dofs: Indices) -> tuple[Indices, Indices]:
    """The unknowns for which cells of this rank speak: each one's cell, and its place in that cell."""
    mesh, comm = V.mesh, V.mesh.comm
    heights = (mesh.geometry.x * _GENERIC).sum(axis=1)[mesh.geometry.dofmaps[0][: len(dofs)]].sum(axis=1)
    ascending = np.argsort(heights, kind="stable")
    unknowns, first = np.unique(dofs[ascending], return_index=True)
    cells, slots = ascending[first // dofs.shape[1]], first % dofs.shape[1]

    offers = comm.gather((V.dofmap.index_map.local_to_global(unknowns), heights[cells]))
    verdicts = None
    if offers:
        numbers, levels = (np.concatenate(part) for part in zip(*offers, strict=True))
        lowest_first = np.argsort(levels, kind="stable")
        wins = np.zeros(len(numbers), dtype=bool)
        wins[lowest_first[np.unique(numbers[lowest_first], return_index=True)[1]]] = True
        verdicts = np.split(wins, np.cumsum([len(own) for own, _ in offers])[:-1])
    won = comm.scatter(verdicts)
    return cells[won], slots[won]
