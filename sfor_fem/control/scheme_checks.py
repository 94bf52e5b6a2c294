"""Finds data that a scheme would not converge for, and warns of those that a given grid mistreats."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..errors import warn
from ..parallel import largest, on_any_rank
from ..spatial.discretisation import Discretisation
from ..temporal.grids import Grid
from ..temporal.schemes import Timeline
from ..temporal.survey import Survey

_MOST_LISTED = 5
# Boundary values are compared at these two distances from a break, as fractions of the run.
_NEAR, _FAR = 1e-11, 1e-7
# The nearer change is as large as the farther one at a jump, and 1e-4 of it with a finite slope.
_JUMP_SHARE, _SLOPE_SHARE = 0.9, 2 * _NEAR / _FAR
_ROUNDING = 1e-12
# A step may exceed the safe one by this factor before it is worth a warning.
_LENIENCE = 1.01
# Above this weight of the old value, an error of alternating sign takes dozens of steps to fade.
_RINGING_OFFSET = 0.45


def abrupt_boundary(space: Discretisation, survey: Survey) -> str | None:
    """The message, if a lower term of order 1 or more meets Dirichlet values too abrupt for L1 and Alikhanov.

    One on the mass operator never does, because that annihilates the direction in which the values enter.
    """
    for term, (_, operator) in zip(space.description.terms, space.summands[1:], strict=True):
        order, alpha = term.kernel.order, term.field_order
        if operator is space.mass or not 1 <= order < alpha or (order, alpha) == (1, 2):
            continue
        for time in _abrupt_times(space, survey, _JUMP_SHARE if order == 1 else _SLOPE_SHARE):
            return (
                f"{term.key}: the Dirichlet values jump or have no finite slope at "
                f"t = {time:g}, where a term of order {order:g} keeps L1 and Alikhanov from converging"
            )
    return None


def _abrupt_times(space: Discretisation, survey: Survey, share: float) -> Iterator[float]:
    """Of the start and the breaks, those where the nearer change exceeds this share of the farther one."""
    values = space.boundary.values
    for time in () if values.is_constant else (0.0, *survey.breaks):
        before = values.at(time * (1 - 1e-14))
        near, far = (largest(space.comm, values.at(time + gap * space.end) - before) for gap in (_NEAR, _FAR))
        if near > share * far + _ROUNDING * largest(space.comm, before):
            yield time


def warn_of_unresolved_data(grid: Grid, survey: Survey, declared: Sequence[float], key: str) -> None:
    if missed := [time for time in survey.jumps if time not in declared]:
        listed = ", ".join(f"{time:.15g}" for time in missed[:_MOST_LISTED]) + ", ..." * (
            len(missed) > _MOST_LISTED
        )
        warn(f"breaks: the data jump at t = {listed}; list it in breaks to keep the order")
    # The pieces between all edges and grid points each lie in one step and in one range.
    starts = np.union1d(grid.times[:-1], survey.edges[:-1])
    steps = grid.steps[np.searchsorted(grid.times[:-1], starts, "right") - 1]
    limits = survey.limits[np.searchsorted(survey.edges[:-1], starts, "right") - 1]
    worst = int((steps / limits).argmax())
    if steps[worst] > _LENIENCE * limits[worst]:
        warn(
            f"{key}: the grid does not resolve the data near t = {starts[worst]:.6g}, where a step of "
            f"{steps[worst]:.3g} should be at most {limits[worst]:.3g}; take more steps, or give a tolerance"
        )


def warn_of_ringing(space: Discretisation, timeline: Timeline) -> None:
    """Near Crank-Nicolson, nothing damps a part of a field that the leading term does not reach."""
    description = space.description
    if timeline.offsets(timeline.order).min() < _RINGING_OFFSET or space.has_mass:
        return
    leading = [
        summand.operator
        for term, summand in zip(description.terms, space.summands[1:], strict=True)
        if term.kernel.order == description.order
        and term.placeholder is None
        and summand.operator.moving is None
    ]
    reached = (
        sum(np.abs(operator.diagonal()) for operator in leading) + 1 - space.layout.masks()[description.order]
    )
    if leading and on_any_rank(space.comm, (reached == 0).any()):
        warn(
            "scheme: the leading derivative is absent from a part of the domain, where Alikhanov's formula "
            "may ring at this order; use 'radau' or 'l1'"
        )


def warn_of_ringing_fluxes(space: Discretisation, survey: Survey, timeline: Timeline) -> None:
    """Near Crank-Nicolson, the acceleration of a held node alternates in sign after a kink or a jump."""
    if space.description.order <= 1 or timeline.offsets(timeline.order).min() < _RINGING_OFFSET:
        return
    may_kink = not space.boundary.values.is_constant and bool(survey.breaks or space.initial.jumps)
    if may_kink or 0.0 in _abrupt_times(space, survey, _SLOPE_SHARE):
        warn(
            "scheme: at this order, Alikhanov's formula makes fluxes ring after a jump or a kink of the "
            "Dirichlet values; use 'radau' or a tolerance"
        )
