"""Steps by L1 or Alikhanov's formula, which solve for one new time level at a time."""

from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, Final

import numpy as np

from ...arrays import Array
from ...engines.base import Engine
from ...errors import SolveError
from ...limits import require_memory
from ...solvers.predictor import Predictor
from ...temporal.constraints import Constraint
from ...temporal.equations import Affine, StepEquations
from ...temporal.histories import BLOCK
from ...temporal.recurrence import Linear, Recurrence
from ...temporal.schemes import Timeline
from ..march import March, State, prefixed, under
from .jumps import JumpRecurrence

# A compressed history has a window of one block, and at most about twice as many modes.
_COMPRESSED_ROWS: Final = 3 * BLOCK


@dataclass(frozen=True, eq=False)
class TwoLevelSchedule(Timeline):
    stages: ClassVar[int] = 1
    compressed: bool = True

    def march(self, engine: Engine) -> March:
        return TwoLevelMarch(engine, self)


class TwoLevelMarch(March):
    """The fields of each leading order have a recurrence of their own, which is 0 on the other fields."""

    def __init__(self, engine: Engine, timeline: TwoLevelSchedule) -> None:
        self.timeline, self.grid = timeline, timeline.grid
        terms, masks = engine.space.description.terms, engine.masks()
        self._require_memory(engine, len(terms) + sum(order > 1 for order in masks))
        self._masks = list(masks.values())
        # For each part, the indices of its memory terms.
        self._terms = [[i for i, term in enumerate(terms) if term.field_order == order] for order in masks]
        self._parts = [
            self._recurrence(engine, order, mask, [terms[index].kernel.order for index in own])
            for (order, mask), own in zip(masks.items(), self._terms, strict=True)
        ]
        self._term_count = len(terms)
        # Whether the engine solves for the auxiliary field too, which orders above 1 have.
        self._is_coupled = engine.keeps_auxiliary and max(masks) > 1
        self._predictor = Predictor(engine.comm, len(engine.value))
        # The memory terms where the last two steps imposed the equation. They are summed only if asked for.
        self._imposed: deque[Callable[[], Array]] = deque(maxlen=2)
        self.switch_to(engine)

    def _require_memory(self, engine: Engine, histories: int) -> None:
        compressed = self.timeline.compressed
        rows = min(len(self.grid), _COMPRESSED_ROWS) if compressed else len(self.grid)
        advice = "use a coarser mesh" if compressed else "use history = 'compressed'"
        require_memory(
            engine.space.comm,
            8.0 * rows * engine.global_size * histories,
            "history: the past of the solution",
            advice,
        )

    def _recurrence(
        self, engine: Engine, order: float, mask: Array, orders: list[float]
    ) -> Recurrence | Constraint:
        space, timeline, compressed = engine.space, self.timeline, self.timeline.compressed
        if not orders:
            return Constraint(timeline, mask * engine.value)
        if order > 1 and not engine.is_modal and space.has_mass and space.mass.is_one_product:
            return JumpRecurrence(space, timeline, orders, compressed=compressed, history=engine.history)
        value, drift = mask * engine.value, mask * engine.drift
        return Recurrence(
            timeline, order, orders, value, drift, compressed=compressed, history=engine.history
        )

    def switch_to(self, engine: Engine) -> None:
        self.engine = engine
        self._data = engine.tabulate(self.timeline.equation_times)
        self._held_values = engine.held_values(self.timeline.boundary_times)
        for part in self._parts:
            if isinstance(part, JumpRecurrence):
                part.space, part.changed_at = engine.space, self.step

    def _take_step(self) -> None:
        engine, step, held = self.engine, self.step, self.engine.held
        values = self._held_values(step)
        # A single part needs no masks, which would cost much of a step on a few modes.
        if len(self._parts) == 1:
            prescribed = self._parts[0].begin_step(held, values)
        else:
            pairs = zip(self._parts, self._masks, strict=True)
            prescribed = np.sum([part.begin_step(held, mask[held] * values) for part, mask in pairs], axis=0)
        if self._is_coupled:
            arguments, definition = self._coupled()
        else:
            arguments, definition = self._arguments([part.condensed() for part in self._parts], 1), None
        engine.load(StepEquations(arguments, prescribed[None], self._data[step : step + 1], None, definition))
        guess = self._guess() if engine.wants_guess else None
        increments = self._solved(guess)
        self._imposed.append(partial(_terms, arguments[1:], increments, self._parts[0].left_out))
        if guess is not None:
            self._predictor.push(increments[0] / self.grid.steps[step])
        for part, mask in zip(self._parts, self._masks, strict=True):
            own = increments if len(self._parts) == 1 else mask * increments
            part.commit(own[0], own[1] if self._is_coupled and part.reduced else None)

    def _solved(self, guess: Array | None) -> Array:
        try:
            return self.engine.solve(guess)
        except SolveError:
            implicitness = self.timeline.implicitness
            if self.engine.is_linear or not self.step or implicitness[self.step - 1] == 1:
                raise
        # Alikhanov's formula ends a step beyond the point where it imposed the equation, and so perhaps
        # outside the range of a logarithm. That point is inside it.
        retreat = np.zeros((2 if self._is_coupled else 1, len(self.engine.value)))
        retreat[0] = _total([part.increment for part in self._parts])
        return self.engine.solve((implicitness[self.step - 1] - 1) / implicitness[self.step] * retreat)

    def _guess(self) -> Array:
        if self.grid.starts[self.step]:
            self._predictor.forget()
        guess = self._predictor.guess()
        guess *= self.grid.steps[self.step]
        return guess[None]

    def _arguments(self, terms: list[list[Linear]], unknowns: int) -> list[Affine]:
        """u and each memory term, in the increment of u, and in that of the auxiliary field if it is kept."""
        value = Linear(self.timeline.implicitness[self.step], _total([part.u for part in self._parts]))
        ordered = [value] * (1 + self._term_count)
        for indices, own in zip(self._terms, terms, strict=True):
            for index, term in zip(indices, own, strict=True):
                ordered[1 + index] = term
        weights = np.zeros((len(ordered), 1, unknowns))
        for weight, term in zip(weights, ordered, strict=True):
            weight[0, int(term.in_auxiliary)] = term.weight
        return [Affine(weight, term.known[None]) for weight, term in zip(weights, ordered, strict=True)]

    def _coupled(self) -> tuple[list[Affine], tuple[Array, Array, Array] | None]:
        """The `arguments` and the `definition` of a step's equations in u and the auxiliary field."""
        terms, (of_u, known) = [], np.zeros((2, len(self.engine.value)))
        for part, mask in zip(self._parts, self._masks, strict=True):
            own, definition = part.coupled()
            terms.append(own)
            if definition is not None and isinstance(part, Recurrence):
                of_u -= definition.weight * mask
                known += part.auxiliary - definition.known
        of_auxiliary = np.full(len(known), self.timeline.implicitness[self.step])
        return self._arguments(terms, 2), (of_u, of_auxiliary, known)

    def values_at(self, times: Array) -> Array:
        return np.array([_total([part.value_at(time) for part in self._parts]) for time in times.tolist()])

    def terms_at(self, time: float) -> Array:
        """From the line through their last two values."""
        step, terms = self.step - 1, self._imposed[-1]()
        if self.grid.starts[step] or len(self._imposed) < 2:
            return terms
        slope = (terms - self._imposed[0]()) / self.timeline.spacing(step)
        overhang = (1 - self.timeline.implicitness[step]) * self.grid.steps[step]
        return terms + (overhang - max(self.time - time, 0.0)) * slope

    def fields(self) -> tuple[Array, Array | None]:
        values, auxiliaries = zip(*(part.fields() for part in self._parts), strict=True)
        present = [auxiliary for auxiliary in auxiliaries if auxiliary is not None]
        return _total(list(values)), _total(present) if present else None

    def state(self) -> State:
        vectors = dict(self._parts[0].memory())
        for index, part in enumerate(self._parts[1:], 1):
            vectors |= prefixed(f"order{index}", part.memory())
        if self._imposed:
            vectors["terms"] = self._imposed[-1]()
        return State({"step": self.step}, vectors)

    def restore(self, state: State) -> None:
        self.step = state.facts["step"]
        if "terms" in state.vectors:
            self._imposed.append(state.vectors["terms"].copy)
        for index, part in enumerate(self._parts):
            part.restore(self.step, under(f"order{index}", state.vectors) if index else state.vectors)


def _terms(arguments: list[Affine], increments: Array, left_out: Mapping[int, Array]) -> Array:
    return np.array(
        [term.at(increments)[0] + left_out.get(index, 0.0) for index, term in enumerate(arguments)]
    )


def _total(vectors: list[Array]) -> Array:
    return sum(vectors[1:], vectors[0])
