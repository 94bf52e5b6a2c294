"""The scheme that is exact in time: Mittag-Leffler functions on each mode."""

from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..engines.base import LARGEST_VALUE, TOO_LARGE, Engine
from ..engines.krylov.modal import ModalEngine
from ..errors import InputError, SolveError
from ..model.formulations import FORMULATIONS, Formulation, default_grading
from ..temporal.equations import Affine, StepEquations
from ..temporal.grids import Grid, given_grid
from ..temporal.schemes import ALIKHANOV
from .march import March, Schedule
from .plan import Orders, Plan


class ExactPlan(Plan):
    def _require_suitable_settings(self) -> None:
        if self.times is None and self.settings.steps is None and self.settings.grid is None:
            raise InputError("steps: to step through the exact solution, give steps or grid")

    @property
    def formulation(self) -> Formulation:
        return FORMULATIONS["z"]

    def _default_grading(self) -> float:
        """Steps only show the solution here, so they are those that the default scheme would take."""
        description = self.description
        return default_grading(description, self.formulation, ALIKHANOV) if description.order > 0 else 1.0

    def orders(self) -> Orders:
        raise InputError("scheme: the exact scheme has no time error to study")

    def fixed_schedule(self) -> Schedule:
        """From output to output, unless every step is wanted."""
        if self.times is not None:
            return ExactSchedule(given_grid(np.union1d(self.times, [0.0, self.settings.end])))
        grid = self._given_grid()
        assert grid is not None
        return ExactSchedule(grid)

    def schedule_like(self, earlier: Any, grid: Grid) -> Schedule:
        return ExactSchedule(grid)

    def statistics(self, schedule: Any) -> dict[str, Any]:
        return {"steps": 0, "total_steps": 0, "grading": None}


class ExactSchedule(NamedTuple):
    grid: Grid
    stages: int = 1

    def march(self, engine: Engine) -> March:
        assert isinstance(engine, ModalEngine)
        return ExactMarch(engine, self.grid)


class ExactMarch(March):
    """Gives the solution at the times of a grid, and at no others."""

    def __init__(self, engine: ModalEngine, grid: Grid) -> None:
        self.engine, self.grid = engine, grid
        self._values = engine.exact(grid.times[1:])

    def advance(self) -> None:
        if not (np.abs(self._values[self.step]) < LARGEST_VALUE).all():
            time = float(self.grid.times[self.step + 1])
            raise SolveError(f"{TOO_LARGE} at t = {time:.6g}", time)
        self.step += 1

    def _take_step(self) -> None:
        """`advance` has nothing to solve."""

    def values_at(self, times: Array) -> Array:
        return self._values[np.searchsorted(self.grid.times[1:], times)]

    def terms_at(self, time: float) -> Array:
        """There is one term, and the equation is solved for it. The boundary values are constant."""
        engine, times = self.engine, np.array([time])
        value = self.values_at(times)
        arguments = [Affine(np.zeros((1, 1)), value), Affine(np.ones((1, 1)), np.zeros_like(value))]
        engine.load(StepEquations(arguments, np.zeros((1, len(engine.held))), engine.tabulate(times)))
        return engine.solve(None)

    def fields(self) -> tuple[Array, Array | None]:
        return self._values[self.step - 1], None
