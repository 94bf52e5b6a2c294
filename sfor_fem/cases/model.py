"""What a case is built into."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..meshes.domains import GroupedMesh
from .quantities.reader import Quantities


@dataclass(frozen=True)
class CaseField:
    """One scalar field.

    Attributes:
        parts: The indices of its sub-spaces: one, or those of the real and the imaginary part.
        exact: Its exact solution as UFL, if the case gives one. Where the values are complex, it is a
            vector of the real and the imaginary part.
        flux: The q of its typed equation as text, if that has one.
    """

    name: str
    parts: tuple[int, ...]
    exact: Any = None
    flux: str | None = None


class Model(NamedTuple):
    """A case on one mesh.

    Attributes:
        problem: A `Problem` or an `Equation`. Its sub-spaces, if it has any, are the `parts` of the fields.
        degree: That of the elements; 0 for ODEs.
        quantities: Its `[quantities]`, which may be none.
        notes: What the summary should mention.
        review: Warns if the mesh does not suit the equation. Every rank must call it.
    """

    problem: Any
    domain: GroupedMesh
    degree: int
    fields: list[CaseField]
    quantities: Quantities
    notes: list[str]
    review: Callable[[], None] = lambda: None

    @property
    def exact(self) -> Any:
        """As `converge` takes it: None, one expression, or a tuple with an entry for each sub-space."""
        given = tuple(
            field.exact if field.exact is None or len(field.parts) == 1 else field.exact[index]
            for field in self.fields
            for index in range(len(field.parts))
        )
        return None if all(part is None for part in given) else given if len(given) > 1 else given[0]
