"""Meets a tolerance by L1 or Alikhanov's formula: finer and finer grids, until a run agrees with Radau's."""

import math
from collections.abc import Callable
from itertools import islice
from typing import Final, NamedTuple

import numpy as np

from ...engines.base import Engine
from ...engines.krylov.reduction import Trajectory
from ...errors import SolveError
from ...limits import require_memory
from ...spatial.discretisation import Discretisation
from ...temporal.grids import Grid
from ...temporal.search_grids import STEPS_PER_STRETCH, SearchGrids
from ...temporal.survey import Survey
from ..march import March, Schedule, State
from ..plan import Plan
from ..radau.outputs import CheckedOutputs
from ..run import Pause
from ..search import Search
from .reference import Reference

MOST_STEPS: Final = 1_000_000
# With a steeper grading, the first of so many steps would underflow.
_STEEPEST_GRADING = 18.0
# Radau's run gets this share of the tolerance.
_REFERENCE_SHARE = 0.1
# A run aims this much below the error that is allowed, so that a small slip costs no further run.
_OVERSHOOT = 1.2
# The error of a run is trusted to forecast that of one with up to this many times its steps, until
# a forecast has come true.
_LONGEST_FORECAST = 8


class TriedGrid(NamedTuple):
    """A finished run, and its relative distance from Radau's. That is infinite if the run failed."""

    steps: int
    error: float


