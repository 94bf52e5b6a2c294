"""Solve, estimate, mark and refine, until two degrees agree on everything that is reported."""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ..analysis.probes import Probes
from ..control.horizon import described
from ..errors import naming, warn
from ..limits import FINEST_ACCURACY, MAX_DEGREE
from ..meshes.domains import GroupedMesh
from ..model.conditions import is_absent
from ..temporal.survey import Survey
from .answers import Answer, answer_of
from .checking import CheckedRun, checked
from .estimating import Estimate, Estimator
from .gauge import Gauge
from .goal import Goal
from .hidden_jumps import warn_of_hidden_jumps
from .indicators import indicators_of
from .marking import MOST_GAIN, marks_for
from .refining import evenly_refined, refined
from .rounds import MOST_WATCHES, WATCHES, Round, restored_round
from .start import coefficient_planes, first_degree, first_mesh
from .stopping import ERRATIC, Stopping
from .trial import Trial

# Shares of the accuracy: for the indicators, for the error in space that is accepted, and for that in time.
_TARGET, _ACCEPTED, _IN_TIME = 0.4, 0.9, 1 / 30
# A round is checked if its indicators are within this factor of their target.
_NEAR_TARGET = 1.5
# At first, an oscillation up to this relative size is taken for one that only the mesh has.
_FAINT = 0.03


