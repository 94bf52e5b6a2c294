"""Linear forms as vectors that change in time."""

from collections.abc import Sequence

import numpy as np
import ufl
from dolfinx import fem

from ..arrays import Array
from ..formulas.clock import Amplitude, Clock
from ..parallel import on_any_rank
from ..quadrature.integrator import integrator
from ..vectors import owned_size
from .separation import separate_form
from .timed import TimedVector

# Past this, the product of a time factor and a vector may overflow where the data themselves do not.
_LARGEST_FACTOR = 1e100


def timed_load(
    forms: Sequence[tuple[str, ufl.Form]], V: fem.FunctionSpace, clock: Clock, end: float
) -> TimedVector:
    """The sum of these forms, each with the key that it came from."""
    load = TimedVector(V.mesh.comm, clock, owned_size(V))
    for key, form in forms:
        products, rest = separate_form(form, clock)
        parts = [(amplitude, integrator(key, part, V, clock)()) for amplitude, part in products]
        # exp(a x − b t) is a product, but its factors alone may overflow.
        if not _in_range(V, parts, end):
            parts, rest = [], form
        for amplitude, vector in parts:
            load.add_product(key, amplitude, vector)
        if rest is not None:
            load.others.append((key, integrator(key, rest, V, clock)))
    return load


def _in_range(V: fem.FunctionSpace, parts: list[tuple[Amplitude, Array]], end: float) -> bool:
    if all(amplitude.is_constant for amplitude, _ in parts):
        return True
    factors = [values for amplitude, vector in parts for values in (amplitude(end), vector)]
    return not on_any_rank(V.mesh.comm, not all((np.abs(each) < _LARGEST_FACTOR).all() for each in factors))
