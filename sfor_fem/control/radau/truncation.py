"""What the polynomial of a step leaves out, measured from the stages of the check."""

from typing import Final, NamedTuple

import numpy as np

from ...arrays import Array, Mask
from ...engines.base import Engine
from ...parallel import summed
from ...temporal.grids import Span
from .steps import RadauSteps

# The check has this many more stages than the run that it checks. Its highest terms are what that run omits.
EXTRA_STAGES: Final = 2


class Truncation(NamedTuple):
    """Norms of each field on one step.

    Attributes:
        omitted: That of the terms which the main run omits.
        inner: That of the last term of the polynomial through the stages alone.
        change: That of the step's change.
        size: That of u after it.
    """

    omitted: Array
    inner: Array
    change: Array
    size: Array


def truncation_of(
    check: RadauSteps, span: Span, increments: Array, may_jump: Mask, *, is_singular: bool, is_impulse: bool
) -> Truncation:
    """`may_jump` says which fields lack a time derivative. The flags are as in `StepControl`."""
    engine, method = check.engine, check.method
    if not span.is_first:
        weights = method.expansion[-EXTRA_STAGES:]
    elif is_singular:
        # The terms of a power of t keep their ratios at every length, and any one of them may vanish.
        weights = method.stage_expansion[-EXTRA_STAGES:]
    else:
        # A field may jump at the step's start, so the polynomial through the stages alone is judged.
        weights = method.stage_expansion[-1:]
    terms = np.vstack([weights, method.stage_expansion[-1]]) @ increments
    if span.is_first or is_impulse:
        terms = _beyond_held(engine, terms, increments[-1] - increments[0])
    end = check.recurrence.u + increments[-1]
    *omitted, inner, change, size = engine.rough_norms(np.vstack([terms, increments[-1], end]))
    of_jumping = 0.0 if span.is_first else inner
    return Truncation(np.where(may_jump, of_jumping, np.sum(omitted, axis=0)), inner, change, size)


def _beyond_held(engine: Engine, omitted: Array, change: Array) -> Array:
    """Takes out what merely follows the Dirichlet values.

    No polynomial fits a root in them, but the stages hold them exactly, so that misfit leaves no error.
    """
    *overlaps, square = summed(
        engine.comm, np.vstack([omitted, change])[:, engine.held] @ change[engine.held]
    )
    if not square > 0:
        return omitted
    # Held values that hardly change are mostly rounding, and explain nothing.
    rest = omitted - np.outer(overlaps, change) / square
    return min(omitted, rest, key=lambda rows: engine.rough_norms(rows).sum())
