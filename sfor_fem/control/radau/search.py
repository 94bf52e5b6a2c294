"""Meets a tolerance by Radau's method: one adaptive run, and a tighter one if its check finds it wanting."""

import itertools
import math
import warnings
from contextlib import suppress
from dataclasses import asdict, dataclass, replace

import numpy as np

from ...arrays import Array
from ...engines.base import Engine
from ...engines.krylov.modal import ModalEngine
from ...engines.krylov.reduction import Trajectory
from ...errors import SolveError
from ...spatial.discretisation import Discretisation
from ...temporal.grids import Grid
from ...temporal.survey import Survey
from ..dynamics import dynamics_of
from ..march import State, prefixed, under
from ..rough_data import rough_factors
from ..run import Pause, Progress
from ..search import Search
from .adaptive import MOST_STEPS, VANISHING, AdaptiveRun
from .outputs import CheckedOutputs
from .rough_steps import RoughControl
from .step_control import StepControl
from .steps import RadauMarch, RadauSchedule

# The measured error must be this far inside the tolerance, because the check has an error too.
_SAFETY = 2.5
# A front that moves across cells leaves faint kinks in time, on which the check is not much the better run.
_SAFETY_FOR_MOVING_DATA = 6.0
# The kernels and the iteration are this much more accurate than the steps aim to be.
_ACCURACY_SHARE = 0.01
_COARSEST_ACCURACY, _FINEST_ACCURACY = 1e-5, 1e-14
# The number of stages for tolerances down to each of these. More stages pay only for more digits.
_STAGES = ((3e-4, 3), (3e-7, 5), (0.0, 7))
# A further run aims at this share of the tolerance, and tightens its steps within these factors.
_AIM, _LEAST_TIGHTENING, _MOST_TIGHTENING = 0.1, 0.2, 1e-4
# Steps cannot aim lower than this, for the rounding of their estimates.
_TIGHTEST = 2e-14
_MOST_RUNS = 6
# Two runs may agree better than this by chance, but neither is more accurate.
_ROUNDING = 1e-15
# An error that is this small is rounding if so many tighter runs fail to halve it. One alone may be bad luck.
_MAY_BE_ROUNDING, _MOST_STALLS = 1e-7, 2
# The first look starts at this share of the first output time, and its steps grow by this factor.
_FIRST_SHARE, _FIRST_GROWTH = 0.01, 3.0
# Long first steps can lead a nonlinear equation to false roots, so it starts at this share instead.
_NONLINEAR_FIRST_SHARE = 1e-6
# It is rough, so only this share of the size that it finds is relied on.
_TRUSTED_SHARE = 0.5


@dataclass
class _Attempt:
    """What a run aims at, and what is known from the runs before it."""

    target: float
    least_scales: list[float]
    earlier_runs: int = 0
    earlier_error: float = math.inf
    stalls: int = 0


