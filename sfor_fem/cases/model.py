"""What a case is built into."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import ufl

from ..meshes.domains import Domain


def scalar_parts(function: Any) -> tuple[Any, ...]:
    """The fields in a function or a test function of a case's space."""
    return ufl.split(function) if function.ufl_shape else (function,)


@dataclass(frozen=True)
class CaseField:
    """One scalar field.

    Attributes:
        parts: The indices of its sub-spaces: one, or those of the real and the imaginary part.
        exact: Its exact solution as UFL, if the case gives one.
        flux: The q of its typed equation as text, if that has one.
    """

    name: str
    parts: tuple[int, ...]
    exact: Any = None
    flux: str | None = None


class Model(NamedTuple):
    """A case on one mesh.

    Attributes:
        problem: A `Problem` or an `Equation`. Its space has a sub-space for each field, if there are several.
        degree: That of the elements; 0 for ODEs.
        notes: What the summary should mention.
        review: Warns if the mesh does not suit the equation. Every rank must call it.
    """

    problem: Any
    domain: Domain
    degree: int
    fields: list[CaseField]
    notes: list[str]
    review: Callable[[], None] = lambda: None

    @property
    def exact(self) -> Any:
        """As `converge` takes it: None, one expression, or a tuple with an entry for each field."""
        given = tuple(field.exact for field in self.fields)
        return None if all(part is None for part in given) else given if len(given) > 1 else given[0]
