"""Reads the fields of any function space at fixed places in its cells, with no form to compile."""

from collections.abc import Callable, Sequence
from typing import Any

import basix
import numpy as np
from dolfinx import fem

from ..arrays import Array, Indices
from ..vectors import unrolled

Sampler = Callable[[fem.Function], Array]


class FieldReader:
    """Reads a space, or a sub-space, that is not mixed.

    Attributes:
        components: 1 for a scalar.
        degree: That of the Lagrange elements that hold it.
        continuous: Whether all its components are.
    """

    def __init__(self, V: fem.FunctionSpace, name: str = "u") -> None:
        self.name, self._space = name, V
        element = V.element.basix_element
        self.degree = element.embedded_superdegree
        self._copy = None
        if element.map_type != basix.MapType.identity or V.element.needs_dof_transformations:
            # Such bases differ from cell to cell, so the field is read from a discontinuous Lagrange copy.
            V = fem.functionspace(V.mesh, ("DG", self.degree, tuple(V.value_shape)))
            self._copy, element = fem.Function(V), V.element.basix_element
        self.continuous = element.sobolev_space == basix.SobolevSpace.H1
        self._element, self._readable = element, V
        self._blocks = V.element.space_dimension // element.dim
        self.components = self._blocks * element.value_size

    def basis(self, reference: Array) -> Array:
        """The basis functions at points of the reference cell: a row for each point."""
        if not len(reference):
            return np.zeros((0, self._element.dim, self._element.value_size))
        return self._element.tabulate(0, reference)[0]

    def sampler(self, cells: Indices, basis: Array) -> Sampler:
        """Gives the components at one point in each of `cells`, for which `basis` has a row."""
        dofs = self._dofs(cells)

        def sample(u: fem.Function) -> Array:
            values = np.einsum("pdb,pdv->pbv", self._coefficients(u)[dofs], basis)
            return values.reshape(len(cells), self.components)

        return sample

    @property
    def is_read_in_place(self) -> bool:
        return self._copy is None

    def of_columns(self, columns: Array, cells: Indices, basis: Array) -> Array:
        """The same for many functions that are read in place, whose local entries are these columns."""
        values = np.einsum("pdbn,pdv->npbv", columns[self._dofs(cells)], basis)
        return values.reshape(columns.shape[1], len(cells), self.components)

    def in_cells(self, u: fem.Function, cells: Indices, basis: Array) -> Array:
        """By cell, point and component: the values at the same points of each cell, which `basis` is of."""
        values = np.tensordot(self._coefficients(u)[self._dofs(cells)], basis, (1, 1)).transpose(0, 2, 1, 3)
        return values.reshape(len(cells), len(basis), self.components)

    def _dofs(self, cells: Indices) -> Indices:
        """By cell, basis function and block."""
        dofs = unrolled(self._readable, self._readable.dofmap.list[cells])
        return dofs.reshape(len(cells), self._element.dim, self._blocks)

    def _coefficients(self, u: fem.Function) -> Array:
        if self._copy is None:
            return u.x.array
        for index in self._space.component()[len(u.function_space.component()) :]:
            u = u.sub(index)
        self._copy.interpolate(u)
        return self._copy.x.array


def fields_of(V: Any, names: Sequence[str] | None = None) -> list[FieldReader]:
    """`names` has one for each sub-space, or one for all. The parts of a mixed space are numbered."""
    if names is not None and len(names) > 1:
        spaces = [V.sub(index) for index in range(V.num_sub_spaces)]
        return [
            field for space, name in zip(spaces, names, strict=True) for field in fields_of(space, [name])
        ]
    name = names[0] if names else "u"
    if not V.ufl_element().is_mixed:
        return [FieldReader(V, name)]
    if V.num_sub_spaces == 1:
        return fields_of(V.sub(0), [name])
    return fields_of(V, [f"{name}{index}" for index in range(V.num_sub_spaces)])
