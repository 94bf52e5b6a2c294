"""Solve, estimate, mark and refine, until two degrees agree on everything that is reported."""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

from ..arrays import Array
from ..control.horizon import described
from ..control.run import Output, Pause, carry_on
from ..control.settings import Settings
from ..control.simulating import AnySimulation
from ..errors import SolveError
from ..limits import MAX_DEGREE
from ..meshes.domains import Domain
from ..model.conditions import is_absent
from .assessing import Assessor, Goal, Verdict
from .indicators import Indicators
from .marking import MOST_GAIN, Marker
from .refining import evenly_refined, refined
from .rounds import MOST_WATCHES, WATCHES, Round, restored_round
from .start import first_degree, first_mesh
from .stopping import Stopping
from .trial import Model

# Shares of the accuracy: for the indicators, for the estimate in space, and for the tolerance in time.
_TARGET, _ACCEPTED, _IN_TIME = 0.4, 0.9, 1 / 30
# A round is checked if its indicators are within this factor of their target.
_NEAR_TARGET = 1.5


class Answer(NamedTuple):
    """The run that was accepted, or else the best one.

    Attributes:
        failure: What ended it early on every mesh, if anything did. The caller raises it.
    """

    model: Any
    simulation: AnySimulation
    outputs: list[Output]
    space_error_estimate: float | None
    rounds: int
    failure: SolveError | None


