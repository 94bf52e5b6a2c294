"""Runs a model with other values on the steps of an earlier run, so that the two compare smoothly."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..control.march import Schedule
from ..control.radau.steps import RadauSchedule
from ..control.settings import Settings
from ..control.simulation import Simulation
from ..engines.krylov.modal import ModalEngine
from ..temporal.grids import Grid
from .subject import Setup


class Replay(NamedTuple):
    """What a run has found out: its scheme, its schedule and the breaks of that, and its modes, if any."""

    scheme: str
    schedule: Schedule
    breaks: tuple[float, ...]
    modes: ModalEngine | None

    @classmethod
    def of(cls, simulation: Simulation) -> "Replay":
        assert simulation.schedule is not None
        return cls(simulation.plan.scheme, simulation.schedule, simulation.breaks, simulation.modes)

    @property
    def is_tied_to_switches(self) -> bool:
        """Whether the steps suit where the solution crosses a jump, which other values would move."""
        return isinstance(self.schedule, RadauSchedule) and self.schedule.crosses_jumps

    def simulation(
        self, setup: Setup, settings: Settings, times: Array, *, is_same_space: bool = True
    ) -> Simulation | None:
        """None if the problem has other breaks than these, slightly moved, or another scheme or end."""
        simulation = Simulation(
            setup.problem,
            settings,
            times,
            None if self.modes else "a problem close to this one was stepped",
            with_terms=setup.with_terms,
            schedule=self.schedule,
            modes=self.modes if is_same_space else None,
        )
        if settings.is_exact:
            return simulation
        grid, breaks = self.schedule.grid, simulation.breaks
        if (simulation.plan.scheme, len(breaks), settings.end) != (self.scheme, len(self.breaks), grid.end):
            return None
        if breaks != self.breaks:
            old, new = (np.array([0.0, *each, grid.end]) for each in (self.breaks, breaks))
            grid = _moved(grid, old, new, times)
        simulation.schedule = simulation.plan.schedule_like(self.schedule, grid)
        return simulation


def _moved(grid: Grid, old: Array, new: Array, outputs: Array) -> Grid:
    """The grid with each break in its new place. Steps that end at an output keep doing so."""
    stretches = np.minimum(np.searchsorted(old, grid.anchors, "right") - 1, len(old) - 2)
    offsets = grid.offsets.copy()
    for index in range(len(old) - 1):
        ends, shifts = old[index : index + 2], np.abs(new - old)[index : index + 2]
        # An output that a break comes near, or passes, must move along, or the steps would fold over.
        fixed = outputs[(outputs > ends[0] + 2 * shifts[0]) & (outputs < ends[1] - 2 * shifts[1])]
        before = np.array([old[index], *fixed, old[index + 1]]) - old[index]
        after = np.array([new[index], *fixed, new[index + 1]]) - new[index]
        offsets[stretches == index] = np.interp(grid.offsets[stretches == index], before, after)
    return Grid(new[stretches], offsets, grid.end)
