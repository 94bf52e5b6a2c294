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
    check: RadauSteps, span: Span, increments: Array, may_jump: Mask, *, is_impulse: bool
) -> Truncation:
    """`may_jump` says which fields lack a time derivative, and `is_impulse` is as in `StepControl`."""
    engine, method, end = check.engine, check.method, check.recurrence.u + increments[-1]
    omitted = np.vstack([method.expansion[-EXTRA_STAGES:], method.stage_expansion[-1]]) @ increments
    if span.is_first:
        omitted = omitted[-1:]
    if span.is_first or is_impulse:
        omitted = _beyond_held(engine, omitted, increments[-1] - increments[0])
    *terms, inner, change, size = engine.rough_norms(np.vstack([omitted, increments[-1], end]))
    # Where a field may jump at the step's start, the polynomial through the stages alone is judged.
    if span.is_first:
        return Truncation(inner * ~may_jump, inner, change, size)
    return Truncation(np.where(may_jump, inner, np.sum(terms, axis=0)), inner, change, size)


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