class MeshSearch:
    """Finds a mesh and a degree on which a model meets an accuracy. All ranks use it together.

    Args:
        build: Makes the model on a domain, at a degree.
        goal: What is asked for.
        settings: How each round is solved. Its tolerance is a bound on that of the answer.
        times: The output times, or frequencies.
        pause: Called between the steps of each solve.
    """

    def __init__(
        self,
        build: Callable[[Domain, int], Model],
        goal: Goal,
        settings: Settings,
        times: Array,
        pause: Pause = carry_on,
    ) -> None:
        self._goal, self._settings, self._times = goal, settings, times
        self._assessor, self._marker = Assessor(build, goal, settings, times, pause), Marker()

    def answer(
        self,
        start: Domain,
        announce: Callable[[Round], None] = lambda _: None,
        resume: dict[str, Any] | None = None,
    ) -> Answer:
        """`announce` is told of each round before it starts, and `resume` is the state of such a round."""
        stopping = Stopping(start, self._goal.accuracy, len(self._times))
        this = self._first_round(start, stopping, resume)
        best: Verdict | None = None
        while True:
            announce(this)
            trial, gauge = self._assessor.solved(this)
            is_sound = stopping.is_sound(trial.failure)
            if gauge is None or (is_sound and not trial.is_judged.any()):
                following = None if is_sound else self._finer_everywhere(this)
                if following is None or stopping.is_too_large(this, following, trial):
                    return self._answer(Verdict(trial, math.nan), this)
                this = following
                continue
            indicators, verdict = gauge.indicators(), None
            self._marker.observe(this.domain, indicators, this.degree)
            damped, harmless = trial.simulation.damped, _TARGET * self._goal.accuracy
            if this.negligible > harmless and damped > this.last_damped / 2 > harmless / 2:
                # A finer mesh has not made the oscillation smaller, so it is the equation's own.
                this = replace(this, number=this.number + 1, negligible=harmless)
                continue
            this = replace(this, last_damped=damped)
            looks_good = is_sound and self._looks_good(this, indicators)
            if looks_good and not self._assessor.is_tight(this):
                this = replace(this, number=this.number + 1, last_error=indicators.error)
                continue
            if looks_good:
                verdict = self._assessor.checked(this, trial, gauge, self._marker.decay)
                if verdict.error <= _ACCEPTED * self._goal.accuracy:
                    return self._answer(verdict, this)
                best = _better(best, verdict)
            following = self._following(this, indicators, verdict)
            reason = stopping.reason(this, following, trial, indicators, verdict)
            if reason or following is None:
                verdict = verdict or self._assessor.checked(this, trial, gauge, self._marker.decay)
                return self._answer(_better(best, verdict), this, reason)
            this = following

    def _first_round(self, start: Domain, stopping: Stopping, resume: dict[str, Any] | None) -> Round:
        accuracy, fixed, end = self._goal.accuracy, self._goal.degree, self._settings.end
        degree = first_degree(accuracy, start, stopping.most_unknowns) if fixed is None else fixed + 1
        description = described(self._assessor.first_model(start, degree).problem, end or 1.0)
        stopping.allow_for(description)
        self._is_linear = is_absent(description.nonlinear)
        if resume is not None:
            return restored_round(resume, start)
        domain = first_mesh(start, description, degree, end, accuracy, stopping.most_unknowns)
        tolerance = min(_IN_TIME * accuracy, self._settings.tolerance or 1.0)
        watches = WATCHES if self._is_linear else MOST_WATCHES
        return Round(domain, degree, _TARGET * accuracy, tolerance, watches)

    def _looks_good(self, this: Round, indicators: Indicators) -> bool:
        """Whether the round is worth the price of a check."""
        between_outputs = 0.0 if self._is_linear else indicators.l2.total
        suspected = max(indicators.error, between_outputs, self._marker.singular_error)
        return suspected <= _NEAR_TARGET * this.target and this.last_damped <= _TARGET * self._goal.accuracy

    def _following(self, this: Round, indicators: Indicators, verdict: Verdict | None) -> Round | None:
        """The next round, or None if the mesh can be made no better."""
        this, shortfall = replace(this, last_error=indicators.error), 1.0
        if verdict is not None:
            # The indicators missed something: a corner's pollution, a quantity, or the time between outputs.
            # Such errors go like the energy, which is the square of what the other indicators measure.
            shortfall = min(verdict.error / (_TARGET * self._goal.accuracy), MOST_GAIN)
            reached = min(this.target, max(indicators.l2.total, indicators.probes.total) or math.inf)
            this = replace(
                this,
                target=reached / math.sqrt(shortfall),
                tolerance=this.tolerance / math.sqrt(shortfall),
                watches=min(2 * this.watches, MOST_WATCHES),
                last_error=verdict.error,
            )
        marks = self._marker.marks(this.target, this.last_error or 0.0, shortfall)
        if marks is None:
            return self._finer_everywhere(this)
        finer = refined(this.domain, marks)
        return None if finer is None else replace(this, domain=finer, number=this.number + 1)

    def _finer_everywhere(self, this: Round) -> Round | None:
        following = replace(this, number=this.number + 1)
        if not this.domain.is_refinable and self._goal.degree is None and this.degree < MAX_DEGREE:
            return replace(following, degree=this.degree + 1)
        finer = evenly_refined(this.domain)
        return None if finer is None else replace(following, domain=finer)

    def _answer(self, verdict: Verdict, last: Round, reason: str = "") -> Answer:
        trial, accuracy = verdict.trial, self._goal.accuracy
        for text, category in dict.fromkeys((str(each.message), each.category) for each in trial.warnings):
            # The tolerance is not the user's own, and what it reached is part of the error below.
            if not (self._goal.covers_time and text.startswith("tolerance: rounding")):
                warnings.warn(text, category, stacklevel=4)
        for name in verdict.vanishing:
            warnings.warn(
                f"accuracy: {name} is within the rounding of the other fields, and is not judged",
                stacklevel=4,
            )
        in_time = (trial.simulation.error_estimate or 0.0) if self._goal.covers_time else 0.0
        # What was damped is in both estimates.
        in_time = 0.0 if in_time <= trial.simulation.damped else in_time
        if trial.failure is None and verdict.error + in_time > accuracy:
            place = f" in {verdict.place}" if verdict.error > in_time else ""
            warnings.warn(
                f"accuracy: {accuracy:g} was not reached. The error is about {verdict.error + in_time:.1e}"
                f"{place}, and {reason or 'rounding allows no tighter tolerance in time'}",
                stacklevel=4,
            )
        estimate = None if math.isnan(verdict.error) else verdict.error
        return Answer(trial.model, trial.simulation, trial.outputs, estimate, last.number, trial.failure)


def _better(earlier: Verdict | None, verdict: Verdict) -> Verdict:
    return earlier if earlier is not None and earlier.error < verdict.error else verdict
