"""What every scheme offers: an engine, carried along a grid, and the outputs on its way."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..arrays import Array
from ..engines.base import Engine
from ..engines.krylov.reduction import Trajectory
from ..errors import SolveError
from ..temporal.grids import Grid
from .run import COINCIDENT, Output, Pause, Progress, batch_size


class State(NamedTuple):
    """What a checkpoint holds: JSON values, and arrays with a row for each vector."""

    facts: dict[str, Any]
    vectors: dict[str, Array]


def prefixed(prefix: str, vectors: Mapping[str, Array]) -> dict[str, Array]:
    return {f"{prefix}/{name}": rows for name, rows in vectors.items()}


def under(prefix: str, vectors: Mapping[str, Array]) -> dict[str, Array]:
    """The inverse of `prefixed`."""
    return {name.partition("/")[2]: rows for name, rows in vectors.items() if name.startswith(f"{prefix}/")}


class March(ABC):
    """Moves along a grid. All its vectors are in the engine's coordinates.

    Attributes:
        step: How many steps are done.
        delivered: How many outputs have been given.
    """

    engine: Engine
    grid: Grid
    step = 0
    delivered = 0

    @abstractmethod
    def _take_step(self) -> None: ...

    @abstractmethod
    def values_at(self, times: Array) -> Array:
        """u at some times within the last step, a row for each."""

    @abstractmethod
    def terms_at(self, time: float) -> Array:
        """A row for each memory term, at a time within the last step."""

    @abstractmethod
    def fields(self) -> tuple[Array, Array | None]:
        """u and the auxiliary field after the last step."""

    def switch_to(self, engine: Engine) -> None:
        """Go on with an engine for the same problem, whose data have changed."""
        self.engine = engine

    def state(self) -> State:
        """Everything that the next step depends on."""
        return State({"step": self.step}, {})

    def restore(self, state: State) -> None:
        self.step = state.facts["step"]

    @property
    def time(self) -> float:
        return float(self.grid.times[self.step])

    def advance(self) -> None:
        """Take one step, or raise a `SolveError` that gives its time."""
        try:
            self._take_step()
        except SolveError as error:
            time = float(self.grid.times[self.step + 1])
            message = f"step {self.step + 1} of {len(self.grid)} failed at t = {time:.6g}: {error}"
            raise SolveError(message, time) from None
        self.step += 1

    def outputs(self, times: Array, pause: Pause, *, with_terms: bool = False) -> Iterator[Output]:
        """Take the remaining steps, and give an output at each of these ascending times as it is passed."""
        while True:
            for output in self._due(times[self.delivered :], with_terms):
                yield output
                self.delivered += 1
            pause(Progress(self.step, self.step / len(self.grid), has_history=not self.engine.is_modal))
            if self.step == len(self.grid):
                return
            self.advance()

    def _due(self, times: Array, with_terms: bool) -> Iterator[Output]:
        """The outputs at those of these times that have been reached."""
        engine, reached = self.engine, self.time * (1 + COINCIDENT)
        if not len(times) or times[0] > reached:
            return
        if not self.step:
            shape = len(engine.space.description.terms), len(engine.value)
            yield Output(0.0, engine.value, np.zeros(shape) if with_terms else None)
            return
        due, count = times[: np.searchsorted(times, reached, "right")], batch_size(len(engine.value))
        for first in range(0, len(due), count):
            batch = due[first : first + count]
            for time, values in zip(batch.tolist(), self.values_at(batch), strict=True):
                yield Output(time, values, self.terms_at(time) if with_terms else None)

    def trajectory(self, times: Array, pause: Pause, *, with_terms: bool = False) -> Trajectory:
        """All the outputs at once. A step that fails ends them, and its error is kept with them."""
        outputs, failure = list[Output](), None
        try:
            with np.errstate(all="ignore"):
                outputs.extend(self.outputs(times, pause, with_terms=with_terms))
        except SolveError as error:
            failure = error
        values = np.reshape([output.values for output in outputs], (len(outputs), len(self.engine.value)))
        terms = np.array([output.terms for output in outputs]) if with_terms else None
        return Trajectory(values, failure, terms)

    def checkpoint(self) -> State:
        """A history on modes is left out, because a resumed run has other modes."""
        facts, vectors = State({"step": self.step}, {}) if self.engine.is_modal else self.state()
        return State({**facts, "delivered": self.delivered}, prefixed("engine", vectors))

    def resume(self, checkpoint: State) -> None:
        """Steps whose history was not stored are taken again."""
        vectors = under("engine", checkpoint.vectors)
        if vectors and not self.engine.is_modal:
            self.restore(State(checkpoint.facts, vectors))
        while self.step < checkpoint.facts["step"]:
            self.advance()
        self.delivered = checkpoint.facts["delivered"]


class Schedule(Protocol):
    """A grid, with all that a scheme needs to step along it."""

    @property
    def grid(self) -> Grid: ...

    @property
    def stages(self) -> int:
        """At how many times each step imposes the equation."""

    def march(self, engine: Engine) -> March: ...