class TwoLevelSearch(Search):
    """All its grids have one grading, and differ only in their number of steps."""

    grading: float

    def __init__(
        self, plan: Plan, space: Discretisation, survey: Survey, schedule_on: Callable[[Grid], Schedule]
    ) -> None:
        assert plan.settings.tolerance is not None
        self._plan, self._survey, self._schedule_on = plan, survey, schedule_on
        self._grids = SearchGrids(survey, space.end)
        needs = plan.grading, _grading_for_outputs(plan, survey), _grading_for_jumps(plan, space, survey)
        self.grading = plan.settings.grading or min(max(needs), _STEEPEST_GRADING)
        self._tolerance = plan.settings.tolerance
        self._allowed = (1 - _REFERENCE_SHARE) * self._tolerance
        outputs = 0 if plan.times is None else len(plan.times)
        rows = outputs * (1 + plan.with_terms * len(plan.description.terms))
        require_memory(
            space.comm,
            2 * 8.0 * rows * space.global_size,
            "tolerance: comparing runs at every output time",
            "ask for fewer times, or give steps",
        )
        self._trials: list[TriedGrid] = []
        self._under_way: tuple[March, CheckedOutputs] | None = None
        self._pending: State | None = None

    def _schedule(self, steps: int) -> Schedule:
        return self._schedule_on(self._grids.grid(steps, self.grading))

    def first_schedule(self) -> Schedule:
        return self._schedule(_LONGEST_FORECAST // 2 * self._grids.fewest)

    def outputs(self, engine: Engine, pause: Pause) -> Trajectory:
        self.schedule = None
        reference = Reference(engine, self._plan, self._survey, _REFERENCE_SHARE * self._tolerance, pause)
        if self._pending is None:
            self._trials = []
            self.total_steps += reference.search.total_steps
        if reference.trajectory.failure is not None:
            self.error_estimate = reference.search.error_estimate
            return reference.trajectory
        while (steps := self._next_steps()) is not None:
            schedule = self._schedule(steps)
            outputs, error = self._tried(engine, schedule, reference, pause)
            self._trials.append(TriedGrid(steps, error))
            if error <= self._allowed:
                self.schedule, self.error_estimate = schedule, error
                rows = outputs.stacked()
                return Trajectory(rows[:, 0], None, rows[:, 1:] if self._plan.with_terms else None)
        return Trajectory(np.empty((0, len(engine.value))), self._shortfall())

    def _tried(
        self, engine: Engine, schedule: Schedule, reference: Reference, pause: Pause
    ) -> tuple[CheckedOutputs, float]:
        """The outputs of a run, and their error."""
        march, with_terms = schedule.march(engine), self._plan.with_terms
        outputs = CheckedOutputs(engine, self._plan.times, with_terms=with_terms)
        outputs.reach(reference.search.scales)
        if self._pending is not None and self._pending.facts.get("steps") == len(schedule.grid):
            march.resume(self._pending)
            outputs.restore(self._pending)
        self._under_way, self._pending = (march, outputs), None
        times, truths = reference.outputs_for(schedule.grid)
        truths = islice(truths, march.delivered, None)
        pairs = zip(march.outputs(times, pause, with_terms=with_terms), truths, strict=True)
        try:
            with np.errstate(all="ignore"):
                for own, truth in pairs:
                    if own.time:
                        outputs.record(own.time, own.rows, truth.rows)
                # A field that is only rounding in Radau's run is not judged.
                floors = np.where(reference.search.scales > 0, 0.0, math.inf)
                error = float(outputs.errors(floors).max(initial=0.0))
        except SolveError:
            error = math.inf
        self._under_way = None
        self.total_steps += march.step
        return outputs, math.inf if math.isnan(error) else error

    def _next_steps(self) -> int | None:
        """Those that the last error calls for, or None if they are past the limit."""
        fewest = self._grids.fewest
        if not self._trials:
            return fewest if fewest <= MOST_STEPS else None
        steps, error = self._trials[-1]
        growth = (_OVERSHOOT * min(error, 1.0) / self._allowed) ** (1 / self._plan.orders().full)
        # Only a run that is well past the coarsest can show that the limit is out of reach.
        is_telling = steps >= _LONGEST_FORECAST**2 * fewest
        if steps == MOST_STEPS or (is_telling and growth * steps > _OVERSHOOT * MOST_STEPS):
            return None
        if growth > _LONGEST_FORECAST and not self._has_its_order():
            # A cheap run on the way gives a better forecast.
            growth = min(growth / math.sqrt(_LONGEST_FORECAST), _LONGEST_FORECAST)
        return min(math.ceil(growth * steps), MOST_STEPS)

    def _has_its_order(self) -> bool:
        """Whether the last run's error was as the one before it had foretold."""
        if len(self._trials) < 2:
            return False
        before, last = self._trials[-2:]
        foretold = before.error * (before.steps / last.steps) ** self._plan.orders().full
        return foretold / _OVERSHOOT < last.error < foretold * _OVERSHOOT

    def _shortfall(self) -> SolveError:
        steps, error = min(self._trials, key=lambda trial: trial.error, default=TriedGrid(0, math.inf))
        reached = "no run gave an estimate"
        if error < math.inf:
            reached = f"the best estimate reached is {error:.2e}, after {steps:,} steps"
        return SolveError(
            f"tolerance: {self._tolerance:g} cannot be met by {self._plan.scheme!r} within {MOST_STEPS:,} "
            f"steps; {reached}; try scheme = 'radau'"
        )

    def state(self) -> State:
        facts = {"trials": self._trials, "total_steps": self.total_steps}
        if self.schedule is not None:
            return State({**facts, "accepted": True}, {})
        if self._under_way is None:
            return self._pending or State({}, {})
        run, outputs = self._under_way[0].checkpoint(), self._under_way[1].state()
        facts["steps"] = len(self._under_way[0].grid)
        return State({**facts, **run.facts, **outputs.facts}, {**run.vectors, **outputs.vectors})

    def restore(self, state: State) -> None:
        if not state.facts:
            return
        self._trials = [TriedGrid(*trial) for trial in state.facts["trials"]]
        self.total_steps = state.facts["total_steps"]
        if "accepted" in state.facts:
            steps, self.error_estimate = self._trials[-1]
            self.schedule = self._schedule(steps)
        else:
            self._pending = state


def _grading_for_outputs(plan: Plan, survey: Survey) -> float:
    """Steep enough that even the coarsest grid has a step between each output and the break before it."""
    if plan.times is None:
        return plan.orders().optimal_grading
    times = plan.times[plan.times > 0]
    edges = np.array([0.0, *survey.breaks, plan.settings.end])
    stretch = np.searchsorted(edges, times) - 1
    earliest = ((times - edges[stretch]) / np.diff(edges)[stretch]).min(initial=1.0)
    return math.log(1 / earliest, STEPS_PER_STRETCH)


def _grading_for_jumps(plan: Plan, space: Discretisation, survey: Survey) -> float:
    """If the leading term passes a boundary's jump on, u goes like t^(α − γ) for the next order γ."""
    may_jump = not space.boundary.values.is_constant and (space.initial.jumps or survey.jumps)
    if space.has_mass or not may_jump:
        return 1.0
    gaps = (term.field_order - term.kernel.order for term in plan.description.terms)
    return plan.orders().full / min((gap for gap in gaps if gap > 0), default=math.inf)
