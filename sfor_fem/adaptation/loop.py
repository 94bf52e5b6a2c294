"""Solve, estimate, mark and refine, until two degrees agree on everything that is reported."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ..arrays import Array
from ..control.horizon import described
from ..control.run import Pause, carry_on
from ..control.settings import Settings
from ..errors import warn
from ..limits import FINEST_ACCURACY, MAX_DEGREE
from ..meshes.domains import Domain
from ..model.conditions import is_absent
from .answers import Answer, answer_of
from .assessing import Assessor, CheckedRun, Goal
from .indicators import Indicators
from .marking import MOST_GAIN, CellMarker
from .refining import evenly_refined, refined
from .rounds import MOST_WATCHES, WATCHES, Round, restored_round
from .start import first_degree, first_mesh
from .stopping import ERRATIC, Stopping
from .trial import ModelLike, Trial

# Shares of the accuracy: for the indicators, for the estimate in space, and for the tolerance in time.
_TARGET, _ACCEPTED, _IN_TIME = 0.4, 0.9, 1 / 30
# A round is checked if its indicators are within this factor of their target.
_NEAR_TARGET = 1.5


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
        build: Callable[[Domain, int], ModelLike],
        goal: Goal,
        settings: Settings,
        times: Array,
        pause: Pause = carry_on,
    ) -> None:
        if goal.accuracy < FINEST_ACCURACY:
            warn(f"accuracy: rounding allows no less than {FINEST_ACCURACY:g}, which is taken instead")
            goal = goal._replace(accuracy=FINEST_ACCURACY)
        self._goal, self._settings, self._times = goal, settings, times
        self._assessor = Assessor(build, goal, settings, times, pause)

    def answer(
        self,
        start: Domain,
        announce: Callable[[Round], None] = lambda _: None,
        resume: dict[str, Any] | None = None,
    ) -> Answer:
        """`announce` is told of each round before it starts, and `resume` is the state of such a round."""
        goal, stopping = self._goal, Stopping(start, self._goal.accuracy, len(self._times))
        this = self._first_round(start, stopping, resume)
        best: CheckedRun | None = None
        while True:
            announce(this)
            trial, gauge = self._assessor.solved(this)
            stopping.note(trial.failure)
            if stopping.is_erratic or (stopping.is_sound and not trial.is_judged.any()):
                return answer_of(
                    CheckedRun(trial, math.nan), goal, this.number, ERRATIC * stopping.is_erratic
                )
            if gauge is None:
                following = self._finer_everywhere(this)
                if following is None or stopping.is_too_large(this, following, trial):
                    return answer_of(CheckedRun(trial, math.nan), goal, this.number)
                this = following
                continue
            if (again := self._following_oscillation(this, trial)) is not None:
                this = again
                continue
            this = replace(this, last_damped=trial.simulation.damped)
            indicators, verdict = self._marker.observe(this, gauge.indicators()), None
            if stopping.is_sound and self._looks_good(this, indicators):
                if not self._assessor.is_tight(this):
                    this = replace(this, number=this.number + 1, last_error=indicators.error)
                    continue
                verdict = self._assessor.checked(this, trial, gauge, self._marker)
                if verdict.error <= _ACCEPTED * goal.accuracy:
                    return answer_of(verdict, goal, this.number)
                best = _better(best, verdict)
            following = self._following(this, indicators, verdict)
            if following is not None and stopping.is_too_large(this, following, trial):
                # Halving multiplies the unknowns by up to eight, and one degree more by far less.
                following = self._at_higher_degree(replace(following, domain=this.domain)) or following
            reason = stopping.reason(this, following, trial, indicators, verdict)
            if reason or following is None:
                verdict = verdict or self._assessor.checked(this, trial, gauge, self._marker)
                return answer_of(_better(best, verdict), goal, this.number, reason)
            this = following

    def _first_round(self, start: Domain, stopping: Stopping, resume: dict[str, Any] | None) -> Round:
        accuracy, fixed, end = self._goal.accuracy, self._goal.degree, self._settings.end
        degree = first_degree(accuracy, start, stopping.most_unknowns) if fixed is None else fixed + 1
        description = described(self._assessor.first_model(start, degree).problem, end or 1.0)
        stopping.allow_for(description)
        self._marker, self._is_linear = CellMarker(description), is_absent(description.nonlinear)
        if resume is not None:
            return restored_round(resume, start)
        domain = first_mesh(start, description, degree, end, accuracy, stopping.most_unknowns)
        tolerance = min(_IN_TIME * accuracy, self._settings.tolerance or 1.0)
        watches = WATCHES if self._is_linear else MOST_WATCHES
        return Round(domain, degree, _TARGET * accuracy, tolerance, watches)

    def _following_oscillation(self, this: Round, trial: Trial) -> Round | None:
        """The same round without damping, if a finer mesh has not made what was damped smaller."""
        harmless = _TARGET * self._goal.accuracy
        has_stayed = trial.simulation.damped > this.last_damped / 2 and this.last_damped > harmless
        if has_stayed and this.negligible > harmless:
            return replace(this, number=this.number + 1, negligible=harmless)
        return None

    def _looks_good(self, this: Round, indicators: Indicators) -> bool:
        """Whether the round is worth the price of a check."""
        between_outputs = 0.0 if self._is_linear else indicators.l2.total
        suspected = max(indicators.error, between_outputs, self._marker.singular_error)
        return suspected <= _NEAR_TARGET * this.target and this.last_damped <= _TARGET * self._goal.accuracy

    def _following(self, this: Round, indicators: Indicators, verdict: CheckedRun | None) -> Round | None:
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

    def _at_higher_degree(self, this: Round) -> Round | None:
        can_rise = self._goal.degree is None and this.degree < MAX_DEGREE
        return replace(this, degree=this.degree + 1) if can_rise else None

    def _finer_everywhere(self, this: Round) -> Round | None:
        following = replace(this, number=this.number + 1)
        if not this.domain.is_refinable and (higher := self._at_higher_degree(following)) is not None:
            return higher
        finer = evenly_refined(this.domain)
        return None if finer is None else replace(following, domain=finer)


def _better(earlier: CheckedRun | None, verdict: CheckedRun) -> CheckedRun:
    return earlier if earlier is not None and earlier.error < verdict.error else verdict
