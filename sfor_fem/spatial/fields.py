"""Which degrees of freedom belong to which field."""

import math
from collections.abc import Collection, Sequence

import numpy as np
from dolfinx import fem

from ..arrays import Array, Indices
from ..model.components import Leaf, leaves_of, sub_space
from ..model.description import Field
from ..parallel import largest, on_any_rank
from ..vectors import owned_size

_NODAL_FAMILIES = ("P", "Lagrange", "CR")


def is_nodal_scalar(V: fem.FunctionSpace) -> bool:
    """Whether it is a scalar whose constants have equal entries."""
    element = V.ufl_element()
    if element.is_mixed or math.prod(V.value_shape) != 1:
        return False
    return element.family_name in _NODAL_FAMILIES and V.element.interpolation_ident


class FieldLayout:
    """The owned degrees of freedom of each field.

    Attributes:
        dofs: For each field. A single field has them all, as a slice.
    """

    def __init__(self, V: fem.FunctionSpace, fields: Sequence[Field]) -> None:
        self._V, self._fields, self._size = V, fields, owned_size(V)
        self.dofs: list[Indices | slice] = [slice(None)]
        if len(fields) > 1:
            self.dofs = [np.sort(np.r_[*map(self._dofs_of, field.paths)]) for field in fields]

    def _dofs_of(self, path: tuple[int, ...]) -> Indices | slice:
        if not path:
            return slice(None)
        dofs = np.unique(sub_space(self._V, path).dofmap.list)
        return dofs[dofs < self._size]

    def floating(self, fixed: Indices) -> dict[Leaf, Indices | slice]:
        """The entries of each nodal scalar that no Dirichlet condition touches."""
        floating: dict[Leaf, Indices | slice] = {}
        held = np.zeros(self._size, dtype=bool)
        held[fixed] = True
        for leaf in leaves_of(self._V):
            if is_nodal_scalar(sub_space(self._V, leaf.path)):
                dofs = self._dofs_of(leaf.path)
                if not on_any_rank(self._V.mesh.comm, held[dofs].any()):
                    floating[leaf] = dofs
        return floating

    def indicators(self, parts: Collection[Indices | slice]) -> Array:
        """For each set of entries, a row that is 1 on them."""
        rows = np.zeros((len(parts), self._size))
        for row, dofs in zip(rows, parts, strict=True):
            row[dofs] = 1
        return rows

    def masks(self) -> dict[float, Array]:
        """For each leading order, 1 on its fields and 0 elsewhere."""
        masks = {field.order: np.zeros(self._size) for field in self._fields}
        for field, dofs in zip(self._fields, self.dofs, strict=True):
            masks[field.order][dofs] = 1
        return masks

    def scales(self, vector: Array) -> Array:
        """For each entry, the largest magnitude in its field. Every rank must call it."""
        scales = np.empty(self._size)
        for dofs in self.dofs:
            scales[dofs] = largest(self._V.mesh.comm, vector[dofs])
        return scales

    def sums(self, rows: Array) -> Array:
        """This rank's sum over each field, along the last axis."""
        if len(self.dofs) == 1:
            return rows.sum(axis=-1, keepdims=True)
        return np.stack([rows[..., dofs].sum(axis=-1) for dofs in self.dofs], axis=-1)
