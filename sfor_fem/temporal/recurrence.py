"""The recurrence of L1 and Alikhanov's formula, on plain arrays.

Engines differ only in how they solve for its increments.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Indices
from .derivatives import Derivative
from .histories import HistoryFactory, WeightTable, create_history
from .schemes import Timeline
from .weights import omega


class Linear(NamedTuple):
    """`weight * increment + known`, in the increment of u or of the auxiliary field."""

    weight: float
    known: Array
    in_auxiliary: bool = False


def reduced_order(alpha: float) -> float:
    """The order β of the leading discrete derivative."""
    return alpha / 2 if alpha > 1 else alpha


def discrete_order(alpha: float, order: float) -> float:
    """A term of order γ > 1 is D^(γ−β) of the auxiliary field; any other acts on u."""
    return order - reduced_order(alpha) if order > 1 else order


class Recurrence:
    """Holds u, the auxiliary field z = D^β u − drift ω_(2−β) (for α > 1), and their histories.

    Args:
        timeline: The grid and the scheme.
        alpha: The leading order.
        orders: The order of each Caputo term.
        value: u at t = 0.
        drift: The part of the initial velocity that the formulation takes out of the auxiliary field.
        compressed: Whether the histories are compressed.
        history: Makes each of them.

    Attributes:
        left_out: For some terms, a part that the equations of the step do not feel and were not given.
    """

    def __init__(
        self,
        timeline: Timeline,
        alpha: float,
        orders: Sequence[float],
        value: Array,
        drift: Array,
        *,
        compressed: bool,
        history: HistoryFactory = create_history,
    ) -> None:
        self.timeline = timeline
        self.step = 0
        self.left_out: dict[int, Array] = {}
        self._alpha, self.reduced = alpha, alpha > 1
        self._fields = np.zeros((4, len(value)))
        self.u, self.auxiliary, self.increment, self._earlier_increment = self._fields
        self.u[:] = value
        self._drift = drift
        self._drift_amplitudes = omega(2 - reduced_order(alpha), timeline.equation_times)
        # A derivative is known by its order, and by whether it acts on the auxiliary field.
        self._terms = [(discrete_order(alpha, order), order > 1) for order in orders]
        self._definition = (reduced_order(alpha), False)
        keys = dict.fromkeys([self._definition, *self._terms])
        tables = {order: WeightTable(timeline, order, compressed=compressed) for order, _ in keys}
        self._derivatives = {key: Derivative(tables[key[0]], len(value), history) for key in keys}
        self._auxiliary_increment = Linear(0.0, np.empty(0))

    def begin_step(self, held: Indices, values: Array) -> Array:
        """The increment that brings the held entries of u to these values."""
        return values - self.u[held]

    def coupled(self) -> tuple[list[Linear], Linear | None]:
        """Each Caputo term on the coming step, and what the auxiliary field must equal (None if α ≤ 1)."""
        parts = {
            (order, in_auxiliary): Linear(*derivative.split(self.step), in_auxiliary)
            for (order, in_auxiliary), derivative in self._derivatives.items()
        }
        terms = [parts[key] for key in self._terms]
        if not self.reduced:
            return terms, None
        weight, known, _ = parts[self._definition]
        return terms, Linear(weight, known - self._drift_amplitudes[self.step] * self._drift)

    def condensed(self) -> list[Linear]:
        """Each Caputo term in the increment of u alone: the second equation is a nodal identity."""
        terms, definition = self.coupled()
        if definition is None:
            return terms
        implicitness = self.timeline.implicitness[self.step]
        slope, rest = definition.weight / implicitness, (definition.known - self.auxiliary) / implicitness
        self._auxiliary_increment = Linear(slope, rest)
        return [
            Linear(term.weight * slope, term.weight * rest + term.known) if term.in_auxiliary else term
            for term in terms
        ]

    def commit(self, increment: Array, auxiliary_increment: Array | None = None) -> None:
        """Finish the step. After `condensed`, the auxiliary increment follows from that of u."""
        if auxiliary_increment is None and self.reduced:
            weight, known, _ = self._auxiliary_increment
            auxiliary_increment = weight * increment + known
        if auxiliary_increment is not None:
            self.auxiliary += auxiliary_increment
        for (_, in_auxiliary), derivative in self._derivatives.items():
            operand = auxiliary_increment if in_auxiliary else increment
            assert operand is not None
            derivative.push(self.step, operand)
        self.u += increment
        self._earlier_increment[:] = self.increment
        self.increment[:] = increment
        self.step += 1

    def value_at(self, time: float) -> Array:
        """u at a time within the last step, from a curve through the last three values."""
        grid, last = self.timeline.grid, self.step - 1
        back = grid.times[self.step] - time
        if back <= 0:
            return self.u.copy()
        step = grid.steps[last]
        slope = self.increment / step
        if grid.follows_closely[last]:
            earlier = grid.steps[last - 1]
            # u bends like t^α, so the curvature is carried from the centre of the three values to its own.
            centre = grid.offsets[last] + (step - earlier) / 3
            fading = (1 + (step - back + earlier) / (3 * centre)) ** (self._alpha - 2)
            slope += fading * (step - back) / (step + earlier) * (slope - self._earlier_increment / earlier)
        return self.u - back * slope

    def fields(self) -> tuple[Array, Array | None]:
        return self.u, self.auxiliary if self.reduced else None

    def memory(self) -> dict[str, Array]:
        """Views of everything that the next step depends on, a row for each vector."""
        views = {"fields": self._fields}
        for index, derivative in enumerate(self._derivatives.values()):
            views |= {f"{name}{index}": rows for name, rows in derivative.memory(self.step).items()}
        return views

    def restore(self, step: int, memory: Mapping[str, Array]) -> None:
        """Come to `step`, given what `memory` returned there."""
        self.step = step
        for name, rows in self.memory().items():
            rows[...] = memory[name]
