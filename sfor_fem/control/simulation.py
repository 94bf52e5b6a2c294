"""Carries out a plan: finds an engine and the steps, and gives the outputs."""

import time
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..engines.base import Engine
from ..engines.krylov.modal import ModalEngine
from ..engines.krylov.reduction import Trajectory
from ..errors import InputError, warn
from ..model.describing import Solvable
from ..spatial.discretising import discretise
from ..survey.examination import examine
from ..temporal.survey import DataTooBusy, Survey
from .consistent import consistent_start
from .initial_terms import initial_terms
from .march import Schedule, State, prefixed, under
from .planning import plan_for, replanned
from .report import report
from .run import Output, Pause, Run, carry_on, outputs_of
from .search import Search
from .selection import EngineSelector, sparingly
from .settings import NO_END, Settings

# A search steps about this many times as much as its first look does, and as its accepted run does.
_SEARCH_OVER_FIRST_LOOK, _SEARCH_OVER_RUN = 10, 2


class Simulation:
    """A run in time. Bad input is refused on construction, and `outputs` does the work.

    Args:
        problem: What is solved.
        settings: How.
        times: The output times, ascending. None stands for every step.
        stepping_reason: Why `auto` should step even where modes would do, if it should.
        with_terms: Whether the outputs hold the memory terms too.
        negligible: The relative size of an oscillation that need not be followed, as one of the mesh's own.
        survey: That of an earlier simulation with the same data, perhaps on another mesh.
        schedule: That of an earlier simulation with the same settings, to run on without a search.
        modes: Those of that simulation, if this problem is so close to its own that they need no check.

    Attributes:
        schedule: The steps. With a tolerance, they are known once the search has accepted a run.
    """

    def __init__(
        self,
        problem: Solvable,
        settings: Settings,
        times: Array | None,
        stepping_reason: str | None = None,
        *,
        with_terms: bool = False,
        negligible: float = 0.0,
        survey: Survey | None = None,
        schedule: Schedule | None = None,
        modes: ModalEngine | None = None,
    ) -> None:
        if settings.kind != "time":
            raise InputError("omega: a spectrum has no steps; use solve" if settings.omega else NO_END)
        self._started = time.perf_counter()
        self.problem, self.settings, self.times = problem, settings, times
        self.plan = plan = plan_for(problem, settings, times, with_terms=with_terms, negligible=negligible)
        # The grid comes first, so that a bad one is refused before anything is assembled.
        self.schedule = schedule or plan.fixed_schedule()
        self.space = discretise(plan.description, plan.formulation, settings.end)
        self._selector = EngineSelector(self.space, settings, stepping_reason)
        self._earlier_survey, self._earlier_modes = survey, modes
        self._checked_survey = self.survey if schedule is None else None
        if self._checked_survey is not None:
            self._check_plan(self._checked_survey)
        self._search = self._new_search() if self.schedule is None else None
        self._engine: Engine | None = None
        self._run: Run | None = None
        self._restored = State({"step": 0, "delivered": 0}, {})

    @cached_property
    def survey(self) -> Survey | None:
        """None for the exact scheme, and for data that are too busy for one where the steps are given."""
        space, settings = self.space, self.settings
        if settings.is_exact:
            return None
        try:
            survey = self._earlier_survey or examine(
                space.expressions(),
                space.clock,
                space.V.mesh,
                space.end,
                unknowns=space.unknowns,
                declared=settings.breaks,
            )
        except DataTooBusy as error:
            if settings.tolerance is not None:
                raise
            warn(f"{error}; the grid was not checked against the data")
            return None
        return self.plan.suited(survey, space)

    def _check_plan(self, survey: Survey) -> None:
        if obstacle := self.plan.obstacle_in(self.space, survey):
            self.plan = replanned(self.plan, obstacle)
            self.schedule = self.plan.fixed_schedule()
        if self.schedule is not None:
            self.plan.warn_of_faults(self.schedule, self.space, survey)

    @property
    def breaks(self) -> tuple[float, ...]:
        """Those that the steps respect. A search adds the ones that it finds in the data."""
        survey = None if self.settings.tolerance is None else self.survey
        return self.settings.breaks if survey is None else survey.breaks

    def _new_search(self) -> Search:
        assert self.survey is not None
        return self.plan.search(self.space, self.survey, compressed=self._selector.compressed)

    def outputs(self, pause: Pause = carry_on) -> Iterator[Output]:
        """u at each output time, as the entries that this rank owns. `pause` is called between steps."""
        assert self.times is not None
        trajectory = self._whole_run(pause)
        if trajectory is None:
            yield from map(self._on_mesh, self._start(self._stepping_engine(), self.times).outputs(pause))
            return
        yield from map(self._on_mesh, outputs_of(trajectory, self.times)[self._restored.facts["delivered"] :])
        if trajectory.failure is not None:
            raise trajectory.failure

    def _on_mesh(self, output: Output) -> Output:
        engine, (moment, values, terms) = self._engine, output
        assert engine is not None
        if not moment and terms is not None:
            terms = initial_terms(engine)
        values = engine.field(values) if moment else self._initial_value()
        return Output(moment, values, None if terms is None else engine.field(terms))

    def _initial_value(self) -> Array:
        initial = self.space.initial
        if min(field.order for field in self.plan.description.fields) > 0:
            return initial.given
        start = consistent_start(self._selector.stepping(self.space))
        has_order = sum(mask for order, mask in self.space.layout.masks().items() if order > 0)
        return np.where(has_order, initial.given, start)

    def _stepping_engine(self) -> Engine:
        self._engine = self._selector.stepping(self.space)
        return self._engine

    def _whole_run(self, pause: Pause) -> Trajectory | None:
        """Runs on modes and searches give all outputs at once. None leaves given steps to be taken."""
        trajectory = self._selector.on_modes(lambda: self._on_modes(pause))
        if trajectory is None and self._search is not None:
            trajectory = self._searched(self._stepping_engine(), pause)
        return trajectory

    def _searched(self, engine: Engine, pause: Pause) -> Trajectory:
        assert self._search is not None
        self.schedule = None
        trajectory = self._search.outputs(engine, pause)
        self.schedule = self._search.schedule
        return trajectory

    def _on_modes(self, pause: Pause) -> Trajectory:
        """Solve on a Krylov basis.

        With a tolerance, the basis needs steps to be judged on, and the search for steps needs a basis. So
        the two take turns until the basis is good enough on the steps that were found.
        """
        if self.schedule is not None:
            return self._given_steps_on_modes(self.schedule, pause)
        assert self._search is not None
        first_look = self._search.first_schedule()
        engine = self._engine = self._selector.all_modes(self._times_on(first_look))
        if engine is None:
            engine, _ = self._reduced(first_look, pause, repeats=_SEARCH_OVER_FIRST_LOOK)
        self._search = self._new_search()
        while True:
            trajectory = self._searched(engine, sparingly(pause))
            schedule, self.schedule = self.schedule, None
            if schedule is None:
                return trajectory
            known = None if self.times is None else (engine, trajectory)
            larger, _ = self._reduced(schedule, pause, repeats=_SEARCH_OVER_RUN, known=known)
            if larger is engine:
                self.schedule = schedule
                return trajectory
            engine = larger

    def _reduced(self, schedule: Schedule, pause: Pause, **hints: Any) -> tuple[ModalEngine, Trajectory]:
        modes, trajectory = self._selector.reduce(schedule, self._times_on(schedule), pause, **hints)
        self._engine = modes
        return modes, trajectory

    def _given_steps_on_modes(self, schedule: Schedule, pause: Pause) -> Trajectory:
        times, earlier = self._times_on(schedule), self._earlier_modes
        modes = None if earlier is None else self._selector.like(earlier, times)
        if modes is None:
            modes, trajectory = self._reduced(schedule, pause)
            if not self.plan.with_terms:
                return trajectory
        self._engine = modes
        return self._new_run(modes, schedule, times).trajectory(sparingly(pause))

    def _times_on(self, schedule: Schedule) -> Array:
        return schedule.grid.times[1:] if self.times is None else self.times

    def _new_run(self, engine: Engine, schedule: Schedule, times: Array) -> Run:
        compressed, with_terms = self._selector.compressed, self.plan.with_terms
        return Run(engine, schedule, times, compressed=compressed, with_terms=with_terms)

    def _start(self, engine: Engine, times: Array) -> Run:
        assert self.schedule is not None
        run = self._new_run(engine, self.schedule, times)
        run.restore(self._restored)
        # The stored vectors are as large as the history.
        self._run, self._restored = run, State(self._restored.facts, {})
        return run

    def state(self) -> State:
        run = self._restored if self._run is None else self._run.state()
        facts = {**run.facts, "compressed": self._selector.compressed, "scheme": self.plan.scheme}
        # An unfinished search on modes is quick to make again, and its vectors do not live on the mesh.
        is_stepping = self._engine is not None and not self._engine.is_modal
        if self._search is None or not (is_stepping or self.schedule is not None):
            return State(facts, run.vectors)
        own = self._search.state()
        vectors = {name: rows for name, rows in run.vectors.items() if not name.startswith("search/")}
        return State({**facts, "search": own.facts}, {**vectors, **prefixed("search", own.vectors)})

    def restore(self, state: State) -> None:
        """Go on from a checkpoint, when the next run starts."""
        self._selector.compressed, self._restored = state.facts["compressed"], state
        if state.vectors:
            self._selector.stepping_reason = "the checkpoint holds a stepped history"
        if self._search is not None and "search" in state.facts:
            self._search = self._new_search()
            self._search.restore(State(state.facts["search"], under("search", state.vectors)))
            self.schedule = self._search.schedule

    @property
    def modes(self) -> ModalEngine | None:
        """The engine that ran, if it was the Krylov engine."""
        return self._engine if isinstance(self._engine, ModalEngine) else None

    @property
    def error_estimate(self) -> float | None:
        if self._search is None:
            return 0.0 if self.settings.is_exact and self.settings.tolerance is not None else None
        return self._search.error_estimate

    @property
    def damped(self) -> float:
        """The relative size of the negligible oscillation that was damped, or 0."""
        return 0.0 if self._search is None else self._search.damped

    def statistics(self) -> dict[str, Any]:
        """How the result was computed."""
        return report(
            self.plan,
            self.space,
            self._checked_survey,
            self.schedule,
            self._search,
            self._engine,
            self._selector,
            time.perf_counter() - self._started,
        )
