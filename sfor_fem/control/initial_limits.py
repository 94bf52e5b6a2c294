"""What holds at t = 0 without being given there, as the limit of ever shorter first steps.

Those are the memory terms, and the fields that have no time derivative and so no initial value of their own.
"""

from contextlib import suppress

import numpy as np

from ..arrays import Array
from ..engines.base import Engine
from ..errors import SolveError, warn
from ..parallel import largest
from ..solvers.linear import TOLERANCE
from ..temporal.grids import SMALLEST_STEP, given_grid
from .march import March
from .radau.steps import RadauSchedule

# Over two trial steps, the fields change by about these shares of their change over the run. Terms divide
# that change by the step, so they need longer ones to keep their digits.
_VALUE_SHARES, _TERM_SHARES = (1e-10, 1e-12), (1e-8, 1e-10)
# The values after the two steps must agree this well, or the field has no limit.
_AGREEMENT = 1e-3
# Terms that are this much larger after the shorter step have no limit.
_UNBOUNDED = 1.5


def consistent_start(engine: Engine) -> Array:
    """u(0), with each field that has no time derivative at its limit."""
    space, fields = engine.space, engine.space.description.fields
    start = space.initial.given.copy()
    if all(field.order <= 0 for field in fields):
        return space.initial.value.copy()
    try:
        rough, limit = (_after_one_step(engine, share, stages=1).fields()[0] for share in _VALUE_SHARES)
        difference, size = engine.norms(np.array([rough - limit, limit]))
        has_limit = difference <= _AGREEMENT * size
    except SolveError:
        has_limit = np.zeros(len(fields), dtype=bool)
    for field, dofs, is_found in zip(fields, space.layout.dofs, has_limit, strict=True):
        if field.order > 0:
            continue
        start[dofs] = limit[dofs] if is_found else space.initial.value[dofs]
        if not is_found:
            warn(
                f"initial_value: {field.label} has no time derivative, and no limit at t = 0 was found; "
                "its output at t = 0 is the given value"
            )
    return start


def initial_terms(engine: Engine) -> Array:
    """The limit of each memory term, in the engine's coordinates."""
    space = engine.space
    if not largest(space.comm, space.initial.gaps[0]):
        with suppress(SolveError):
            marches = (_after_one_step(engine, share, stages=3) for share in _TERM_SHARES)
            rough, limit = (march.terms_at(march.time) for march in marches)
            if engine.norms(limit).sum() <= _UNBOUNDED * engine.norms(rough).sum():
                return limit
    warn("flux: the memory terms have no limit at t = 0, as after a jump; a flux at t = 0 leaves them out")
    return np.zeros((len(space.description.terms), len(engine.value)))


def _after_one_step(engine: Engine, share: float, *, stages: int) -> March:
    """A step over which the fields change by about this share of their change over the run."""
    space = engine.space
    slowest = min((field.order for field in space.description.fields if field.order > 0), default=1.0)
    length = max(space.end * share ** (1 / slowest), SMALLEST_STEP * max(space.end, 1))
    # The accuracy is relative to u, and it is the small change in u that must be accurate.
    march = RadauSchedule(given_grid([0.0, length]), stages, TOLERANCE * share).march(engine)
    march.advance()
    return march
