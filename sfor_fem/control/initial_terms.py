"""The memory terms at t = 0, where no step has given them."""

import numpy as np

from ..arrays import Array
from ..engines.base import Engine
from ..errors import SolveError, warn
from ..parallel import largest
from ..temporal.grids import given_grid
from .radau.steps import RadauSchedule

# Over the two trial steps, the fields change by about these shares of their change over the run.
_SHARES, _SHORTEST = (1e-8, 1e-10), 1e-100
_STAGES, _ACCURACY = 3, 1e-10
# Terms that are this much larger after the shorter step have no limit.
_UNBOUNDED = 1.5


def initial_terms(engine: Engine) -> Array:
    """Their limits for t → 0, which a very short step gives, in the engine's coordinates."""
    space = engine.space
    terms = None if largest(space.comm, space.initial.gaps[0]) else _limits(engine)
    if terms is not None:
        return terms
    warn("flux: the memory terms have no limit at t = 0, as after a jump; a flux at t = 0 leaves them out")
    return np.zeros((len(space.description.terms), len(engine.value)))


def _limits(engine: Engine) -> Array | None:
    orders = (field.order for field in engine.space.description.fields if field.order > 0)
    slowest = min(orders, default=1.0)
    try:
        rough, terms = (_after(engine, max(share ** (1 / slowest), _SHORTEST)) for share in _SHARES)
    except SolveError:
        return None
    return terms if engine.norms(terms).sum() <= _UNBOUNDED * engine.norms(rough).sum() else None


def _after(engine: Engine, share: float) -> Array:
    time = share * engine.space.end
    march = RadauSchedule(given_grid([0.0, time]), _STAGES, _ACCURACY).march(engine)
    march.advance()
    return march.terms_at(time)
