"""A problem, solved one step at a time."""

import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Unpack

from dolfinx import fem

from .arrays import Array
from .control.settings import Options, checked_settings
from .control.simulation import Simulation
from .errors import InputError, checked_count
from .limits import MAX_STEPS
from .model.describing import Solvable
from .restart.checkpoints import Checkpoints
from .restart.signals import StopRequests
from .spatial.watch import DataWatch
from .vectors import fill


@dataclass(frozen=True)
class Step:
    """The state after one step. Its functions are the caller's own, and later steps leave them alone.

    Attributes:
        index: How many steps are done, from 1.
        t: The time.
        u: The solution.
        auxiliary: The second field that L1 and Alikhanov's formula introduce to reduce an order above 1.
            Otherwise it is None.
    """

    index: int
    t: float
    u: fem.Function
    auxiliary: fem.Function | None


class Stepper:
    """Solves a problem one step at a time: `for step in Stepper(problem, end=1, steps=100)`.

    Each item is a `Step`. If you leave the loop early, another loop goes on from there.

    Args:
        problem: A `Problem` or an `Equation`.
        checkpoint: A file for checkpoints. With it, Ctrl-C and SIGTERM write one before they take effect.
        checkpoint_every: Write a checkpoint after every so many steps.
        resume: Go on from `checkpoint` if that file exists.
        **options: `end`, `steps`, `tolerance` and the other options of `solve`. A tolerance holds on
            every step.
    """

    def __init__(
        self,
        problem: Solvable,
        *,
        checkpoint: str | os.PathLike[str] | None = None,
        checkpoint_every: int | None = None,
        resume: bool = False,
        **options: Unpack[Options],
    ) -> None:
        if checkpoint is None and (resume or checkpoint_every is not None):
            raise InputError("checkpoint: checkpoint_every and resume need the path of a checkpoint file")
        self._path = None if checkpoint is None else Path(checkpoint)
        self._every = None
        if checkpoint_every is not None:
            self._every = checked_count("checkpoint_every", checkpoint_every, MAX_STEPS)
        self._simulation = Simulation(problem, checked_settings(options), None)
        self._checkpoints = Checkpoints(self._simulation)
        if self._path is not None and self._checkpoints.exists(self._path):
            if not resume:
                raise InputError(f"checkpoint: {self._path} exists; pass resume=True, or remove it")
            self._checkpoints.load(self._path)
        self._march = self._simulation.march()
        self._simulation.space.clock.set(self._march.time)
        self._watch = DataWatch(self._simulation.space)
        self._template = fem.Function(problem.V)

    @property
    def times(self) -> Array:
        """The times at which the steps start and end, from 0 to `end`."""
        return self._march.grid.times.copy()

    def __len__(self) -> int:
        return len(self._march.grid)

    def __iter__(self) -> Iterator[Step]:
        with self._stop_requests() as requests:
            while self._march.step < len(self):
                yield self._advance()
                # The caller has now dealt with the step, so a resumed run need not repeat it.
                self._save_if_due(requests)

    def __next__(self) -> Step:
        """The caller may never come back, so a checkpoint that is due is written before the step is given."""
        if self._march.step == len(self):
            raise StopIteration
        with self._stop_requests() as requests:
            step = self._advance()
            self._save_if_due(requests)
        return step

    def _stop_requests(self) -> AbstractContextManager[StopRequests | None]:
        return nullcontext() if self._path is None else StopRequests(self._simulation.space.comm)

    def _save_if_due(self, requests: StopRequests | None) -> None:
        if self._path is None or requests is None:
            return
        stop = requests.agreed()
        if stop or (self._every and self._march.step % self._every == 0):
            self.save_checkpoint(self._path)
        if stop:
            requests.deliver()

    def save_checkpoint(self, path: str | os.PathLike[str]) -> None:
        """Write the state after the last step, replacing the file atomically. Every rank must call it."""
        self._checkpoints.save(Path(path))

    def _advance(self) -> Step:
        simulation, march = self._simulation, self._march
        if self._watch.changed():
            simulation.reload_data()
            simulation.space.clock.set(march.time)
            self._watch = DataWatch(simulation.space)
        march.advance()
        u, auxiliary = march.fields()
        simulation.space.clock.set(march.time)
        second = None if auxiliary is None else self._function(auxiliary, "auxiliary")
        return Step(march.step, march.time, self._function(u, "u"), second)

    def _function(self, values: Array, name: str) -> fem.Function:
        function = fill(self._template.copy(), self._march.engine.field(values))
        function.name = name
        return function
