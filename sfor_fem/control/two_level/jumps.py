"""Keeps jumps in the Dirichlet values out of the histories of L1 and Alikhanov's formula.

A jump over a tiny step τ makes D^α u of size τ^(−α), along a direction that the mass matrix annihilates. Left
to cancel in floating point, it leaves a false velocity of the solver's error times τ^(1−α). So these
directions get a recurrence of their own. In exact arithmetic the discrete solution is the same.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ...arrays import Array, Indices
from ...parallel import largest
from ...spatial.discretisation import Discretisation
from ...temporal.recurrence import Linear, Recurrence
from ...temporal.schemes import Timeline

# A jump that amplifies errors by less than this is left alone.
_HARMLESS = 100.0
# Values such as sqrt(t) stay abrupt after the first step, for as long as errors are amplified by this much.
_STILL_ABRUPT = 1e6
_PREFIX = "jumps/"


class JumpRecurrence(Recurrence):
    """`u` is the whole field, but the increments, the histories and `auxiliary` leave the jumps out.

    Attributes:
        space: The discretisation, which the caller replaces when the data change.
        changed_at: The step before which they last did.
    """

    def __init__(
        self, space: Discretisation, timeline: Timeline, orders: list[float], **options: Any
    ) -> None:
        alpha, zeros = space.description.order, np.zeros(space.size)
        super().__init__(timeline, alpha, orders, space.initial.value, space.initial.drift, **options)
        self.space, self.changed_at = space, 0
        self._new_recurrence = lambda: Recurrence(timeline, alpha, orders, zeros, zeros, **options)
        self._amplification = (timeline.grid.end / timeline.grid.steps) ** (alpha - 1)
        self._may_jump = timeline.grid.starts | (self._amplification > _STILL_ABRUPT)
        self._final_size = largest(space.comm, space.boundary.values.at(timeline.boundary_times[-1]))
        self._jumps: Recurrence | None = None
        self._jump = zeros

    def begin_step(self, held: Indices, values: Array) -> Array:
        self._look_for_jump(self.step, self.u[held], values)
        if self._jumps is None:
            return super().begin_step(held, values)
        rest = values - (self.u[held] + self._jump[held])
        # The equation is imposed part of the way through the step, and sees that part of the jump.
        self.u += self.timeline.implicitness[self.step] * self._jump
        return rest

    def _look_for_jump(self, step: int, before: Array, after: Array) -> None:
        space = self.space
        if self._jumps is not None:
            self._jump = np.zeros(space.size)
        if not (self._may_jump[step] or step == self.changed_at):
            return
        size = largest(space.comm, after - before)
        scale = max(largest(space.comm, np.array([before, after])), self._final_size)
        if size * self._amplification[step] > _HARMLESS * scale:
            self._jump = space.project.extended(after - before)
            if self._jumps is None:
                self._jumps = self._new_recurrence()
                self._jumps.step = step

    def coupled(self) -> tuple[list[Linear], Linear | None]:
        terms, definition = super().coupled()
        if self._jumps is None:
            return terms, definition
        mass, summands = self.space.mass, self.space.summands[1:]
        placeholders, self.left_out = self.space.placeholders[1:], {}
        for index, own in enumerate(self._jumps.condensed()):
            share = own.weight * self._jump + own.known
            if summands[index].operator is mass and placeholders[index] is None:
                self.left_out[index] = share
            else:
                terms[index] = terms[index]._replace(known=terms[index].known + share)
        return terms, definition

    def commit(self, increment: Array, auxiliary_increment: Array | None = None) -> None:
        if self._jumps is not None:
            self.u += (1 - self.timeline.implicitness[self.step]) * self._jump
            self._jumps.commit(self._jump)
        super().commit(increment, auxiliary_increment)

    def value_at(self, time: float) -> Array:
        value = super().value_at(time)
        return value if self._jumps is None else value + self._jumps.value_at(time) - self._jumps.u

    def fields(self) -> tuple[Array, Array | None]:
        return self.u, self.auxiliary if self._jumps is None else self.auxiliary + self._jumps.auxiliary

    def memory(self) -> dict[str, Array]:
        jumps = {"fields": np.empty((0, len(self.u)))} if self._jumps is None else self._jumps.memory()
        return super().memory() | {_PREFIX + name: rows for name, rows in jumps.items()}

    def restore(self, step: int, memory: Mapping[str, Array]) -> None:
        self.step = step
        for name, rows in super().memory().items():
            rows[...] = memory[name]
        stored = {
            name.removeprefix(_PREFIX): rows for name, rows in memory.items() if name.startswith(_PREFIX)
        }
        if not stored:
            self._replay(self.space.boundary.values.over(np.append(0.0, self.timeline.boundary_times)))
        elif len(stored["fields"]):
            self._jumps = self._new_recurrence()
            self._jumps.restore(step, stored)

    def _replay(self, values: Callable[[int], Array]) -> None:
        """Checkpoints of format 1 do not hold the jumps, which follow from the boundary values."""
        for step in range(self.step):
            if self._may_jump[step] or self._jumps is not None:
                self._look_for_jump(step, values(step), values(step + 1))
            if self._jumps is not None:
                self._jumps.condensed()
                self._jumps.commit(self._jump)
