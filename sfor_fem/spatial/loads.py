"""Linear forms as vectors that change in time."""

import warnings

import numpy as np
import ufl
from dolfinx import fem

from ..arrays import Array
from ..errors import InputError
from ..formulas.clock import Amplitude, Clock
from ..parallel import largest, on_any_rank
from ..quadrature.integrator import integrator
from ..vectors import owned_size
from .separation import separate_form
from .timed import SOME_TIME, TimedVector

# Past this, the product of a time factor and a vector may overflow where the data themselves do not.
_LARGEST_FACTOR = 1e100
# A load is read at this share of the run, and at its square, to see how it starts.
_EARLY = 1e-20
# Changes and sizes below this share are taken for rounding.
_ROUNDING = 1e-9

# Linear forms, each with the keyword that it came from.
KeyedForms = list[tuple[str, ufl.Form]]


def timed_load(forms: KeyedForms, V: fem.FunctionSpace, clock: Clock, end: float) -> TimedVector:
    """The sum of these forms."""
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


def require_integrable(
    load: TimedVector, forms: KeyedForms, V: fem.FunctionSpace, clock: Clock, end: float
) -> None:
    """No scheme reads data at t = 0, so 1/t would give a finite field that means nothing.

    A load is refused if t times the load does not fall as t does. `forms` are those that it was made of.
    """
    if load.is_constant:
        return

    def size_at(share: float) -> tuple[float, str]:
        """Of t times the load, with the keyword of its largest part."""
        parts = [(key, amplitude(share * end) * vector) for key, amplitude, vector in load.products]
        clock.set(share * end)
        parts += [(key, read()) for key, read in load.others]
        key, _ = max(parts, key=lambda part: largest(V.mesh.comm, part[1]))
        return share * largest(V.mesh.comm, np.sum([vector for _, vector in parts], axis=0)), key

    with warnings.catch_warnings(record=True) as inaccuracies, np.errstate(all="ignore"):
        warnings.simplefilter("always")
        if load.others:
            # An integrator warns only once, so these readings get their own.
            load = timed_load(forms, V, clock, end)
        earliest, key = size_at(_EARLY**2)
        grows = (
            0 < earliest < np.inf
            and earliest > (1 - _ROUNDING) * size_at(_EARLY)[0]
            and earliest > _ROUNDING * size_at(SOME_TIME)[0]
        )
    clock.set(0.0)
    if grows and not on_any_rank(V.mesh.comm, inaccuracies):
        raise InputError(f"{key}: the data grow like 1/t or faster at t = 0, and cannot be integrated")


def _in_range(V: fem.FunctionSpace, parts: list[tuple[Amplitude, Array]], end: float) -> bool:
    if all(amplitude.is_constant for amplitude, _ in parts):
        return True
    factors = [values for amplitude, vector in parts for values in (amplitude(end), vector)]
    return all(largest(V.mesh.comm, values) < _LARGEST_FACTOR for values in factors)
