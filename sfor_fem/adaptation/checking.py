"""Checks a run against one at a degree less. Their distance gives the error of each."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..control.simulation import Simulation
from ..parallel import maxima, summed
from .estimating import Estimate
from .expansions import Expansions, mean_squares
from .gauge import Gauge
from .goal import Goal
from .rounds import Round
from .trial import Trial

# The check's tolerance is this much looser, so that it also shows errors in time at probes and in quantities.
_LOOSER_CHECK = 3
# The error that is foretold for the higher degree gets this margin ...
_MARGIN = 2
# ... and is at least this share of the distance.
_LEAST_SHARE = 0.5


class CheckedRun(NamedTuple):
    """A run, and its error in space.

    Attributes:
        place: What has that error, in the words of a message.
        vanishing: As in `Gauge`.
        initial_error: As in `Indicators`.
    """

    trial: Trial
    error: float
    place: str = ""
    vanishing: Sequence[str] = ()
    initial_error: float = 0.0


def checked(goal: Goal, this: Round, gauge: Gauge, estimate: Estimate) -> CheckedRun:
    """The round's own run, or the one at a degree less if the user has fixed that degree."""
    higher, schedule = gauge.trial, None
    if not goal.covers_time and isinstance(higher.simulation, Simulation):
        # On steps of its own, the check would measure the error in time that the user has allowed.
        schedule = higher.simulation.schedule
    below, tolerance = replace(this, degree=this.degree - 1), _LOOSER_CHECK * this.working_tolerance
    lower = Trial(goal, below, tolerance, survey=higher.lasting_survey, schedule=schedule)
    answer = higher if goal.degree is None else lower
    if lower.is_judged.sum() < higher.is_judged.sum():
        return CheckedRun(answer, 1.0, "the last outputs")
    distance, place = max([*_field_distances(gauge, lower), *_quantity_distances(gauge, lower)])
    decay = estimate.decay(distance)
    # The errors that all further degrees would remove form a geometric series.
    beyond = _MARGIN * distance * decay / (1 - decay)
    error = max(beyond, _LEAST_SHARE * distance) if answer is higher else beyond + distance
    error, place = max(
        (error, place),
        (answer.simulation.damped, "an oscillation"),
        (estimate.kinks.total, "the cells that a kink crosses"),
    )
    return CheckedRun(answer, error, place, gauge.vanishing, estimate.indicators.initial_error)


def _field_distances(gauge: Gauge, lower: Trial) -> Iterator[tuple[float, str]]:
    """For each field, in L2 and at the probes: the largest relative distance, and the words for it."""
    higher, count = gauge.trial, min(len(gauge.trial.rows), len(lower.rows))
    expansions = Expansions(lower.model.problem.V, lower.parts, gauge.shapes.cells, like=gauge.expansions)
    pairs = gauge.expansions.batches(higher.rows[:count]), expansions.batches(lower.rows[:count])
    squares, probed = np.zeros((2, *gauge.l2_scales.shape))
    for own, other in zip(*pairs, strict=True):
        difference = own.coefficients - other.coefficients
        squares[own.place] = mean_squares(difference) @ gauge.shapes.volumes
        probed[own.place] = gauge.largest_at_probes(own.basis, difference)
    in_l2 = np.sqrt(summed(gauge.comm, squares)) / gauge.l2_scales
    at_probes = maxima(gauge.comm, probed) / gauge.probe_scales
    for index, name in enumerate(gauge.names):
        yield float(in_l2[index, higher.is_judged].max(initial=0.0)), name
        yield float(at_probes[index, higher.is_judged].max(initial=0.0)), f"a probe of {name}"


def _quantity_distances(gauge: Gauge, lower: Trial) -> Iterator[tuple[float, str]]:
    for name, values in gauge.trial.quantities.items():
        if count := len(values):
            pair = np.array([values, lower.quantities[name][:count]]).reshape(2, count, -1)
            # A value that is not finite is reported as such, and has no error.
            own, other = np.where(np.isfinite(pair).all(axis=0), pair, 0).transpose(0, 2, 1)
            errors = np.abs(own - other) / gauge.scales(np.abs(own))
            yield float(errors.max(initial=0.0)), f"the quantity {name}"
