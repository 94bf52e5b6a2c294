"""Meets a tolerance by L1 or Alikhanov's formula: finer and finer grids, until a run agrees with Radau's."""

import math
from collections.abc import Callable
from itertools import islice
from typing import NamedTuple

import numpy as np

from ...engines.base import Engine
from ...engines.krylov.reduction import Trajectory
from ...errors import SolveError
from ...limits import require_memory
from ...spatial.discretisation import Discretisation
from ...temporal.survey import Survey
from ..march import Schedule, State
from ..plan import Plan
from ..radau.outputs import CheckedOutputs
from ..run import Pause, Run
from ..search import Search
from .reference import Reference

MOST_STEPS = 1_000_000
# Radau's run gets this share of the tolerance, as far as rounding allows.
_REFERENCE_SHARE, _TIGHTEST_REFERENCE = 0.1, 1e-12
# A run aims this much below the error that is allowed, so that a small slip costs no further run.
_OVERSHOOT = 1.2
# The error of a run is trusted to forecast that of one with up to this many times its steps.
_LONGEST_FORECAST = 8


class Refinement(NamedTuple):
    """Schedules that differ only in their number of steps.

    Attributes:
        fewest: The steps of the coarsest, which just follows the data.
        order: The power of the steps with which the error is to fall.
    """

    schedule: Callable[[int], Schedule]
    fewest: int
    grading: float
    order: float


class TriedGrid(NamedTuple):
    """A finished run, and its relative distance from Radau's. That is infinite if the run failed."""

    steps: int
    error: float


class TwoLevelSearch(Search):
    def __init__(
        self, plan: Plan, space: Discretisation, survey: Survey, refinement: Refinement, *, compressed: bool
    ) -> None:
        assert plan.settings.tolerance is not None
        self._plan, self._survey, self._refinement = plan, survey, refinement
        self._compressed, self.grading = compressed, refinement.grading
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
        self._under_way: tuple[Run, CheckedOutputs] | None = None
        self._pending: State | None = None

    def first_schedule(self) -> Schedule:
        return self._refinement.schedule(_LONGEST_FORECAST // 2 * self._refinement.fewest)

    def outputs(self, engine: Engine, pause: Pause) -> Trajectory:
        self.schedule = None
        tolerance = max(_REFERENCE_SHARE * self._tolerance, _TIGHTEST_REFERENCE)
        reference = Reference(engine, self._plan, self._survey, tolerance, pause)
        if self._pending is None:
            self._trials = []
            self.total_steps += reference.search.total_steps
        if reference.trajectory.failure is not None:
            self.error_estimate = reference.search.error_estimate
            return reference.trajectory
        while (steps := self._next_steps()) is not None:
            schedule = self._refinement.schedule(steps)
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
        times, with_terms = self._plan.times, self._plan.with_terms
        outputs = CheckedOutputs(engine, times, with_terms=with_terms)
        outputs.reach(reference.search.scales)
        times, truths = reference.outputs_for(schedule.grid)
        run = Run(engine, schedule, times, compressed=self._compressed, with_terms=with_terms)
        if self._pending is not None:
            run.restore(self._pending)
            outputs.restore(self._pending)
        self._under_way, self._pending = (run, outputs), None
        try:
            with np.errstate(all="ignore"):
                for own, truth in zip(run.outputs(pause), islice(truths, run.delivered, None), strict=True):
                    if own.time:
                        outputs.record(own.time, own.rows, truth.rows)
                floors = np.where(reference.search.scales > 0, 0.0, math.inf)
                error = float(np.fmin(outputs.errors(floors).max(initial=0.0), math.inf))
        except SolveError:
            error = math.inf
        self._under_way, self.total_steps = None, self.total_steps + run.march.step
        return outputs, error

    def _next_steps(self) -> int | None:
        """Those that the last error calls for, or None if they are past the limit."""
        if not self._trials:
            return self._refinement.fewest if self._refinement.fewest <= MOST_STEPS else None
        steps, error = self._trials[-1]
        growth = (_OVERSHOOT * min(error, 1.0) / self._allowed) ** (1 / self._refinement.order)
        is_telling = steps >= _LONGEST_FORECAST**2 * self._refinement.fewest
        if steps == MOST_STEPS or (is_telling and growth * steps > _OVERSHOOT * MOST_STEPS):
            return None
        if growth > _LONGEST_FORECAST:
            # A cheap run on the way gives a better forecast.
            growth = min(growth / math.sqrt(_LONGEST_FORECAST), _LONGEST_FORECAST)
        return min(math.ceil(growth * steps), MOST_STEPS)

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
        run, outputs = (part.state() for part in self._under_way)
        return State({**facts, **run.facts, **outputs.facts}, {**run.vectors, **outputs.vectors})

    def restore(self, state: State) -> None:
        if not state.facts:
            return
        self._trials = [TriedGrid(*trial) for trial in state.facts["trials"]]
        self.total_steps = state.facts["total_steps"]
        if "accepted" in state.facts:
            steps, self.error_estimate = self._trials[-1]
            self.schedule = self._refinement.schedule(steps)
        else:
            self._pending = state