class MeshSearch:
    """Finds a mesh and a degree on which a goal is met, from a given mesh. All ranks use it together."""

    def __init__(self, goal: Goal, start: GroupedMesh) -> None:
        if goal.accuracy < FINEST_ACCURACY:
            warn(f"accuracy: rounding allows no less than {FINEST_ACCURACY:g}, which is taken instead")
            goal = goal._replace(accuracy=FINEST_ACCURACY)
        self._goal, self._start, self._target = goal, start, _TARGET * goal.accuracy
        self._stopping = Stopping(goal, start)
        self._first_degree = first_degree(goal, start, self._stopping.most_unknowns)
        # This model is not solved, but shows bad input at once. The one that is accepted gives the warnings.
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            problem = goal.build(start, self._first_degree).problem
        with naming(goal.probes_key):
            self._probes = Probes(problem.V, goal.probes, start.level).points
        self._description = described(problem, goal.settings.end or 1.0)
        self._is_linear = is_absent(self._description.nonlinear)
        self._stopping.allow_for(self._description)
        self._estimator = Estimator(self._description)
        self._survey: Survey | None = None
        self._best: CheckedRun | None = None

    def answer(
        self, announce: Callable[[Round], None] | None = None, resume: dict[str, Any] | None = None
    ) -> Answer:
        """`announce` is told of each round before it starts, and `resume` is the state of such a round."""
        this = self._first_round() if resume is None else restored_round(resume, self._start)
        while True:
            if announce is not None:
                announce(this)
            outcome = self._outcome(this)
            if isinstance(outcome, Answer):
                if self._start.ticks is None:
                    planes = coefficient_planes(self._description, self._goal.settings.end)
                    warn_of_hidden_jumps(outcome.model.domain, planes, self._goal.accuracy)
                return outcome
            this = replace(outcome, number=this.number + 1)

    def _first_round(self) -> Round:
        goal, degree = self._goal, self._first_degree
        return Round(
            domain=first_mesh(goal, self._start, self._description, degree, self._stopping.most_unknowns),
            degree=degree,
            target=self._target,
            tolerance=min(_IN_TIME * goal.accuracy, goal.settings.tolerance or 1.0),
            watches=WATCHES if self._is_linear else MOST_WATCHES,
            negligible=_FAINT,
        )

    def _outcome(self, this: Round) -> Round | Answer:
        """Solve a round. Gives the next one, or the answer if there is to be none."""
        goal, stopping = self._goal, self._stopping
        trial = Trial(goal, this, this.working_tolerance, survey=self._survey)
        self._survey = trial.lasting_survey
        stopping.note(trial.failure)
        if (outcome := self._without_judging(this, trial)) is not None:
            return outcome
        this = replace(this, last_damped=trial.simulation.damped)
        gauge, check = Gauge(trial, self._probes), None
        estimate = self._estimator.estimate(this, indicators_of(gauge))
        if not stopping.mesh_has_failed and self._looks_good(this, estimate):
            if this.is_loose and goal.covers_time and goal.settings.kind != "steady":
                return replace(this, last_error=estimate.error, may_be_last=True)
            check = checked(goal, this, gauge, estimate)
            if check.error <= _ACCEPTED * goal.accuracy:
                return answer_of(check, goal, this.number)
            self._best = _better(self._best, check)
        following = self._following(this, estimate, check)
        if following is not None and stopping.is_too_large(this, following, trial):
            # Halving multiplies the unknowns by up to eight, and one degree more by far less.
            following = self._at_higher_degree(replace(following, domain=this.domain)) or following
        reason = stopping.reason(this, following, trial, estimate, check)
        if following is not None and not reason:
            return following
        check = check or checked(goal, this, gauge, estimate)
        return answer_of(_better(self._best, check), goal, this.number, reason)

    def _without_judging(self, this: Round, trial: Trial) -> Round | Answer | None:
        """What follows a run that says nothing of its mesh's error. None if it does say something."""
        goal, stopping, unchecked = self._goal, self._stopping, CheckedRun(trial, math.nan)
        if stopping.is_erratic:
            return answer_of(unchecked, goal, this.number, ERRATIC)
        if not (stopping.mesh_has_failed or trial.is_judged.any()):
            return answer_of(unchecked, goal, this.number)
        if not trial.has_started:
            finer = self._finer_everywhere(this)
            has_room = finer is not None and not stopping.is_too_large(this, finer, trial)
            return finer if has_room else answer_of(unchecked, goal, this.number)
        # An oscillation that a finer mesh has not halved is the equation's own, and must be followed.
        has_stayed = trial.simulation.damped > this.last_damped / 2
        if has_stayed and min(this.last_damped, this.negligible) > self._target:
            return replace(this, negligible=self._target)
        return None

    def _looks_good(self, this: Round, estimate: Estimate) -> bool:
        """Whether the round is worth the price of a check. A nonlinear equation need not forget an error."""
        between_outputs = 0.0 if self._is_linear else estimate.indicators.l2.total
        suspected = max(estimate.error, between_outputs, estimate.singular_error)
        return suspected <= _NEAR_TARGET * this.target and this.last_damped <= self._target

    def _following(self, this: Round, estimate: Estimate, check: CheckedRun | None) -> Round | None:
        """The next round, or None if the mesh can be made no better."""
        if check is not None:
            # The indicators missed something: a corner's pollution, a quantity, or the time between outputs.
            # Such errors go like the energy, which is the square of what the other indicators measure.
            shortfall = min(check.error / self._target, MOST_GAIN)
            reached = max(estimate.indicators.l2.total, estimate.indicators.probes.total) or math.inf
            this = replace(
                this,
                target=min(this.target, reached) / math.sqrt(shortfall),
                tolerance=this.tolerance / math.sqrt(shortfall),
                watches=min(2 * this.watches, MOST_WATCHES),
            )
        this = replace(this, last_error=(check or estimate).error, may_be_last=False)
        marks = marks_for(estimate, this.target) if this.domain.is_refinable else None
        if marks is None:
            return self._finer_everywhere(this)
        finer = refined(this.domain, marks)
        return None if finer is None else replace(this, domain=finer)

    def _finer_everywhere(self, this: Round) -> Round | None:
        """Cells that cannot be halved one by one get a higher degree first, which costs far less."""
        if not this.domain.is_refinable and (higher := self._at_higher_degree(this)) is not None:
            return higher
        finer = evenly_refined(this.domain)
        return None if finer is None else replace(this, domain=finer)

    def _at_higher_degree(self, this: Round) -> Round | None:
        can_rise = self._goal.degree is None and this.degree < MAX_DEGREE
        return replace(this, degree=this.degree + 1) if can_rise else None


def _better(earlier: CheckedRun | None, later: CheckedRun) -> CheckedRun:
    return earlier if earlier is not None and earlier.error < later.error else later
