"""One pass of one engine along one schedule."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..engines.base import Engine
from ..engines.krylov.reduction import Trajectory
from ..errors import SolveError
from .march import Schedule, State, prefixed, under

# An output this close after a grid point, relatively, is that point but for rounding.
COINCIDENT = 1e-14
# Outputs are worked out together, up to so many numbers at once.
_BATCH_ENTRIES = 2**17


class Output(NamedTuple):
    """u at a time, or its amplitude at the angular frequency `time`.

    Attributes:
        terms: If they were asked for, a row for each of the description's memory terms.
    """

    time: float
    values: Array
    terms: Array | None = None

    @property
    def rows(self) -> Array:
        """u, and then the terms if it has them."""
        return self.values[None] if self.terms is None else np.vstack([self.values, self.terms])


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


def carry_on(_: Progress) -> None:
    """The pause of a caller who has nothing to do between steps."""


def batch_size(entries: int) -> int:
    """How many outputs to work out together, if each has so many entries."""
    return max(_BATCH_ENTRIES // max(entries, 1), 1)


class Run:
    """Gives the outputs, in the engine's coordinates, as the steps pass them.

    Attributes:
        delivered: How many of the outputs have been given.
    """

    def __init__(
        self, engine: Engine, schedule: Schedule, times: Array, *, compressed: bool, with_terms: bool = False
    ) -> None:
        self._times, self._with_terms, self.delivered = times, with_terms, 0
        self._has_history = not engine.is_modal
        self.march = schedule.march(engine, compressed=compressed)

    def outputs(self, pause: Pause) -> Iterator[Output]:
        march, times = self.march, self._times
        while True:
            reached = march.time * (1 + COINCIDENT)
            while self.delivered < len(times) and times[self.delivered] <= reached:
                batch = times[self.delivered : self.delivered + batch_size(len(march.engine.value))]
                for output in self._outputs_at(batch[batch <= reached]):
                    yield output
                    self.delivered += 1
            pause(Progress(march.step, march.step / len(march.grid), self._has_history))
            if march.step == len(march.grid):
                return
            march.advance()

    def _outputs_at(self, times: Array) -> Iterator[Output]:
        march, engine = self.march, self.march.engine
        if not march.step:
            shape = len(engine.space.description.terms), len(engine.value)
            yield Output(0.0, engine.value, np.zeros(shape) if self._with_terms else None)
            return
        for time, values in zip(times.tolist(), march.values_at(times), strict=True):
            yield Output(time, values, march.terms_at(time) if self._with_terms else None)

    def trajectory(self, pause: Pause) -> Trajectory:
        outputs, failure = [], None
        try:
            with np.errstate(all="ignore"):
                for output in self.outputs(pause):
                    outputs.append(output)
        except SolveError as error:
            failure = error
        values = np.reshape(
            [output.values for output in outputs], (len(outputs), len(self.march.engine.value))
        )
        terms = np.array([output.terms for output in outputs]) if self._with_terms else None
        return Trajectory(values, failure, terms)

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


def outputs_of(trajectory: Trajectory, times: Array) -> list[Output]:
    """Those that were reached."""
    values, _, terms = trajectory
    return [
        Output(time, values[index], None if terms is None else terms[index])
        for index, time in enumerate(times[: len(values)].tolist())
    ]
