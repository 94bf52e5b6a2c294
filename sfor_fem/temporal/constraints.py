"""Fields without a time derivative, under L1 and Alikhanov's formula."""

from collections.abc import Mapping

import numpy as np

from ..arrays import Array, Indices
from .recurrence import Linear
from .schemes import Timeline


class Constraint:
    """The counterpart of `Recurrence` for such a field.

    The equation fixes its value at t_(n−θ) only. To take that for an average over the step would make the
    values at the grid points ring, so they are read from the line through the last two such values.
    """

    reduced = False

    def __init__(self, timeline: Timeline, value: Array) -> None:
        self.timeline, self.step = timeline, 0
        self.left_out: dict[int, Array] = {}
        self._fields = np.zeros((3, len(value)))
        self.u, self._imposed, self._slope = self._fields
        self.u[:] = value

    @property
    def increment(self) -> Array:
        """That of the last step, along its line."""
        return self.timeline.grid.steps[self.step - 1] * self._slope

    def begin_step(self, held: Indices, values: Array) -> Array:
        self._held, self._values = held, values
        return values - self.u[held]

    def coupled(self) -> tuple[list[Linear], None]:
        return [], None

    def condensed(self) -> list[Linear]:
        return []

    def commit(self, increment: Array, auxiliary_increment: Array | None = None) -> None:
        step, grid, implicitness = self.step, self.timeline.grid, self.timeline.implicitness
        imposed = self.u + implicitness[step] * increment
        self._slope[:] = 0
        if not grid.starts[step]:
            self._slope[:] = (imposed - self._imposed) / self.timeline.spacing(step)
        self._imposed[:] = imposed
        self.u[:] = imposed + (1 - implicitness[step]) * grid.steps[step] * self._slope
        self.u[self._held] = self._values
        self.step += 1

    def value_at(self, time: float) -> Array:
        return self.u - max(self.timeline.grid.times[self.step] - time, 0.0) * self._slope

    def fields(self) -> tuple[Array, None]:
        return self.u, None

    def memory(self) -> dict[str, Array]:
        return {"fields": self._fields}

    def restore(self, step: int, memory: Mapping[str, Array]) -> None:
        self.step, self._fields[...] = step, memory["fields"]
