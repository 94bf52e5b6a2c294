"""The fields of a case within the functions of its space."""

from collections.abc import Sequence
from typing import Any

import ufl

from ..expressions.pairs import Pair
from .case import CaseFile


def scalar_parts(function: Any) -> tuple[Any, ...]:
    """The real scalars in a function or a test function of a case's space."""
    return ufl.split(function) if function.ufl_shape else (function,)


def by_field(case: CaseFile, scalars: Sequence[Any]) -> dict[str, Any]:
    """Each field's own among the scalars of a case's space. A complex field has a `Pair`."""
    own = {name: [scalars[index] for index in parts] for name, parts in case.field_parts.items()}
    return {name: Pair(*parts) if len(parts) > 1 else parts[0] for name, parts in own.items()}
