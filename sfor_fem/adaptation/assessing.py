"""Solves one round, and checks it against a solve at one degree less."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..analysis.probes import Probes
from ..arrays import Array
from ..control.run import Pause
from ..control.settings import Settings
from ..errors import naming
from ..meshes.domains import Domain
from .indicators import Gauge
from .marking import KINK, CellMarker
from .rounds import Round
from .trial import ModelLike, Trial

# The check's tolerance is this much looser, so that it also shows errors in time at probes and in quantities.
_LOOSER_CHECK = 3
# A round that will not be the last gets the square of the last error for a tolerance, or else this ...
_LOOSEST = 1e-3
# ... provided that this is so many times looser than that of an answer.
_WORTHWHILE = 50
# Rounding allows no tighter one.
_TIGHTEST = 1e-13
# The error that is foretold for the higher degree gets this margin, and is at least this share of the other.
_MARGIN, _LEAST_SHARE = 2, 0.5
# Watched times lie off the round ones, at which a standing wave may be flat.
_OFF_BEAT = 0.618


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


class CheckedRun(NamedTuple):
    """A run, with the error in space that its check gives, and what has that error."""

    trial: Trial
    error: float
    place: str = ""
    vanishing: Sequence[str] = ()
    initial_error: float = 0.0


class Assessor:
    """The arguments are those of `MeshSearch`."""

    def __init__(
        self,
        build: Callable[[Domain, int], ModelLike],
        goal: Goal,
        settings: Settings,
        times: Array,
        pause: Pause,
    ) -> None:
        self._build, self._goal, self._settings = build, goal, settings
        self._times, self._pause = times, pause
        self._survey: Any = None

    def first_model(self, start: Domain, degree: int) -> ModelLike:
        """It is not solved, but shows bad input at once."""
        with warnings.catch_warnings():
            # The model that is accepted in the end gives its own.
            warnings.simplefilter("ignore", UserWarning)
            model = self._build(start, degree)
        with naming(self._goal.probes_key):
            self._probes = Probes(model.problem.V, self._goal.probes, start.level).points
        return model

    def _tolerance(self, this: Round) -> float:
        last_error = math.inf if this.last_error is None else this.last_error
        enough = min(last_error**2, _LOOSEST)
        return max(enough if enough > _WORTHWHILE * this.tolerance else this.tolerance, _TIGHTEST)

    def is_tight(self, this: Round) -> bool:
        """Whether the round's tolerance in time is fit for an answer."""
        is_free = not self._goal.covers_time or self._settings.kind == "steady"
        return is_free or self._tolerance(this) <= max(this.tolerance, _TIGHTEST)

    def solved(self, this: Round) -> tuple[Trial, Gauge | None]:
        """The run at the higher degree, and its gauge if it has got anywhere."""
        trial = self._trial(this, this.degree, self._tolerance(this))
        return trial, Gauge(trial, self._probes) if trial.has_started else None

    def checked(self, this: Round, trial: Trial, gauge: Gauge, marker: CellMarker) -> CheckedRun:
        """`marker` has seen the indicators of this round."""
        # On steps of its own, the check would measure the error in time that the user has allowed.
        schedule = None if self._goal.covers_time else getattr(trial.simulation, "schedule", None)
        lower = self._trial(this, this.degree - 1, _LOOSER_CHECK * self._tolerance(this), schedule)
        answer = trial if self._goal.degree is None else lower
        if lower.is_judged.sum() < trial.is_judged.sum():
            return CheckedRun(answer, 1.0, "the last outputs")
        distance, place = gauge.distance(lower)
        decay = marker.decay(distance)
        left = distance * _MARGIN * decay / (1 - decay)
        error = max(left, _LEAST_SHARE * distance) if answer is trial else left + distance
        error, place = max(
            (error, place), (answer.simulation.damped, "an oscillation"), (marker.kink_error, KINK)
        )
        return CheckedRun(answer, error, place, gauge.vanishing, gauge.initial_error)

    def _trial(self, this: Round, degree: int, tolerance: float, schedule: Any = None) -> Trial:
        settings = replace(self._settings, tolerance=tolerance) if self._goal.covers_time else self._settings
        shares = (np.arange(1, this.watches) + _OFF_BEAT) / this.watches
        watched = self._times[-1] * shares if settings.kind == "time" else np.empty(0)
        negligible = this.negligible if self._goal.covers_time else 0.0
        known = {"survey": self._survey, "schedule": schedule, "negligible": negligible}
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            model = self._build(this.domain, degree)
            trial = Trial(model, settings, self._times, watched, self._pause, **known)
        trial.warnings, survey = caught, trial.simulation.survey
        # What was found by sampling the data depends on the mesh.
        self._survey = survey if survey is not None and survey.resolution is None else None
        return trial
