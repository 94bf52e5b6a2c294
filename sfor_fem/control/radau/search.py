"""Meets a tolerance by Radau's method: one adaptive run, and a tighter one if its check finds it wanting."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...engines.base import Engine
from ...engines.krylov.modal import ModalEngine
from ...engines.krylov.reduction import Trajectory
from ...errors import SolveError, warn
from ...spatial.discretisation import Discretisation
from ...temporal.grids import Grid
from ...temporal.survey import Survey
from ..dynamics import dynamics_of
from ..march import State, prefixed, under
from ..rough_data import rough_factors
from ..run import Pause
from ..search import Search
from .adaptive import AdaptiveRun, Aim
from .allowance import Allowance
from .endings import Stuck
from .first_look import first_schedule, least_scales
from .judge import RINGING_MARGIN, VANISHING
from .outputs import CheckedOutputs
from .rough_steps import NoisyTables
from .step_control import StepControl
from .steps import RadauSchedule

# The measured error must be this far inside the tolerance, because the check has an error too.
_SAFETY = 2.5
# A front that moves across cells leaves faint kinks in time, on which the check is not much the better run.
_SAFETY_FOR_MOVING_DATA = 6.0
# A further run aims at this share of the tolerance, and tightens its steps within these factors.
_AIM, _LEAST_TIGHTENING, _MOST_TIGHTENING = 0.1, 0.2, 1e-4
# Steps cannot aim lower than this, for the rounding of their estimates.
_TIGHTEST = 2e-14
_MOST_RUNS = 6
# Two runs may agree better than this by chance, but neither is more accurate.
_ROUNDING = 1e-15
# An error that is this small is rounding if so many tighter runs fail to halve it. One alone may be bad luck.
_MAY_BE_ROUNDING, _MOST_STALLS = 1e-7, 2
# Runs that differ by this share of the solution say nothing about it, as in chaos.
_PARTED = 0.1
# A run may end early for its own errors. A tighter one must end within this share of that time to confirm it.
_SAME_END = 0.01


class _Outcome(NamedTuple):
    """The error of a run's outputs, when it ended early, and whether it missed a regrowth."""

    error: float
    ended: float | None
    has_regrown: bool = False


