"""Time, as the user's forms and callables see it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from dolfinx import fem
from ufl.corealg.traversal import traverse_unique_terminals

from ..arrays import Array
from .averages import Averages
from .callables import Interpolant
from .evaluation import evaluate
from .tables import table_calls


class Clock:
    """The time `Constant`, and the `Function`s that callables refill whenever it moves.

    Attributes:
        interpolants: All the callables that the run reads after its start.
        sampled: Those that depend on time, by their `Function`.
        step: While the stages of a step are being read, its two ends.
    """

    def __init__(self, constant: fem.Constant) -> None:
        self.constant = constant
        self.interpolants: list[Interpolant] = []
        self.sampled: dict[fem.Function, Interpolant] = {}
        self.step: tuple[float, float] | None = None
        self._sampled_at = np.nan

    @classmethod
    def of(cls, time: Any, mesh: Any) -> "Clock":
        """That of a problem. One that names no time gets a Constant of its own."""
        return cls(fem.Constant(mesh, 0.0) if time is None else time)

    def set(self, time: float) -> None:
        self.constant.value[...] = time
        if time != self._sampled_at:
            self._sampled_at = time
            for refill in self.sampled.values():
                refill()

    @contextmanager
    def reading_stages(self, start: float, end: float) -> Iterator[None]:
        """Within this, an `Amplitude` with a table in it gives its projection on the step."""
        self.step = start, end
        try:
            yield
        finally:
            self.step = None

    def moves(self, expression: Any) -> bool:
        """Whether an expression depends on time."""
        return any(
            terminal is self.constant or terminal in self.sampled
            for terminal in traverse_unique_terminals(expression)
        )


@dataclass(frozen=True, eq=False)
class Amplitude:
    """A function of time alone. Without an expression it is 1."""

    expression: Any = None
    clock: Clock | None = None

    @property
    def is_constant(self) -> bool:
        return self.expression is None

    @cached_property
    def averages(self) -> Averages | None:
        """None unless it reads a table."""
        if self.clock is None or self.expression is None or not [*table_calls(self.expression)]:
            return None
        return Averages(self.expression, self.clock.constant)

    def __call__(self, times: Any) -> Array:
        times = np.asarray(times, dtype=float)
        if self.clock is None or self.expression is None:
            return np.ones_like(times)
        if self.clock.step is not None and self.averages is not None:
            return self.averages.at_stages(*self.clock.step, times)
        return evaluate(self.expression, {self.clock.constant: times}) + np.zeros_like(times)
