"""Reads the fields of any function space at fixed places in its cells, with no form to compile."""

from collections.abc import Sequence
from typing import Any

import basix
import numpy as np
from dolfinx import fem

from ..arrays import Array, Indices
from ..model.components import collapsed
from ..vectors import unrolled


class FieldReader:
    """Reads a space, or a sub-space, that is not mixed.

    Attributes:
        components: 1 for a scalar.
        degree: That of the Lagrange elements that hold it.
        continuous: Whether all its components are.
    """

    def __init__(self, V: fem.FunctionSpace, name: str = "u") -> None:
        self.name = name
        element = V.element.basix_element
        self.degree = element.embedded_superdegree
        self._copy = None
        if element.map_type != basix.MapType.identity or V.element.needs_dof_transformations:
            # Such bases differ from cell to cell, so the field is read from a discontinuous Lagrange copy.
            self._copy = _LagrangeCopy(V, self.degree)
            V = self._copy.space
        self._space, self._element = V, V.element.basix_element
        self.continuous = self._element.sobolev_space == basix.SobolevSpace.H1
        self._blocks = V.element.space_dimension // self._element.dim
        self.components = self._blocks * self._element.value_size

    def basis(self, reference: Array) -> Array:
        """The basis functions at points of the reference cell: a row for each point."""
        if not len(reference):
            return np.zeros((0, self._element.dim, self._element.value_size))
        return self._element.tabulate(0, reference)[0]

    def at_points(self, columns: Array, cells: Indices, basis: Array) -> Array:
        """By function, point and component: the values at one point in each of `cells`.

        Args:
            columns: The local entries of some functions of the whole space.
            cells: They may repeat.
            basis: A row for each of them.
        """
        if self._copy is not None:
            columns = np.column_stack([self._copy(column) for column in columns.T])
        values = np.einsum("pdbn,pdv->npbv", columns[self._dofs(cells)], basis)
        return values.reshape(columns.shape[1], len(cells), self.components)

    def in_cells(self, u: fem.Function, cells: Indices, basis: Array) -> Array:
        """By cell, point and component: the values at the same points of each cell, which `basis` is of."""
        entries = u.x.array if self._copy is None else self._copy(u.x.array)
        values = np.tensordot(entries[self._dofs(cells)], basis, (1, 1)).transpose(0, 2, 1, 3)
        return values.reshape(len(cells), len(basis), self.components)

    def _dofs(self, cells: Indices) -> Indices:
        """By cell, basis function and block."""
        dofs = unrolled(self._space, self._space.dofmap.list[cells])
        return dofs.reshape(len(cells), self._element.dim, self._blocks)


class _LagrangeCopy:
    """Takes the local entries of a whole function to those of its part V, as a discontinuous polynomial."""

    def __init__(self, V: fem.FunctionSpace, degree: int) -> None:
        self.space = fem.functionspace(V.mesh, ("DG", degree, tuple(V.value_shape)))
        own, self._sources = collapsed(V)
        self._part, self._copy = fem.Function(own), fem.Function(self.space)

    def __call__(self, entries: Array) -> Array:
        self._part.x.array[:] = entries[self._sources]
        self._copy.interpolate(self._part)
        return self._copy.x.array.copy()


def fields_of(V: Any, names: Sequence[str] | None = None) -> list[FieldReader]:
    """`names` has one for each sub-space, or one for all. The parts of a mixed space are numbered."""
    if names is not None and len(names) > 1:
        named = zip(range(V.num_sub_spaces), names, strict=True)
        return [field for index, name in named for field in fields_of(V.sub(index), [name])]
    name = names[0] if names else "u"
    if not V.ufl_element().is_mixed:
        return [FieldReader(V, name)]
    if V.num_sub_spaces == 1:
        return fields_of(V.sub(0), [name])
    return fields_of(V, [f"{name}{index}" for index in range(V.num_sub_spaces)])
