"""Carries out a plan: finds an engine and the steps, gives the outputs, and reports how that went."""

import time
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

from ..arrays import Array
from ..engines.base import Engine
from ..engines.krylov.modal import ModalEngine
from ..engines.krylov.reduction import Trajectory
from ..errors import InputError, warn
from ..model.describing import Solvable
from ..spatial.discretising import discretise
from ..survey.examination import examine
from ..temporal.survey import DataTooBusy, Survey
from .horizon import described
from .initial_limits import consistent_start, initial_terms
from .march import March, Schedule, State, prefixed, under
from .planning import plan_for
from .run import Output, Pause, carry_on, outputs_of
from .search import Search
from .selection import EngineSelector, sparingly
from .settings import NO_END, Settings

# When modes are weighed against steps, a search counts as this many runs on the schedule at hand.
_RUNS_IN_A_SEARCH = 10


class Simulation:
    """A run in time. Bad input is refused on construction, and `outputs` or `march` does the work.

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
        self.plan = plan_for(problem, settings, times, with_terms=with_terms, negligible=negligible)
        # The grid comes first, so that a bad one is refused before anything is assembled.
        self.schedule = schedule or self.plan.fixed_schedule()
        self.space = discretise(self.plan.description, self.plan.formulation, settings.end)
        self._selector = EngineSelector(self.space, settings, stepping_reason)
        self._earlier_survey, self._earlier_modes = survey, modes
        if schedule is None:
            self.plan = self.plan.checked(self.space, self.survey)
            self.schedule = self.plan.fixed_schedule()
        self._search = self._new_search() if self.schedule is None else None
        self._engine: Engine | None = None
        self._march: March | None = None
        self._resume_from = State({"step": 0, "delivered": 0}, {})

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

    @property
    def breaks(self) -> tuple[float, ...]:
        """Those that the steps respect. A search adds the ones that it finds in the data."""
        survey = None if self.settings.tolerance is None else self.survey
        return self.settings.breaks if survey is None else survey.breaks

    def outputs(self, pause: Pause = carry_on) -> Iterator[Output]:
        """u at each output time, as the entries that this rank owns. `pause` is called between steps."""
        assert self.times is not None
        trajectory = self._whole_run(pause)
        if trajectory is None:
            march = self._resumed(self._stepping_engine())
            yield from map(self._on_mesh, march.outputs(self.times, pause, with_terms=self.plan.with_terms))
            return
        delivered = self._resume_from.facts["delivered"]
        yield from map(self._on_mesh, outputs_of(trajectory, self.times)[delivered:])
        if trajectory.failure is not None:
            raise trajectory.failure

    def march(self) -> March:
        """For a caller who takes the steps. With a tolerance, the search for them comes first."""
        if self.schedule is None:
            trajectory = self._whole_run(carry_on)
            if trajectory is not None and trajectory.failure is not None:
                raise trajectory.failure
        selector = self._selector
        selector.stepping_reason = selector.stepping_reason or "the field is wanted on every step"
        if selector.on_modes(lambda: self._on_modes(carry_on)) is None:
            self._stepping_engine()
        assert self._engine is not None
        return self._resumed(self._engine)

    def reload_data(self) -> None:
        """Assemble everything again, and let the march go on from its present step."""
        assert self._march is not None
        if self.modes is not None:
            raise InputError("engine: the data changed between steps, which the krylov engine cannot follow")
        old, description = self.space, described(self.problem, self.settings.end)
        if [term.kernel for term in description.terms] != [term.kernel for term in old.description.terms]:
            raise InputError(
                "F: an order or a kernel changed between steps; for an order, use an expression in `time`"
            )
        if self._search is not None:
            warn("tolerance: it does not cover data that are changed between steps")
        self.space = discretise(description, old.formulation, old.end, initial=old.initial)
        # The next checkpoint must be of the new data.
        vars(self).pop("survey", None)
        self._march.switch_to(self._stepping_engine())

    def _whole_run(self, pause: Pause) -> Trajectory | None:
        """Runs on modes and searches give all outputs at once. None leaves given steps to be taken."""
        trajectory = self._selector.on_modes(lambda: self._on_modes(pause))
        if trajectory is None and self._search is not None:
            self.schedule = None
            trajectory = self._search.outputs(self._stepping_engine(), pause)
            self.schedule = self._search.schedule
        return trajectory

    def _on_modes(self, pause: Pause) -> Trajectory:
        if self.schedule is None:
            return self._search_on_modes(pause)
        schedule, earlier, with_terms = self.schedule, self._earlier_modes, self.plan.with_terms
        times = self._times_on(schedule)
        modes = None if earlier is None else self._selector.like(earlier, times)
        if modes is None:
            modes, trajectory = self._reduced(schedule, pause)
            if not with_terms:
                return trajectory
        self._engine = modes
        return schedule.march(modes).trajectory(times, sparingly(pause), with_terms=with_terms)

    def _search_on_modes(self, pause: Pause) -> Trajectory:
        """A basis needs steps to be judged on, and the search for steps needs a basis.

        So the two take turns, until the basis is good enough on the steps that were found.
        """
        assert self._search is not None
        first_look = self._search.first_schedule()
        modes = self._engine = self._selector.all_modes(self._times_on(first_look))
        if modes is None:
            modes, _ = self._reduced(first_look, pause, repeats=_RUNS_IN_A_SEARCH)
        # A search that was restored has its vectors on the mesh, so it starts again.
        search = self._search = self._new_search()
        while True:
            trajectory = search.outputs(modes, sparingly(pause))
            if search.schedule is None:
                return trajectory
            known = None if self.times is None else (modes, trajectory)
            larger, _ = self._reduced(search.schedule, pause, repeats=_RUNS_IN_A_SEARCH, known=known)
            if larger is modes:
                self.schedule = search.schedule
                return trajectory
            modes = larger

    def _new_search(self) -> Search:
        assert self.survey is not None
        return self.plan.search(self.space, self.survey)

    def _times_on(self, schedule: Schedule) -> Array:
        return schedule.grid.times[1:] if self.times is None else self.times

    def _reduced(self, schedule: Schedule, pause: Pause, **hints: Any) -> tuple[ModalEngine, Trajectory]:
        modes, trajectory = self._selector.reduce(schedule, self._times_on(schedule), pause, **hints)
        self._engine = modes
        return modes, trajectory

    def _stepping_engine(self) -> Engine:
        self._engine = self._selector.stepping(self.space)
        return self._engine

    def _resumed(self, engine: Engine) -> March:
        assert self.schedule is not None
        march = self.schedule.march(engine)
        march.resume(self._resume_from)
        # The stored vectors are as large as the history, so they are let go.
        self._march, self._resume_from = march, State(self._resume_from.facts, {})
        return march

    def _on_mesh(self, output: Output) -> Output:
        engine, (moment, values, terms) = self._engine, output
        assert engine is not None
        if moment:
            return Output(moment, engine.field(values), None if terms is None else engine.field(terms))
        # No step has given the memory terms at t = 0, nor the fields that have no time derivative.
        terms = None if terms is None else engine.field(initial_terms(engine))
        if all(field.order > 0 for field in self.plan.description.fields):
            return Output(0.0, self.space.initial.given, terms)
        return Output(0.0, consistent_start(self._selector.stepping(self.space)), terms)

    def state(self) -> State:
        facts, vectors = self._resume_from if self._march is None else self._march.checkpoint()
        facts = {**facts, "compressed": self.plan.compressed, "scheme": self.plan.scheme}
        # An unfinished search on modes is quick to make again, and its vectors do not live on the mesh.
        if self._search is None or (self.schedule is None and self.modes is not None):
            return State(facts, vectors)
        search = self._search.state()
        return State({**facts, "search": search.facts}, vectors | prefixed("search", search.vectors))

    def restore(self, state: State) -> None:
        """Go on from a checkpoint, when `outputs` or `march` is called."""
        facts = dict(state.facts)
        self.plan = replace(self.plan, compressed=facts["compressed"])
        self.schedule = self.plan.fixed_schedule()
        if self.schedule is None:
            self._search = self._new_search()
            if "search" in facts:
                self._search.restore(State(facts.pop("search"), under("search", state.vectors)))
            self.schedule = self._search.schedule
        if state.vectors:
            self._selector.stepping_reason = "the checkpoint holds a stepped history"
        self._resume_from = State(facts, prefixed("engine", under("engine", state.vectors)))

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
        """How the result was computed. A run that failed may have no schedule and no engine."""
        plan, search, engine = self.plan, self._search, self._engine
        steps = 0 if self.schedule is None else len(self.schedule.grid)
        given_grading = None if self.settings.steps is None else plan.grading
        entries = {
            "dofs": self.space.global_size,
            "steps": steps,
            "total_steps": steps if search is None else search.total_steps,
            "scheme": plan.scheme,
            "scheme_reason": plan.reason,
            "stages": None,
            "formulation": None,
            "grading": given_grading if search is None else search.grading,
            "breaks": list(self.breaks),
            "engine": None if engine is None else engine.name,
            "engine_reason": self._selector.reason,
            "history": None,
        }
        entries |= plan.statistics(self.schedule)
        if self.survey is not None and self.survey.resolution is not None:
            entries["sampling_resolution"] = self.survey.resolution
        if engine is not None:
            entries |= engine.statistics()
        return entries | {"seconds": time.perf_counter() - self._started}
