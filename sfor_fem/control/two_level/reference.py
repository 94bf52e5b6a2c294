"""Radau's solution, by which runs of L1 and Alikhanov's formula are judged."""

from collections.abc import Iterable

import numpy as np

from ...arrays import Array
from ...engines.base import Engine
from ...engines.krylov.reduction import Trajectory
from ...model.formulations import FORMULATIONS
from ...spatial.discretising import discretise
from ...temporal.grids import Grid
from ...temporal.survey import Survey
from ...temporal.weights import omega
from ..plan import Plan
from ..radau.search import RadauSearch
from ..radau.steps import RadauSchedule
from ..run import Output, Pause, carry_on, outputs_of

# Nearer to a break than this share of it, the rounding of a time would show in the solution.
_TIME_RESOLUTION = 1e-8


class Reference:
    """Solves to a tolerance, in the coordinates of an engine. It is quick, so no checkpoint holds it.

    Attributes:
        search: The finished search.
        trajectory: Its outputs.
    """

    def __init__(self, engine: Engine, plan: Plan, survey: Survey, tolerance: float, pause: Pause) -> None:
        self._times, self._engine = plan.times, _without_singular_loads(engine)
        self.search = RadauSearch(
            self._engine.space, survey, plan.times, tolerance, with_terms=plan.with_terms
        )
        trajectory = self.search.outputs(
            self._engine, lambda progress: pause(progress._replace(has_history=False))
        )
        self.trajectory = self._with_terms_of(engine, trajectory)

    def _with_terms_of(self, engine: Engine, trajectory: Trajectory) -> Trajectory:
        """A term above order 1 leaves out the drift, which depends on the formulation."""
        if trajectory.terms is None or self._times is None:
            return trajectory
        times, terms = self._times[: len(trajectory.terms)], trajectory.terms.copy()
        for index, term in enumerate(engine.space.description.terms):
            if term.kernel.order > 1:
                amplitudes = omega(2 - term.kernel.order, times[times > 0])
                terms[times > 0, index] += np.outer(amplitudes, self._engine.drift - engine.drift)
        return trajectory._replace(terms=terms)

    def outputs_for(self, grid: Grid) -> tuple[Array, Iterable[Output]]:
        """The times at which a run on this grid is judged, and the outputs to judge it by."""
        if self._times is not None:
            return self._times, outputs_of(self.trajectory, self._times)
        schedule, ends = self.search.schedule, grid.times[1:]
        assert isinstance(schedule, RadauSchedule)
        schedule = schedule._replace(grid=_with_first_steps_of(grid, schedule.grid))
        ends = ends[ends >= (1 + _TIME_RESOLUTION) * grid.anchors[:-1]]
        return ends, schedule.march(self._engine).outputs(ends, carry_on)


def _without_singular_loads(engine: Engine) -> Engine:
    """Near order 2, Radau's method cannot integrate the load t^(1−α), which only `z` is free of."""
    space, z = engine.space, FORMULATIONS["z"]
    if space.formulation is z or space.description.order <= 1:
        return engine
    return engine.for_space(discretise(space.description, z, space.end))


def _with_first_steps_of(fine: Grid, coarse: Grid) -> Grid:
    """The coarse grid, with its first step after each break cut where the fine one has points.

    u may jump at a break, so the polynomial of that step says nothing of the times inside it.
    """
    first_steps = dict(zip(coarse.anchors[:-1][coarse.starts], coarse.steps[coarse.starts], strict=True))
    is_inside = fine.offsets < [first_steps.get(anchor, 0.0) for anchor in fine.anchors]
    anchors = np.append(coarse.anchors, fine.anchors[is_inside])
    offsets = np.append(coarse.offsets, fine.offsets[is_inside])
    anchors, offsets = np.unique([anchors, offsets], axis=1)
    return Grid(anchors, offsets, coarse.end)
