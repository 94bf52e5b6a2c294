"""Solve, estimate, mark and refine, until two degrees agree on everything that is reported."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..analysis.probes import Probes
from ..arrays import Array
from ..control.horizon import described
from ..control.run import Output, Pause
from ..control.settings import Settings
from ..control.simulating import AnySimulation
from ..errors import SolveError, naming
from ..limits import MAX_DEGREE, MAX_DENSE_UNKNOWNS
from ..meshes.cleaning import CleanMesh
from ..meshes.distribution import gathered
from ..meshes.domains import Domain
from ..model.conditions import is_absent
from ..model.space_derivatives import space_derivatives_in
from .indicators import Distance, Gauge, Indicators
from .marking import MOST_GAIN, Marker
from .refining import refined
from .rounds import MOST_WATCHES, WATCHES, Round, restored_round
from .start import first_degree, first_mesh
from .stopping import Stopping
from .trial import Model, Trial

# Shares of the accuracy: for the indicators, for the estimate in space, and for the tolerance in time.
_TARGET, _ACCEPTED, _IN_TIME = 0.4, 0.9, 1 / 30
# A round is checked if its indicators are within this factor of their target.
_NEAR_TARGET = 1.5
# The error that is foretold for the higher degree gets this margin, and is at least this share of the other.
_MARGIN, _LEAST_SHARE = 2, 0.5
# No error is taken to fall more slowly with the degree than by this factor.
_SLOWEST_DECAY = 0.95
# The check's tolerance is this much looser, so that it also shows errors in time at probes and in quantities.
_LOOSER_CHECK = 3
# A round that cannot be the last needs a tolerance of only this share of the last error, or else this.
_BESIDE_LAST_ERROR, _LOOSEST = 1e-5, 1e-4
# Below this tolerance a failure to meet it is taken for rounding, and it is loosened by this factor.
_NEAR_ROUNDING, _LOOSENING = 1e-8, 30


class Goal(NamedTuple):
    """What is asked for.

    Attributes:
        degree: That of the answer, if the user has fixed it.
        probes: The points, as typed.
        covers_time: False if the settings' own steps or tolerance are to stand.
        probes_key: What messages call the probes.
    """

    accuracy: float
    degree: int | None = None
    probes: Sequence[Sequence[float]] = ()
    covers_time: bool = True
    probes_key: str = "probes"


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


class Verdict(NamedTuple):
    """A run, with the error in space that its check gives, and what has that error."""

    trial: Trial
    error: float
    place: str


class MeshSearch:
    """Finds a mesh and a degree on which a model meets an accuracy. All ranks use it together.

    Args:
        build: Makes the model on a domain, at a degree.
        goal: What is asked for.
        settings: How each round is solved. Its tolerance is a bound on those of the answer.
        times: The output times, or frequencies.
        pause: Called between the steps of each solve.
    """

    def __init__(
        self,
        build: Callable[[Domain, int], Model],
        goal: Goal,
        settings: Settings,
        times: Array,
        pause: Pause = lambda _: None,
    ) -> None:
        self._build, self._goal, self._settings, self._times, self._pause = (
            build,
            goal,
            settings,
            times,
            pause,
        )
        self._marker, self._known = Marker(), dict[str, Any]()
        self._probes: Array | None = None
        self._least_tolerance = 0.0

    def answer(
        self,
        start: Domain,
        announce: Callable[[Round], None] = lambda _: None,
        resume: dict[str, Any] | None = None,
    ) -> Answer:
        """`announce` is told of each round before it starts, and `resume` is the state of such a round."""
        stopping = Stopping(start, self._goal.accuracy, len(self._times))
        this = self._first_round(start, stopping) if resume is None else restored_round(resume, start)
        verdicts: list[Verdict] = []
        while True:
            announce(this)
            trial, tolerance = self._main_trial(this)
            is_sound = stopping.is_sound(trial.failure)
            if is_sound and trial.failure is not None and not trial.is_judged.any():
                return self._answer(Verdict(trial, math.nan, ""), this)
            gauge = Gauge(trial, self._probe_points(trial.model))
            indicators, verdict = gauge.indicators(), None
            whole = gathered(this.domain) if this.domain.is_refinable else None
            if whole is not None:
                self._marker.observe(whole, this.domain.ticks, indicators, this.degree)
            suspected = max(indicators.error, self._marker.singular_error)
            if this.watches == MOST_WATCHES:
                suspected = max(suspected, indicators.l2.total)
            looks_good = is_sound and suspected <= _NEAR_TARGET * this.target
            if looks_good and tolerance <= max(this.tolerance, self._least_tolerance):
                verdict = self._checked(this, trial, gauge, indicators.decay, tolerance)
                if verdict.error <= _ACCEPTED * self._goal.accuracy:
                    return self._answer(verdict, this, gauge)
                verdicts = [min([*verdicts, verdict], key=lambda each: each.error)]
            following = self._following(
                this, whole, indicators, verdict, is_sound=is_sound, looks_good=looks_good
            )
            reason = stopping.reason(this, following, trial, indicators, verdict and verdict.error)
            if reason or following is None:
                verdicts.append(verdict or self._checked(this, trial, gauge, indicators.decay, tolerance))
                return self._answer(min(verdicts, key=lambda each: each.error), this, gauge, reason)
            this = following

    def _first_round(self, start: Domain, stopping: Stopping) -> Round:
        accuracy, fixed = self._goal.accuracy, self._goal.degree
        degree = first_degree(accuracy, start, stopping.most_unknowns) if fixed is None else fixed + 1
        with warnings.catch_warnings():
            # The model that is accepted in the end gives its own.
            warnings.simplefilter("ignore", UserWarning)
            model = self._build(start, degree)
        self._probe_points(model)
        description = described(model.problem, self._settings.end or 1.0)
        if any(
            map(space_derivatives_in, [description.stiffness, *(term.form for term in description.terms)])
        ):
            stopping.most_unknowns = MAX_DENSE_UNKNOWNS
        domain = first_mesh(start, description, degree, self._settings.end, accuracy, stopping.most_unknowns)
        tolerance = min(_IN_TIME * accuracy, self._settings.tolerance or 1.0)
        is_linear = is_absent(description.nonlinear)
        return Round(domain, degree, _TARGET * accuracy, tolerance, WATCHES if is_linear else MOST_WATCHES)

    def _main_trial(self, this: Round) -> tuple[Trial, float]:
        """The run at the higher degree, and its tolerance."""
        enough = min(
            _BESIDE_LAST_ERROR * (math.inf if this.last_error is None else this.last_error), _LOOSEST
        )
        while True:
            tolerance = max(this.tolerance, enough * self._goal.covers_time, self._least_tolerance)
            trial = self._trial(this, this.degree, tolerance)
            is_rounding = str(trial.failure).startswith("tolerance:") and tolerance < _NEAR_ROUNDING
            if not (is_rounding and self._goal.covers_time):
                return trial, tolerance
            self._least_tolerance = _LOOSENING * tolerance

    def _trial(self, this: Round, degree: int, tolerance: float, **known: Any) -> Trial:
        settings = replace(self._settings, tolerance=tolerance) if self._goal.covers_time else self._settings
        # They shift from round to round, so that a front is seen all along its path.
        shares = (np.arange(this.watches) + (this.number * 0.618) % 1) / this.watches
        watched = self._times[-1] * shares[1:] if settings.kind == "time" else np.empty(0)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            model = self._build(this.domain, degree)
        trial = Trial(model, settings, self._times, watched, self._pause, **self._known, **known)
        trial.warnings[:0] = caught
        survey = trial.simulation.survey
        # What was found by sampling the data depends on the mesh.
        self._known = {"survey": survey} if survey is not None and survey.resolution is None else {}
        return trial

    def _probe_points(self, model: Model) -> Array:
        if self._probes is None:
            with naming(self._goal.probes_key):
                self._probes = Probes(model.problem.V, self._goal.probes, model.domain.level).points
        return self._probes

    def _checked(self, this: Round, trial: Trial, gauge: Gauge, decay: float, tolerance: float) -> Verdict:
        """Solve at one degree less. The distance is about the error of that run, and bounds the other's."""
        # On steps of its own, the check would measure the error in time that the user has allowed.
        steps = None if self._goal.covers_time else getattr(trial.simulation, "schedule", None)
        known = {} if steps is None else {"schedule": steps}
        lower = self._trial(this, this.degree - 1, _LOOSER_CHECK * tolerance, **known)
        if lower.is_judged.sum() < trial.is_judged.sum():
            return Verdict(trial if self._goal.degree is None else lower, 1.0, "the last outputs")
        distance: Distance = gauge.distance(lower)
        # At a singular point the error goes like (h / degree²)^order, so one degree more gains little.
        at_points = (1 - 1 / this.degree) ** (2 * self._marker.slowest_order)
        decay = min(max(decay, at_points), _SLOWEST_DECAY)
        left = distance.error * _MARGIN * decay / (1 - decay)
        if self._goal.degree is None:
            return Verdict(trial, max(left, _LEAST_SHARE * distance.error), distance.place)
        return Verdict(lower, left + distance.error, distance.place)

    def _following(
        self,
        this: Round,
        whole: CleanMesh | None,
        indicators: Indicators,
        verdict: Verdict | None,
        *,
        is_sound: bool,
        looks_good: bool,
    ) -> Round | None:
        """The next round, or None if the mesh can be made no better."""
        error = indicators.error if verdict is None else verdict.error
        following = replace(this, number=this.number + 1, last_error=error)
        if looks_good and verdict is None:
            return following
        shortfall = 1.0
        if verdict is not None or not is_sound:
            # The indicators missed something: a corner's pollution, a quantity, or the time between outputs.
            shortfall = min(error / (_TARGET * self._goal.accuracy), MOST_GAIN) if is_sound else 4.0
            # Such errors go like the energy, which is the square of what the other indicators measure.
            local = min(this.target, max(indicators.l2.total, indicators.probes.total))
            watches = min(2 * this.watches, MOST_WATCHES)
            following = replace(
                following, target=local / math.sqrt(shortfall) or this.target, watches=watches
            )
        if verdict is not None:
            following = replace(following, tolerance=this.tolerance / math.sqrt(shortfall))
        domain = this.domain
        if whole is None:
            can_rise = self._goal.degree is None and this.degree < MAX_DEGREE
            return replace(following, degree=this.degree + 1) if can_rise else None
        marks = self._marker.marks(following.target, shortfall)
        if not marks.cells.any() and not marks.points:
            marks.cells[:] = True
        finer = refined(domain, whole, marks)
        return finer and replace(following, domain=finer)

    def _answer(self, verdict: Verdict, last: Round, gauge: Gauge | None = None, reason: str = "") -> Answer:
        trial, accuracy = verdict.trial, self._goal.accuracy
        for text, category in dict.fromkeys((str(each.message), each.category) for each in trial.warnings):
            warnings.warn(text, category, stacklevel=4)
        for name in gauge.vanishing if gauge else ():
            message = (
                f"accuracy: {name} is no larger than the rounding of the other fields, and is not judged"
            )
            warnings.warn(message, stacklevel=4)
        in_time = (trial.simulation.error_estimate or 0.0) * self._goal.covers_time
        if trial.failure is None and verdict.error + in_time > accuracy:
            reason = reason or "rounding allows no tighter tolerance in time"
            place = f", in {verdict.place}" if verdict.error > in_time else ""
            reached = f"the error is about {verdict.error + in_time:.1e}{place}"
            warnings.warn(f"accuracy: {accuracy:g} was not reached; {reached}, and {reason}", stacklevel=4)
        estimate = None if math.isnan(verdict.error) else verdict.error
        return Answer(trial.model, trial.simulation, trial.outputs, estimate, last.number, trial.failure)
