"""Finds data that L1 and Alikhanov's formula would not converge for, or that would make them ring."""

from collections.abc import Iterator

import numpy as np

from ...errors import warn
from ...parallel import largest, on_any_rank
from ...spatial.discretisation import Discretisation
from ...temporal.grids import BREAK_MARGIN
from ...temporal.schemes import Timeline
from ...temporal.survey import Survey

# Boundary values are compared at these two distances from a break, as fractions of the run.
_NEAR, _FAR = 1e-11, 1e-7
# At a jump, the nearer change is at least this share of the farther one.
_JUMP_SHARE = 0.9
# A change by less than this share of the values is rounding.
_ROUNDING = 1e-12
# Above this weight of the old value, an error of alternating sign takes dozens of steps to fade.
_RINGING_OFFSET = 0.45


def abrupt_boundary(space: Discretisation, survey: Survey) -> tuple[str, str] | None:
    """The key of a lower term of order 1 or more that meets abrupt Dirichlet values, and the fault in words.

    One on the mass operator is safe, because that annihilates the direction in which the values enter.
    """
    for term, (_, operator) in zip(space.description.terms, space.summands[1:], strict=True):
        order, alpha = term.kernel.order, term.field_order
        if operator is space.mass or not 1 <= order < alpha or (order, alpha) == (1, 2):
            continue
        for time in _abrupt_times(space, survey, only_jumps=order == 1):
            return term.key, (
                f"the Dirichlet values jump or have no finite slope at t = {time:g}, "
                f"where a term of order {order:g} keeps L1 and Alikhanov from converging"
            )
    return None


def _abrupt_times(space: Discretisation, survey: Survey, *, only_jumps: bool = False) -> Iterator[float]:
    """Of the start and the breaks, those at which the Dirichlet values jump or have no finite slope."""
    values = space.boundary.values
    if values.is_constant:
        return
    # With a finite slope, the change is in proportion to the distance.
    share = _JUMP_SHARE if only_jumps else 2 * _NEAR / _FAR
    for time in (0.0, *survey.breaks):
        before = values.at(time * (1 - BREAK_MARGIN))
        near, far = (largest(space.comm, values.at(time + gap * space.end) - before) for gap in (_NEAR, _FAR))
        if near > share * far + _ROUNDING * largest(space.comm, before):
            yield time


def _may_ring(timeline: Timeline) -> bool:
    """Whether every step is nearly one of Crank-Nicolson, which does not damp stiff modes."""
    return bool(timeline.offsets(timeline.order).min() >= _RINGING_OFFSET)


def warn_of_ringing(space: Discretisation, timeline: Timeline) -> None:
    """A part of a field that the leading term does not reach is infinitely stiff, and so rings."""
    description = space.description
    if space.has_mass or not _may_ring(timeline):
        return
    leading = [
        summand.operator
        for term, summand in zip(description.terms, space.summands[1:], strict=True)
        if term.kernel.order == description.order
        and term.placeholder is None
        and summand.operator.moving is None
    ]
    diagonal = sum(np.abs(operator.diagonal()) for operator in leading)
    is_unreached = (diagonal == 0) & (space.layout.masks()[description.order] == 1)
    if leading and on_any_rank(space.comm, is_unreached.any()):
        warn(
            "scheme: the leading derivative is absent from a part of the domain, where Alikhanov's formula "
            "may ring at this order; use 'radau' or 'l1'"
        )


def warn_of_ringing_fluxes(space: Discretisation, survey: Survey, timeline: Timeline) -> None:
    """The acceleration of a node with a Dirichlet value alternates in sign after a kink or a jump."""
    if space.description.order <= 1 or not _may_ring(timeline):
        return
    may_kink = not space.boundary.values.is_constant and bool(survey.breaks or space.initial.jumps)
    if may_kink or 0.0 in _abrupt_times(space, survey):
        warn(
            "scheme: at this order, Alikhanov's formula makes fluxes ring after a jump or a kink of the "
            "Dirichlet values; use 'radau' or a tolerance"
        )
