"""A problem, its settings and its output times, carried through one run or a search for a tolerance."""

import time
import warnings
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..engines.base import Engine
from ..engines.krylov.modal import ModalEngine
from ..engines.krylov.reduction import Trajectory
from ..errors import InputError
from ..model.describing import Solvable
from ..model.problem import Problem
from ..spatial.discretising import discretise
from ..survey.examination import examine
from ..temporal.schemes import SCHEMES, Timeline
from ..temporal.survey import DataTooBusy, Survey
from . import scheme_checks
from .consistent import consistent_start
from .horizon import described, tolerance_times
from .march import March, State, prefixed, under
from .planning import Plan, Schedule, grid_of
from .radau.search import RadauSearch
from .radau.steps import RadauSchedule
from .rough_data import for_sampling
from .run import Output, Pause, Run
from .search import Search
from .selection import EngineSelector, sparingly
from .settings import NO_END, Settings
from .two_level.search import TwoLevelSearch

# A search steps about this many times as much as its first look does, and as its accepted run does.
_SEARCH_OVER_FIRST_LOOK, _SEARCH_OVER_RUN = 10, 2


def _carry_on(_: object) -> None:
    """The pause of a caller who has nothing to do between steps."""


class Simulation:
    """What `solve`, `Stepper` and the command line share.

    Args:
        problem: What is solved.
        settings: How.
        times: The output times, ascending. None stands for every step.
        stepping_reason: Why `auto` should step even where modes would do, if it should.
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
        schedule: Schedule | None = None,
        modes: ModalEngine | None = None,
    ) -> None:
        if settings.kind != "time":
            raise InputError(NO_END)
        self._started = time.perf_counter()
        self.problem, self.settings, self.times = problem, settings, times
        description = described(problem, settings.end, times)
        self.plan = Plan(
            description, settings, needs_auxiliary=times is None and isinstance(problem, Problem)
        )
        searches = settings.tolerance is not None and not settings.is_exact and schedule is None
        # The grid comes first, so that a bad one is refused before anything is assembled.
        self.schedule = None if searches else schedule or self.plan.fixed_schedule(times)
        self.space = discretise(description, self.plan.formulation, settings.end)
        self.space.load.require_integrable(settings.end)
        self._selector = EngineSelector(self.space, settings, stepping_reason)
        self._checked = tolerance_times(settings.end, times)
        self._is_surveyed = schedule is None and not settings.is_exact
        if self._is_surveyed:
            self._check_scheme()
        self._search = self._new_search() if searches else None
        self._engine: Engine | None = None
        self._earlier_modes = modes
        self._run: Run | None = None
        self._pending: State | None = None
        self._delivered = 0

    @cached_property
    def survey(self) -> Survey:
        space = self.space
        declared = self.settings.breaks
        survey = examine(
            space.expressions(),
            space.clock,
            space.V.mesh,
            space.end,
            unknowns=space.unknowns,
            declared=declared,
        )
        return for_sampling(survey, space, self.settings.tolerance) if self.plan.scheme in SCHEMES else survey

    def _check_scheme(self) -> None:
        try:
            survey = self.survey
        except DataTooBusy as error:
            if self.schedule is None:
                raise
            # Given steps need no survey, and are taken as asked.
            warnings.warn(f"{error}; the grid was not checked against the data", stacklevel=4)
            self._is_surveyed = False
            return
        if self.plan.scheme in SCHEMES:
            scheme_checks.require_tame_boundary(self.space, survey)
        if self.schedule is not None:
            key = "steps" if self.settings.grid is None else "grid"
            scheme_checks.warn_of_unresolved_data(grid_of(self.schedule), survey, self.settings.breaks, key)
        if isinstance(self.schedule, Timeline):
            scheme_checks.warn_of_ringing(self.space, self.schedule)

    def _new_search(self) -> Search:
        settings = self.settings
        assert settings.tolerance is not None
        common = self.space, self.survey, self._checked, settings.tolerance
        if self.plan.scheme == "radau":
            return RadauSearch(*common)
        has_grading = settings.grading is not None
        return TwoLevelSearch(
            *common, self.plan, has_grading=has_grading, compressed=self._selector.compressed
        )

    def outputs(self, pause: Pause = _carry_on) -> Iterator[Output]:
        """u at each output time, as the entries that this rank owns. `pause` is called between steps."""
        assert self.times is not None
        trajectory = self._selector.on_modes(lambda: self._on_modes(self.times, pause))
        if trajectory is None and self._search is not None:
            trajectory = self._searched(self._selector.stepping(self.space), pause)
        if trajectory is None:
            outputs = self._start(self._selector.stepping(self.space), self.times).outputs(pause)
        else:
            outputs = self._played_back(trajectory)
        for moment, values, _ in outputs:
            assert self._engine is not None
            yield Output(moment, self._engine.field(values) if moment else self._initial_value())

    def _initial_value(self) -> Array:
        if min(field.order for field in self.space.description.fields) > 0:
            return self.space.initial.value
        return consistent_start(self._selector.stepping(self.space))

    def _played_back(self, trajectory: Trajectory) -> Iterator[Output]:
        assert self.times is not None
        outputs = list(zip(self.times.tolist(), trajectory.values, strict=False))
        for moment, values in outputs[self._delivered :]:
            yield Output(moment, values)
            self._delivered += 1
        if trajectory.failure is not None:
            raise trajectory.failure

    def _on_modes(self, times: Any, pause: Pause) -> Trajectory:
        """Solve on a Krylov basis.

        With a tolerance, the basis needs steps to be judged on, and the search for steps needs a basis. So
        the two take turns until the basis is good enough on the steps that were found.
        """
        selector, search = self._selector, self._search
        if search is None or self.schedule is not None:
            assert self.schedule is not None
            self._engine = self._earlier_modes and selector.like(self._earlier_modes, times)
            if self._engine is not None:
                run = Run(self._engine, self.schedule, times, compressed=selector.compressed)
                return run.trajectory(sparingly(pause))
            self._engine, trajectory = selector.reduce(self.schedule, times, pause)
            return trajectory
        engine, _ = selector.reduce(search.first_schedule(), times, pause, repeats=_SEARCH_OVER_FIRST_LOOK)
        self._search = search = self._new_search()
        while True:
            trajectory = self._searched(engine, sparingly(pause))
            schedule, self.schedule = self.schedule, None
            if schedule is None:
                return trajectory
            larger, _ = selector.reduce(
                schedule, times, pause, repeats=_SEARCH_OVER_RUN, known=(engine, trajectory)
            )
            if larger is engine:
                self.schedule = schedule
                return trajectory
            engine = larger

    def _searched(self, engine: Engine, pause: Pause) -> Trajectory:
        assert self._search is not None
        self._engine = engine
        trajectory = self._search.outputs(engine, pause)
        self.schedule = self._search.schedule
        return trajectory

    def _start(self, engine: Engine, times: Array) -> Run:
        assert self.schedule is not None
        self._engine, run = engine, Run(engine, self.schedule, times, compressed=self._selector.compressed)
        if self._pending is not None:
            run.restore(self._pending)
        self._run, self._pending = run, None
        return run

    def start_stepping(self) -> March:
        """Steps that the caller takes. With a tolerance, the search for them comes first."""
        selector = self._selector
        if self.schedule is None:
            trajectory = selector.on_modes(lambda: self._on_modes(self._checked, _carry_on))
            failure = (trajectory or self._searched(selector.stepping(self.space), _carry_on)).failure
            if failure is not None:
                raise failure
        assert self.schedule is not None
        selector.stepping_reason = selector.stepping_reason or "the field is wanted on every step"
        times = grid_of(self.schedule).times[1:]
        is_modal = selector.on_modes(lambda: self._on_modes(times, _carry_on)) is not None
        return self._start(
            self._engine if is_modal and self._engine else selector.stepping(self.space), np.empty(0)
        ).march

    def reload_data(self) -> None:
        """Assemble everything again, and go on from the present step."""
        assert self._run is not None
        if isinstance(self._engine, ModalEngine):
            raise InputError("engine: the data changed between steps, which the krylov engine cannot follow")
        old, description = self.space, described(self.problem, self.settings.end)
        if [term.kernel for term in description.terms] != [term.kernel for term in old.description.terms]:
            raise InputError(
                "F: an order or a kernel changed between steps; for an order, use an expression in `time`"
            )
        if self._search is not None:
            warnings.warn("tolerance: it does not cover data that are changed between steps", stacklevel=4)
        self.space = discretise(description, old.formulation, old.end, initial=old.initial)
        self._engine = self._selector.stepping(self.space)
        self._run.march.switch_to(self._engine)

    def state(self) -> State:
        run = (
            self._run.state()
            if self._run
            else self._pending or State({"step": 0, "delivered": self._delivered}, {})
        )
        facts = {**run.facts, "compressed": self._selector.compressed, "scheme": self.plan.scheme}
        search, is_modal = self._search, isinstance(self._engine, ModalEngine)
        if search is None or (self.schedule is None and (is_modal or self._engine is None)):
            return State(facts, run.vectors)
        own = search.state()
        return State({**facts, "search": own.facts}, {**run.vectors, **prefixed("search", own.vectors)})

    def restore(self, state: State) -> None:
        """Go on from a checkpoint, when the next run starts."""
        self._selector.compressed, self._delivered = state.facts["compressed"], state.facts["delivered"]
        if state.vectors:
            self._selector.stepping_reason = "the checkpoint holds a stepped history"
        if self._search is not None and "search" in state.facts:
            self._search = self._new_search()
            self._search.restore(State(state.facts["search"], under("search", state.vectors)))
            self.schedule = self._search.schedule
        self._pending = state

    @property
    def modes(self) -> ModalEngine | None:
        """The engine that ran, if it was the Krylov engine."""
        return self._engine if isinstance(self._engine, ModalEngine) else None

    @property
    def error_estimate(self) -> float | None:
        if self._search is None:
            return 0.0 if self.settings.is_exact and self.settings.tolerance is not None else None
        return self._search.error_estimate

    def statistics(self) -> dict[str, Any]:
        """How the result was computed."""
        plan, search, schedule, engine = self.plan, self._search, self.schedule, self._engine
        steps = 0 if self.settings.is_exact or schedule is None else len(grid_of(schedule))
        is_two_level = plan.scheme in SCHEMES
        is_reduced = is_two_level and self.space.description.order > 1
        history = "direct" if is_two_level and not self._selector.compressed else "compressed"
        resolution = self.survey.resolution if self._is_surveyed else None
        return {
            "dofs": self.space.global_size,
            "steps": steps,
            "total_steps": steps if search is None else search.total_steps,
            "scheme": plan.scheme,
            "scheme_reason": plan.reason,
            "stages": schedule.stages if isinstance(schedule, RadauSchedule) else None,
            "formulation": plan.formulation.name if is_reduced else None,
            "grading": self._grading(),
            "breaks": list(self.settings.breaks if search is None else self.survey.breaks),
            "engine": None if engine is None else engine.name,
            "engine_reason": self._selector.reason,
            "history": None if self.settings.is_exact else history,
            **({} if resolution is None else {"sampling_resolution": resolution}),
            **({} if engine is None else engine.statistics()),
            "seconds": time.perf_counter() - self._started,
        }

    def _grading(self) -> float | None:
        if isinstance(self._search, TwoLevelSearch):
            return self._search.grading.exponent
        return None if self.settings.steps is None or self.settings.is_exact else self.plan.grading
