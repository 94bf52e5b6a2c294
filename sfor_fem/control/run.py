"""One pass of one engine along one schedule."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..engines.base import LARGEST_VALUE, TOO_LARGE, Engine
from ..engines.krylov.modal import ModalEngine
from ..engines.krylov.reduction import Trajectory
from ..errors import SolveError
from ..temporal.grids import Grid
from ..temporal.schemes import Timeline
from .march import March, State, prefixed, under
from .planning import Schedule
from .radau.steps import RadauMarch, RadauSchedule
from .two_level.march import TwoLevelMarch

# An output this close after a grid point, relatively, is that point but for rounding.
COINCIDENT = 1e-14


class Output(NamedTuple):
    """u at a time, or its amplitude at the angular frequency `time`.

    Attributes:
        terms: If they were asked for, a row for each of the description's memory terms.
    """

    time: float
    values: Array
    terms: Array | None = None


class Progress(NamedTuple):
    """Where the run under way stands. A search for a tolerance has several.

    Attributes:
        step: How many of its steps are done.
        fraction: About how much of it is done.
        has_history: Whether a checkpoint would save these steps. Those on Krylov modes are taken again.
    """

    step: int
    fraction: float
    has_history: bool


# Called between steps, whenever the state is fit for a checkpoint.
Pause = Callable[[Progress], None]


class ExactMarch(March):
    """Gives the exact solution of the modes at the times of a grid."""

    def __init__(self, engine: Engine, grid: Grid) -> None:
        assert isinstance(engine, ModalEngine)
        self.engine, self.grid = engine, grid
        self._values = engine.exact(grid.times[1:])

    def advance(self) -> None:
        if not (np.abs(self._values[self.step]) < LARGEST_VALUE).all():
            time = float(self.grid.times[self.step + 1])
            raise SolveError(f"{TOO_LARGE} at t = {time:.6g}", time)
        self.step += 1

    def _take_step(self) -> None:
        """`advance` has nothing to solve."""

    def value_at(self, time: float) -> Array:
        return self._values[self.step - 1]

    def fields(self) -> tuple[Array, Array | None]:
        return self._values[self.step - 1], None

    def switch_to(self, engine: Engine) -> None:
        raise NotImplementedError

    def state(self) -> State:
        return State({"step": self.step}, {})

    def restore(self, state: State) -> None:
        self.step = state.facts["step"]


class Run:
    """Gives the outputs, in the engine's coordinates, as the steps pass them.

    Attributes:
        delivered: How many of the outputs have been given.
    """

    def __init__(self, engine: Engine, schedule: Schedule, times: Array, *, compressed: bool) -> None:
        self._times, self.delivered = times, 0
        self._has_history = not isinstance(engine, ModalEngine)
        self.march: March
        if isinstance(schedule, Timeline):
            self.march = TwoLevelMarch(engine, schedule, compressed=compressed)
        elif isinstance(schedule, RadauSchedule):
            self.march = RadauMarch(engine, schedule)
        else:
            self.march = ExactMarch(engine, schedule)

    def outputs(self, pause: Pause) -> Iterator[Output]:
        march, times = self.march, self._times
        slack = 1.0 if isinstance(march, ExactMarch) else 1 + COINCIDENT
        while True:
            while (
                self.delivered < len(times) and (time := float(times[self.delivered])) <= march.time * slack
            ):
                yield Output(time, march.value_at(time) if time else march.engine.value)
                self.delivered += 1
            pause(Progress(march.step, march.step / len(march.grid), self._has_history))
            if march.step == len(march.grid):
                return
            march.advance()

    def trajectory(self, pause: Pause) -> Trajectory:
        rows, failure = [], None
        try:
            with np.errstate(all="ignore"):
                for output in self.outputs(pause):
                    rows.append(output.values)
        except SolveError as error:
            failure = error
        return Trajectory(np.reshape(rows, (len(rows), len(self.march.engine.value))), failure)

    def state(self) -> State:
        facts, vectors = self.march.state() if self._has_history else State({"step": self.march.step}, {})
        return State({**facts, "delivered": self.delivered}, prefixed("engine", vectors))

    def restore(self, state: State) -> None:
        """Steps whose history was not stored are taken again."""
        if self._has_history and (vectors := under("engine", state.vectors)):
            self.march.restore(State(state.facts, vectors))
        while self.march.step < state.facts["step"]:
            self.march.advance()
        self.delivered = state.facts["delivered"]
