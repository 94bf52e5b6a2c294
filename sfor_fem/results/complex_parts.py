"""A complex function as a real one with twice the fields, which files and pictures can show."""

from collections.abc import Sequence

import basix.ufl
from dolfinx import fem

from ..vectors import unrolled


class ComplexParts:
    """The real part of each field, and then its imaginary part.

    Args:
        V: The space.
        names: One for each sub-space, or one for all.

    Attributes:
        space: That of the parts.
        names: One for each of its sub-spaces.
    """

    def __init__(self, V: fem.FunctionSpace, names: Sequence[str] | None) -> None:
        names = names or ["u"]
        fields = [V] if len(names) == 1 else [V.sub(index) for index in range(V.num_sub_spaces)]
        elements = [field.ufl_element() for field in fields for _ in range(2)]
        self.space = fem.functionspace(V.mesh, basix.ufl.mixed_element(elements))
        self.names = [f"{name}_{part}" for name in names for part in ("real", "imag")]
        self._parts = fem.Function(self.space)
        self._sources = [unrolled(field, field.dofmap.list).ravel() for field in fields]
        self._targets = [self.space.sub(index).dofmap.list.ravel() for index in range(len(elements))]

    def __call__(self, u: fem.Function) -> fem.Function:
        for index, dofs in enumerate(self._sources):
            values = u.x.array[dofs]
            self._parts.x.array[self._targets[2 * index]] = values.real
            self._parts.x.array[self._targets[2 * index + 1]] = values.imag
        return self._parts
