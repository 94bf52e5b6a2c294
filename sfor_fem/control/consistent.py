"""The value at t = 0 of the fields that have no time derivative, and so no initial value of their own."""

import numpy as np

from ..arrays import Array
from ..engines.base import Engine
from ..errors import SolveError, warn
from ..temporal.grids import Span
from .radau.steps import RadauSteps

# Over the two trial steps, the other fields change by about these shares of their change over the run.
_SHARES = (1e-10, 1e-12)
_SHORTEST = 1e-100
# The trials must agree this well, or the field has no limit at t = 0.
_AGREEMENT = 1e-3
_ACCURACY = 1e-10


def consistent_start(engine: Engine) -> Array:
    """u(0), with those fields at their limit for t → 0, which a very short step gives."""
    space = engine.space
    orders = [field.order for field in space.description.fields]
    start = space.initial.value.copy()
    if min(orders) > 0 or max(orders) <= 0:
        return start
    slowest = min(order for order in orders if order > 0)
    trials = np.full((len(_SHARES), space.size), np.nan)
    for trial, share in zip(trials, _SHARES, strict=True):
        span = Span(0.0, 0.0, space.end * max(share ** (1 / slowest), _SHORTEST), space.end)
        try:
            trial[:] = start + RadauSteps(engine, 1, _ACCURACY).attempt(span, persistent=True).increments[0]
        except SolveError:
            break
    differences, sizes = engine.norms(np.array([trials[0] - trials[1], trials[1]]))
    for field, dofs, difference, size in zip(
        space.description.fields, space.layout.dofs, differences, sizes, strict=True
    ):
        if field.order <= 0 and difference <= _AGREEMENT * size:
            start[dofs] = trials[1, dofs]
        elif field.order <= 0:
            warn(
                f"initial_value: {field.label} has no time derivative, and no limit at t = 0 was found; "
                "its output at t = 0 is the given value"
            )
    return start
