"""What every scheme offers: an engine, carried along a grid."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..arrays import Array
from ..engines.base import Engine
from ..errors import SolveError
from ..temporal.grids import Grid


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
    """Moves along a grid, in the engine's coordinates.

    Attributes:
        step: How many steps are done.
    """

    engine: Engine
    grid: Grid
    step = 0

    def advance(self) -> None:
        """Take one step, or raise a `SolveError` that gives its time."""
        try:
            self._take_step()
        except SolveError as error:
            time = float(self.grid.times[self.step + 1])
            message = f"step {self.step + 1} of {len(self.grid)} failed at t = {time:.6g}: {error}"
            raise SolveError(message, time) from None
        self.step += 1

    @property
    def time(self) -> float:
        return float(self.grid.times[self.step])

    @abstractmethod
    def _take_step(self) -> None: ...

    @abstractmethod
    def value_at(self, time: float) -> Array:
        """u at a time within the last step."""

    def values_at(self, times: Array) -> Array:
        """The same, a row for each of several times."""
        return np.array([self.value_at(time) for time in times.tolist()])

    @abstractmethod
    def terms_at(self, time: float) -> Array:
        """A row for each memory term, at a time within the step that has just been taken."""

    @abstractmethod
    def fields(self) -> tuple[Array, Array | None]:
        """u and the auxiliary field after the last step."""

    @abstractmethod
    def switch_to(self, engine: Engine) -> None:
        """Go on with an engine for the same problem, whose data have changed."""

    @abstractmethod
    def state(self) -> State:
        """Everything that the next step depends on."""

    @abstractmethod
    def restore(self, state: State) -> None: ...


class Schedule(Protocol):
    """A grid, with all that a scheme needs to step along it."""

    @property
    def grid(self) -> Grid: ...

    @property
    def stages(self) -> int:
        """At how many times each step imposes the equation."""

    def march(self, engine: Engine, *, compressed: bool) -> March: ...