class RadauSearch(Search):
    """Without `times`, the tolerance holds at every time, and no outputs are kept.

    Attributes:
        scales: The largest norm of each field in the last run, or 0 for one that is only rounding.
    """

    def __init__(
        self,
        space: Discretisation,
        survey: Survey,
        times: Array | None,
        tolerance: float,
        *,
        with_terms: bool = False,
    ) -> None:
        self._space, self._survey, self._times, self._tolerance = space, survey, times, tolerance
        self._with_terms = with_terms
        self._stops = np.union1d([] if times is None else times, [space.end])
        self.scales = np.zeros(len(space.description.fields))
        self._dynamics = dynamics_of(space)
        has_moving_data = space.load.others or space.boundary.values.others
        self._safety = _SAFETY_FOR_MOVING_DATA if has_moving_data else _SAFETY
        self._attempt: _Attempt | None = None
        self._run: AdaptiveRun | None = None
        self._pending: State | None = None

    def first_schedule(self) -> RadauSchedule:
        end, points = self._space.end, []
        share = _FIRST_SHARE if self._space.nonlinear is None else _NONLINEAR_FIRST_SHARE
        edges, outputs = [0.0, *self._survey.breaks, end], self._stops
        for anchor, stop in itertools.pairwise(edges):
            first = share * (min(outputs[outputs > anchor * (1 + 1e-12)].min(initial=end), stop) - anchor)
            offset = 0.0
            while offset < (stop - anchor) * (1 - 1e-12):
                points.append((anchor, offset))
                offset += min(_FIRST_GROWTH * offset or first, self._survey.safe_step(anchor + offset))
                if len(points) > MOST_STEPS:
                    raise SolveError(
                        f"tolerance: the data alone need more than the limit of {MOST_STEPS:,} steps"
                    )
        anchors, offsets = np.array([*points, (edges[-2], end - edges[-2])]).T
        return RadauSchedule(Grid(anchors, offsets, end), _STAGES[0][1], _COARSEST_ACCURACY)

    def outputs(self, engine: Engine, pause: Pause) -> Trajectory:
        self.schedule = None
        if self._pending is None:
            self._attempt = self._run = None
            self._attempt = _Attempt(max(self._tolerance, _TIGHTEST), self._first_scales(engine, pause))
        while True:
            run, failure, error = self._start(engine), None, math.inf
            try:
                if run.finish(pause, has_history=not isinstance(engine, ModalEngine)):
                    error = self._error(run).max(initial=0.0)
            except SolveError as stop:
                # The largest norm is then that until each output.
                failure, error = stop, self._error(run, until_then=True).max(initial=0.0)
            self.total_steps += run.attempts
            if failure is not None and self._forget_false_scales(run):
                continue
            if self._safety * error <= self._tolerance or not self._tighten(run, error, failure):
                return self._concluded(engine, run, float(error), failure)

    def _first_scales(self, engine: Engine, pause: Pause) -> list[float]:
        """How large each field will be, where its initial value cannot tell."""
        (sizes,) = engine.norms(engine.value[None])
        space = self._space
        if (
            sizes.all()
            and not space.description.starts_from_point
            and not (space.load.products or space.load.others)
            and space.boundary.values.is_constant
        ):
            return [0.0] * len(sizes)
        # Newton's full method on such long steps could cost more than the whole search.
        march, norms = RadauMarch(engine, self.first_schedule(), persistent=False), []
        with suppress(SolveError):
            while march.step < len(march.grid):
                pause(Progress(0, 0.0, has_history=False))
                march.advance()
                norms.append(engine.norms(march.fields()[0][None])[0])
        self.total_steps += march.step
        # Before a failure the sizes are inflated, and a field without a derivative may be so at first.
        trusted = np.reshape(norms[: None if march.step == len(march.grid) else -1], (-1, len(sizes)))
        trusted[: len(trusted) // 2, [field.order <= 0 for field in space.description.fields]] = 0
        if space.description.starts_from_point:
            trusted = trusted[march.grid.times[1 : len(trusted) + 1] >= self._stops[self._stops > 0][0]]
        return (_TRUSTED_SHARE * trusted.max(axis=0, initial=0.0)).tolist()

    def _schedule_of(self, target: float) -> tuple[int, float]:
        stages = next(count for lowest, count in _STAGES if target > lowest)
        return stages, float(np.clip(_ACCURACY_SHARE * target, _FINEST_ACCURACY, _COARSEST_ACCURACY))

    def _start(self, engine: Engine) -> AdaptiveRun:
        attempt = self._attempt
        assert attempt is not None
        stages, accuracy = self._schedule_of(attempt.target)
        # A run that missed may have counted on too much being forgotten.
        dynamics = self._dynamics._replace(is_dissipative=False) if attempt.earlier_runs else self._dynamics
        tightening = min(attempt.target / self._tolerance, 1.0)
        # A wave turns a pulse's impulse into an error that no estimate on the pulse's own steps shows.
        survey = replace(self._survey, limits=tightening ** (1 / (2 * stages)) * self._survey.limits)
        basics = (
            survey,
            self._stops,
            dynamics,
            stages + 1,
            attempt.target,
            self._times is None,
            self._with_terms,
        )
        control = StepControl(*basics)
        # The mixed engine assembles its operators at each stage, so it cannot average them.
        if factors := rough_factors(self._space, coefficients=engine.name != "mixed"):
            control = RoughControl(*basics, engine=engine, factors=factors, tightening=tightening)
        self._run = None
        outputs = CheckedOutputs(engine, self._times, with_terms=self._with_terms)
        run = AdaptiveRun(engine, control, outputs, stages, accuracy, np.array(attempt.least_scales))
        if self._pending is not None:
            run.restore(self._pending)
        self._run, self._pending = run, None
        return run

    def _error(self, run: AdaptiveRun, *, until_then: bool = False) -> Array:
        """The relative error at each output."""
        errors = run.outputs.errors(VANISHING * run.noise, until_then=until_then)
        return np.maximum(errors, max(run.control.unresolved, _ROUNDING * run.peaks.any()))

    def _forget_false_scales(self, run: AdaptiveRun) -> bool:
        """Whether the first look overrated a field, so that the steps may have failed for being careless."""
        attempt = self._attempt
        assert attempt is not None
        if not (np.array(attempt.least_scales) > run.peaks).any() or attempt.earlier_runs:
            return False
        self._attempt = _Attempt(attempt.target, [0.0] * len(run.peaks), earlier_runs=1)
        return True

    def _tighten(self, run: AdaptiveRun, error: float, failure: SolveError | None) -> bool:
        """Prepare a further run, unless that would be in vain."""
        attempt = self._attempt
        assert attempt is not None
        stalls = attempt.stalls + (attempt.earlier_error / 2 < error < _MAY_BE_ROUNDING)
        has_stalled = stalls == _MOST_STALLS
        is_too_long = failure is not None and failure.time is None
        if (
            has_stalled
            or is_too_long
            or attempt.target <= _TIGHTEST
            or attempt.earlier_runs + 1 == _MOST_RUNS
        ):
            return False
        factor = np.clip(_AIM * self._tolerance / error, _MOST_TIGHTENING, _LEAST_TIGHTENING)
        scales = (
            np.minimum(attempt.least_scales, run.peaks)
            if error < math.inf
            else np.array(attempt.least_scales)
        )
        target = max(float(factor) * attempt.target, _TIGHTEST)
        self._attempt = _Attempt(target, scales.tolist(), attempt.earlier_runs + 1, error, stalls)
        return True

    def _concluded(
        self, engine: Engine, run: AdaptiveRun, error: float, failure: SolveError | None
    ) -> Trajectory:
        assert self._attempt is not None
        rows, tolerance = run.outputs.stacked(), self._tolerance
        self.scales = run.peaks * (run.peaks > VANISHING * run.noise)
        self._run = None
        if failure is None and error <= max(tolerance, _MAY_BE_ROUNDING):
            if error > tolerance:
                warnings.warn(
                    f"tolerance: rounding keeps {tolerance:g} from being met; {error:.1e} was reached",
                    stacklevel=2,
                )
            self.schedule = RadauSchedule(run.control.grid(), *self._schedule_of(self._attempt.target))
            self.error_estimate = error
            return self._trajectory(rows)
        errors = self._error(run, until_then=True)
        kept = int(np.argmax(np.append(errors > tolerance, True)))
        self.error_estimate = float(errors[:kept].max()) if kept else None
        reached = (
            f"the best estimate reached is {error:.2e}" if error < math.inf else "runs on it part completely"
        )
        return self._trajectory(
            rows[:kept], failure or SolveError(f"tolerance: {tolerance:g} cannot be met; {reached}")
        )

    def _trajectory(self, rows: Array, failure: SolveError | None = None) -> Trajectory:
        trajectory = Trajectory(rows[:, 0], failure)
        return trajectory._replace(terms=rows[:, 1:]) if self._with_terms else trajectory

    def state(self) -> State:
        facts: dict = {"total_steps": self.total_steps, "scales": self.scales.tolist()}
        if isinstance(self.schedule, RadauSchedule):
            grid, stages, accuracy = self.schedule
            accepted = [grid.anchors.tolist(), grid.offsets.tolist(), stages, accuracy, self.error_estimate]
            return State({**facts, "accepted": accepted}, {})
        run = self._pending or (self._run.state() if self._run is not None else None)
        if self._attempt is None or run is None:
            return State(facts, {})
        return State(
            {**facts, "attempt": asdict(self._attempt), "run": run.facts}, prefixed("run", run.vectors)
        )

    def restore(self, state: State) -> None:
        facts = state.facts
        self.total_steps = facts["total_steps"]
        self.scales = np.array(facts.get("scales", self.scales))
        if "accepted" in facts:
            anchors, offsets, stages, accuracy, self.error_estimate = facts["accepted"]
            self.schedule = RadauSchedule(
                Grid(np.array(anchors), np.array(offsets), self._space.end), stages, accuracy
            )
        elif "outputs" in facts.get("run", ()):
            self._attempt, self._pending = (
                _Attempt(**facts["attempt"]),
                State(facts["run"], under("run", state.vectors)),
            )
