"""A complex function as a real one with twice the fields, which files and pictures can show."""

from collections.abc import Sequence
from typing import Any

import basix.ufl
from dolfinx import fem

from ..vectors import unrolled


class ComplexParts:
    """The real part of each field, and then its imaginary part.

    Args:
        V: The space.
        names: One for each field.
        subspaces: Those of each field. By default each sub-space is one field, unless there is only one name.

    Attributes:
        u: Holds the parts of the function that was given last.
        space: That of `u`.
        names: One for each of its sub-spaces.
    """

    def __init__(
        self, V: fem.FunctionSpace, names: Sequence[str] | None, subspaces: Sequence[Sequence[int]] = ()
    ) -> None:
        names = names or ["u"]
        subspaces = subspaces or [[index] for index in range(len(names))]
        is_whole = sum(map(len, subspaces)) == 1
        fields = [[V]] if is_whole else [[V.sub(index) for index in own] for own in subspaces]
        elements = [own[0].ufl_element() for own in fields for _ in range(2)]
        self.space = fem.functionspace(V.mesh, basix.ufl.mixed_element(elements))
        self.u, self.names = (
            fem.Function(self.space),
            [label for name in names for label in viewer_labels(name)],
        )
        self._sources = [[unrolled(part, part.dofmap.list).ravel() for part in own] for own in fields]
        self._targets = [self.space.sub(index).dofmap.list.ravel() for index in range(len(elements))]

    def __call__(self, amplitudes: fem.Function) -> fem.Function:
        for index, sources in enumerate(self._sources):
            values = joined([amplitudes.x.array[dofs] for dofs in sources])
            self.u.x.array[self._targets[2 * index]] = values.real
            self.u.x.array[self._targets[2 * index + 1]] = values.imag
        return self.u


def joined(parts: Sequence[Any]) -> Any:
    """A field from its one or two sub-spaces. In a spectrum, each of those is complex itself."""
    return parts[0] if len(parts) == 1 else parts[0] + 1j * parts[1]


def viewer_labels(name: str) -> tuple[str, str]:
    """The names of the two parts in a field file. Viewers want plain names for their own formulas."""
    return f"{name}_real", f"{name}_imag"
