"""Meets a tolerance by Radau's method: one adaptive run, and a tighter one if its check finds it wanting."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...engines.base import Engine
from ...engines.krylov.reduction import Trajectory
from ...errors import SolveError, warn
from ...spatial.discretisation import Discretisation
from ...temporal.grids import Grid
from ...temporal.survey import Survey
from ..march import State, prefixed, under
from ..rough_data import rough_factors
from ..run import Pause
from ..search import Search
from .adaptive import AdaptiveRun, Aim
from .allowance import Allowance
from .dynamics import dynamics_of
from .endings import Stuck
from .first_look import first_schedule, least_scales
from .judge import MAY_BE_ROUNDING, RINGING_MARGIN, VANISHING
from .noisy_tables import NoisyTables
from .outputs import CheckedOutputs
from .step_control import StepControl
from .steps import ROUNDING_OF_SUMS, RadauSchedule

# The measured error must be this far inside the tolerance, because the check has an error too.
_SAFETY = 1.5
# A front that moves across cells leaves faint kinks in time, on which the check is not much the better run.
_SAFETY_FOR_MOVING_DATA = 6.0
# A further run aims this much lower than would just have met the tolerance. But a large error is no
# multiple of the aim, so it aims at no less than the second share of the last one's.
_TIGHTENING, _MOST_TIGHTENING = 0.1, 1e-4
# The search ends once so many tighter runs have failed to halve the error. One alone may be bad luck.
_MOST_STALLS = 2
# Runs that differ by this share of the solution say nothing about it, as in chaos.
_PARTED = 0.1
# A run may end early for its own errors. A tighter one must end within this share of that time to confirm it.
_SAME_END = 0.01


class _Outcome(NamedTuple):
    """The error of a run's outputs, when it ended early, and whether it missed a regrowth."""

    error: float
    ended: float | None
    has_regrown: bool = False

    @property
    def is_sound(self) -> bool:
        """A run that ended early, or that parted from its check, may have strayed anywhere."""
        return not self.ended and self.error < _PARTED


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
        self._aim = self._first_aim([])
        self._earlier: list[_Outcome] = []
        self._run: AdaptiveRun | None = None
        self._pending: State | None = None

    def _first_aim(self, scales: list[float]) -> Aim:
        return Aim(max(self._tolerance, ROUNDING_OF_SUMS), scales, negligible=self._negligible)

    def first_schedule(self) -> RadauSchedule:
        return first_schedule(self._space, self._survey, self._stops)

    def outputs(self, engine: Engine, pause: Pause) -> Trajectory:
        self.schedule = None
        if self._pending is None:
            self._run, self._earlier = None, []
            scales, steps = least_scales(engine, self._survey, self._stops, pause)
            self._aim = self._first_aim(scales)
            self.total_steps += steps
        while True:
            run, failure = self._start(engine), None
            try:
                run.finish(pause)
            except SolveError as stop:
                failure = stop
            errors = run.errors(has_failed=failure is not None)
            error = float(errors.max(initial=0.0))
            self.total_steps += run.attempts
            # The two runs damp an oscillation at different rates, so its size bounds how well they agree.
            is_ringing = self._tolerance < self._safety * error <= self._safety * RINGING_MARGIN * run.damped
            self.damped, self._run = max(run.damped, error if is_ringing else 0.0), None
            ended = None if failure is None else failure.time
            outcome = _Outcome(error, ended, bool(run.regrowth.missed.any()))
            if self._is_final(outcome, failure) or run.is_limited_by_rounding(error):
                return self._concluded(run, errors, outcome, failure)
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
        outputs = CheckedOutputs(engine, self._times, with_terms=self._with_terms)
        run = AdaptiveRun(engine, control, outputs, aim)
        if self._pending is not None:
            run.restore(self._pending)
        self._run, self._pending = run, None
        return run

    def _is_final(self, outcome: _Outcome, failure: SolveError | None) -> bool:
        """Whether a run is good enough, or a further one would be in vain."""
        is_accurate = outcome.error <= max(self._tolerance / self._safety, self.damped)
        if is_accurate and (isinstance(failure, Stuck) or self._is_confirmed(outcome)):
            return True
        is_too_long = failure is not None and failure.time is None
        return is_too_long or self._is_tightest or self._has_stalled(outcome)

    def _is_confirmed(self, outcome: _Outcome) -> bool:
        """Whether a run has come to its end, or has ended where the run before it did."""
        if not outcome.ended:
            return True
        earlier_end = self._earlier[-1].ended if self._earlier else None
        return math.isclose(outcome.ended, earlier_end or 0.0, rel_tol=_SAME_END)

    @property
    def _is_tightest(self) -> bool:
        return self._aim.target <= ROUNDING_OF_SUMS

    def _has_stalled(self, outcome: _Outcome) -> bool:
        """Whether tighter runs have stopped lowering an error that is tolerable, or may be rounding."""
        errors = [each.error for each in (*self._earlier, outcome) if each.is_sound]
        small = max(self._tolerance, MAY_BE_ROUNDING)
        stalls = sum(before / 2 < after <= small for before, after in itertools.pairwise(errors))
        return stalls >= _MOST_STALLS

    def _tighten(self, run: AdaptiveRun, outcome: _Outcome) -> None:
        """The next run assumes no size that this one did not assume, and none that it has not reached."""
        aim, is_present = self._aim, run.peaks > 0
        scales = np.minimum(run.assumed if outcome.is_sound else aim.least_scales, run.peaks)
        # Where this run overrated a field, the true size tightens the steps too.
        overrating = (run.assumed[is_present] / run.peaks[is_present]).max(initial=1.0)
        tolerance = max(self._tolerance, self.damped)
        factor = _TIGHTENING / max(float(outcome.error / overrating / tolerance), 1.0)
        factor = max(factor, _MOST_TIGHTENING)
        target = max(factor * aim.target, ROUNDING_OF_SUMS)
        self._aim = Aim(target, scales.tolist(), factor * aim.tightening, aim.negligible)
        self._earlier.append(outcome)

    def _concluded(
        self, run: AdaptiveRun, errors: Array, outcome: _Outcome, failure: SolveError | None
    ) -> Trajectory:
        """All the outputs, or those before the first that misses the tolerance for more than rounding."""
        rows, error, tolerance = run.outputs.stacked(), outcome.error, max(self._tolerance, self.damped)
        self.scales = run.peaks * (run.peaks > VANISHING * run.noise)
        has_regrown = any(each.has_regrown for each in (*self._earlier, outcome))
        cause = ""
        if has_regrown:
            cause = ", since a field comes to rest and then grows again"
        elif error == run.control.unresolved:
            cause = ", since the time cannot be resolved closely enough after a singularity of the data"
        is_rounding = bool(cause) or error < _PARTED
        if failure is None and (error <= tolerance or is_rounding):
            if error > tolerance:
                warn(
                    f"tolerance: rounding keeps {tolerance:g} from being met{cause}; {error:.1e} was reached"
                )
            self.schedule, self.error_estimate = run.schedule, error
            return self._trajectory(rows)
        kept = int(np.argmax(np.append(errors > tolerance, True)))
        self.error_estimate = float(errors[:kept].max()) if kept else None
        message = f"tolerance: {tolerance:g} cannot be met; the best estimate reached is {error:.2e}"
        return self._trajectory(rows[:kept], failure or SolveError(message))

    def _trajectory(self, rows: Array, failure: SolveError | None = None) -> Trajectory:
        return Trajectory(rows[:, 0], failure, rows[:, 1:] if self._with_terms else None)

    def state(self) -> State:
        facts: dict = {"total_steps": self.total_steps, "scales": self.scales.tolist(), "damped": self.damped}
        if isinstance(self.schedule, RadauSchedule):
            grid, stages, accuracy, crosses_jumps = self.schedule
            accepted = [grid.anchors.tolist(), grid.offsets.tolist(), stages, accuracy, self.error_estimate]
            return State({**facts, "accepted": accepted, "crosses_jumps": crosses_jumps}, {})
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