class RadauSearch(Search):
    """Without `times`, the tolerance holds at every time, and no outputs are kept.

    An oscillation that holds the steps back is damped away if its relative size is below `negligible`.

    Attributes:
        scales: The largest norm of each field in the last run, or 0 for one that is only rounding.
        damped: The relative size of such an oscillation. `error_estimate` may reach it.
    """

    def __init__(
        self,
        space: Discretisation,
        survey: Survey,
        times: Array | None,
        tolerance: float,
        *,
        with_terms: bool = False,
        negligible: float = 0.0,
    ) -> None:
        self._space, self._survey, self._times, self._tolerance = space, survey, times, tolerance
        self._with_terms, self._negligible = with_terms, negligible
        self._stops = np.union1d([] if times is None else times, [space.end])
        self.scales, self.damped = np.zeros(len(space.description.fields)), 0.0
        self._dynamics = dynamics_of(space)
        has_moving_data = space.load.others or space.boundary.values.others
        self._safety = _SAFETY_FOR_MOVING_DATA if has_moving_data else _SAFETY
        self._aim = Aim(max(tolerance, _TIGHTEST), [], negligible=negligible)
        self._earlier: list[_Outcome] = []
        self._run: AdaptiveRun | None = None
        self._pending: State | None = None

    def first_schedule(self) -> RadauSchedule:
        return first_schedule(self._space, self._survey, self._stops)

    def outputs(self, engine: Engine, pause: Pause) -> Trajectory:
        self.schedule = None
        if self._pending is None:
            self._run, self._earlier = None, []
            scales, steps = least_scales(engine, self._survey, self._stops, pause)
            self._aim = Aim(max(self._tolerance, _TIGHTEST), scales, negligible=self._negligible)
            self.total_steps += steps
        while True:
            run, failure = self._start(engine), None
            try:
                run.finish(pause, has_history=not isinstance(engine, ModalEngine))
            except SolveError as stop:
                failure = stop
            error = float(self._errors(run, until_then=failure is not None).max(initial=0.0))
            self.total_steps += run.attempts
            # The two runs damp an oscillation at different rates, so its size bounds how well they agree.
            is_ringing = self._tolerance < self._safety * error <= self._safety * RINGING_MARGIN * run.damped
            self.damped, self._run = max(run.damped, error if is_ringing else 0.0), None
            outcome = _Outcome(
                error, None if failure is None else failure.time, bool(run.regrowth.missed.any())
            )
            if self._is_final(outcome, failure) or run.has_regrown_from_rounding:
                return self._concluded(run, outcome, failure)
            self._tighten(run, outcome)

    def _start(self, engine: Engine) -> AdaptiveRun:
        aim, space = self._aim, self._space
        # A wave turns a pulse's impulse into an error that no estimate on the pulse's own steps shows.
        survey = self._survey.tightened(aim.tightening ** (1 / (2 * aim.stages)))
        allowance = Allowance(
            aim.target, self._dynamics, survey.singular, space.end, self._times is None, self._with_terms
        )
        # The mixed engine assembles its operators at each stage, so it cannot average them.
        factors = rough_factors(space, coefficients=engine.name != "mixed")
        tables = NoisyTables(factors, space, allowance, aim.stages) if factors else None
        control = StepControl(survey, self._stops, allowance, aim.stages + 1, tables)
        run = AdaptiveRun(
            engine, control, CheckedOutputs(engine, self._times, with_terms=self._with_terms), aim
        )
        if self._pending is not None:
            run.restore(self._pending)
        self._run, self._pending = run, None
        return run

    def _errors(self, run: AdaptiveRun, *, until_then: bool = False) -> Array:
        """The relative error at each output. With `until_then`, the largest norms are those up to each."""
        floors = VANISHING * run.noise
        least = max(run.control.unresolved, _ROUNDING * run.peaks.any())
        if not until_then:
            unseen = np.minimum(run.unseen_errors, run.peaks) / np.where(
                run.peaks > floors, run.peaks, np.inf
            )
            least = max(least, unseen.max())
        return np.maximum(run.outputs.errors(floors, until_then=until_then), least)

    def _is_final(self, outcome: _Outcome, failure: SolveError | None) -> bool:
        """Whether a run is good enough, or a further one would be in vain."""
        last_end = self._earlier[-1].ended if self._earlier else None
        is_confirmed = not outcome.ended or isinstance(failure, Stuck)
        is_confirmed |= math.isclose(outcome.ended or 0.0, last_end or 0.0, rel_tol=_SAME_END)
        if is_confirmed and outcome.error <= max(self._tolerance / self._safety, self.damped):
            return True
        is_too_long = failure is not None and failure.time is None
        return is_too_long or self._is_at_rounding(outcome.error) or len(self._earlier) + 1 == _MOST_RUNS

    def _is_at_rounding(self, error: float) -> bool:
        errors = [*(earlier.error for earlier in self._earlier), error]
        stalls = sum(before / 2 < after < _MAY_BE_ROUNDING for before, after in itertools.pairwise(errors))
        return stalls >= _MOST_STALLS or self._aim.target <= _TIGHTEST

    def _tighten(self, run: AdaptiveRun, outcome: _Outcome) -> None:
        aim = self._aim
        # The next run knows the sizes, which may be tightening enough.
        error = max(outcome.error / run.overrating, _ROUNDING)
        factor = min(
            max(_AIM * max(self._tolerance, self.damped) / error, _MOST_TIGHTENING), _LEAST_TIGHTENING
        )
        # One that ended early, or whose runs parted, may have grown far beyond them.
        is_sound = not outcome.ended and outcome.error < _PARTED
        scales = run.peaks if is_sound else np.minimum(aim.least_scales, run.peaks)
        self._aim = Aim(
            max(factor * aim.target, _TIGHTEST), scales.tolist(), factor * aim.tightening, aim.negligible
        )
        self._earlier.append(outcome)

    def _concluded(self, run: AdaptiveRun, outcome: _Outcome, failure: SolveError | None) -> Trajectory:
        rows, tolerance = run.outputs.stacked(), max(self._tolerance, self.damped)
        self.scales = run.peaks * (run.peaks > VANISHING * run.noise)
        error, has_regrown = outcome.error, any(each.has_regrown for each in (*self._earlier, outcome))
        is_rounding = has_regrown or (self._is_at_rounding(error) and error < _PARTED)
        if failure is None and (error <= tolerance or is_rounding):
            if error > tolerance:
                cause = ", since a field comes to rest and then grows again" if has_regrown else ""
                message = f"rounding keeps {tolerance:g} from being met{cause}; {error:.1e} was reached"
                warn(f"tolerance: {message}")
            self.schedule = run.schedule
            self.error_estimate = error
            return self._trajectory(rows)
        errors = self._errors(run, until_then=failure is not None)
        kept = int(np.argmax(np.append(errors > tolerance, True)))
        self.error_estimate = float(errors[:kept].max()) if kept else None
        message = f"tolerance: {tolerance:g} cannot be met; the best estimate reached is {error:.2e}"
        return self._trajectory(rows[:kept], failure or SolveError(message))

    def _trajectory(self, rows: Array, failure: SolveError | None = None) -> Trajectory:
        return Trajectory(rows[:, 0], failure, rows[:, 1:] if self._with_terms else None)

    def state(self) -> State:
        facts: dict = {"total_steps": self.total_steps, "scales": self.scales.tolist(), "damped": self.damped}
        if isinstance(self.schedule, RadauSchedule):
            grid, stages, accuracy, facts["crosses_jumps"] = self.schedule
            accepted = [grid.anchors.tolist(), grid.offsets.tolist(), stages, accuracy, self.error_estimate]
            return State({**facts, "accepted": accepted}, {})
        run = self._pending or (self._run.state() if self._run is not None else None)
        if run is None:
            return State(facts, {})
        facts |= {"aim": list(self._aim), "earlier": list(map(list, self._earlier)), "run": run.facts}
        return State(facts, prefixed("run", run.vectors))

    def restore(self, state: State) -> None:
        """An unfinished search of an earlier release has no aim, and starts again."""
        facts = state.facts
        self.total_steps, self.damped = facts["total_steps"], facts.get("damped", 0.0)
        self.scales = np.array(facts.get("scales", self.scales))
        if "accepted" in facts:
            anchors, offsets, stages, accuracy, self.error_estimate = facts["accepted"]
            grid = Grid(np.array(anchors), np.array(offsets), self._space.end)
            self.schedule = RadauSchedule(grid, stages, accuracy, facts.get("crosses_jumps", False))
        elif "aim" in facts:
            self._aim, self._earlier = Aim(*facts["aim"]), [_Outcome(*each) for each in facts["earlier"]]
            self._pending = State(facts["run"], under("run", state.vectors))
