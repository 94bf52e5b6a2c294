"""The model of a fit as runs of the solver."""

import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from dolfinx import fem

from ..arrays import Array
from ..control.planning import grid_of
from ..control.run import Progress
from ..control.settings import Settings, checked_settings
from ..control.simulation import Simulation
from ..errors import SolveError
from ..limits import MAX_STEPS
from ..vectors import fill
from .objective import FAILURES
from .replay import Replay

# Values are moved apart by multiples of this share.
_APART = 1e-3
# A value that passes 0 or a whole number may change a form once or twice.
_TOO_MANY_FORMS = 4
# A wild trial may oscillate for hours. It is given up as a bad step at this many times the last run's steps.
_STEPS_OVER_LAST, _ALWAYS_ALLOWED_STEPS = 30, 3000


class Setup(NamedTuple):
    """What to solve for one set of values.

    Attributes:
        options: The keywords of `solve`.
        read: Gives the number for each column of the data, from the solution at one time.
    """

    problem: Any
    options: Mapping[str, Any]
    read: Callable[[fem.Function], Array]


class Runs:
    """Solves at the times of the data.

    Args:
        setup: Takes the values by name.
        pause: Called between steps. It may raise, to end the run.

    Attributes:
        warnings: Those of the latest run that found its own grid. A trial's warnings are not the result's.
        error_estimate: That of the same run.
    """

    # What Newton's method, the linear solvers and the integration of data leave in a run on a fixed grid.
    noise = 1e-9

    def __init__(
        self,
        setup: Callable[[dict[str, float]], Setup],
        names: list[str],
        times: Array,
        pause: Callable[[], None],
    ) -> None:
        self._setup, self._names, self._pause = setup, names, pause
        self._times, self._rows = np.unique(times, return_inverse=True)
        self._signatures: set[tuple[str, ...]] = set()
        self._scheme: dict[str, str] = {}
        self._most_steps = MAX_STEPS
        self.error_estimate = 0.0
        self.warnings: list[Warning | str] = []

    def settle_scheme(self, start: Array) -> None:
        """With steps, `auto` changes its scheme when two equal orders part, which spoils a difference."""
        apart = start * (1 - _APART * np.arange(1, len(start) + 1))
        with warnings.catch_warnings(), suppress(*FAILURES):
            warnings.simplefilter("ignore")
            setup, settings = self._prepared(apart)
            if settings.tolerance is None and settings.scheme == "auto":
                self._scheme = {"scheme": Simulation(setup.problem, settings, self._times).plan.scheme}

    def predict(self, values: Array, grid: Replay | None) -> tuple[Array, Replay]:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            setup, settings = self._prepared(values)
            replayed = grid and grid.simulation(setup.problem, settings, self._times)
            simulation = replayed or Simulation(setup.problem, settings, self._times)
            u = fem.Function(setup.problem.V)
            outputs = simulation.outputs(self._between_steps)
            rows = [setup.read(fill(u, output.values)) for output in outputs]
        if grid is None or replayed is None:
            self.warnings, grid = [entry.message for entry in caught], Replay.of(simulation)
            self.error_estimate = simulation.error_estimate or 0.0
            self._most_steps = max(_STEPS_OVER_LAST * len(grid_of(grid.schedule)), _ALWAYS_ALLOWED_STEPS)
        self._note_forms(simulation)
        return np.array(rows)[self._rows], grid

    def _between_steps(self, progress: Progress) -> None:
        self._pause()
        if progress.step > self._most_steps:
            raise SolveError(f"a trial needed more than {self._most_steps:,} steps, far more than the last")

    def _note_forms(self, simulation: Simulation) -> None:
        if len(self._signatures) < _TOO_MANY_FORMS:
            self._signatures.add(tuple(form.signature() for form in simulation.space.forms()))
            if len(self._signatures) == _TOO_MANY_FORMS:
                warnings.warn(
                    "build: each trial compiles its forms again, which is slow; put the parameters into UFL "
                    "as fem.Constant(mesh, value), not as plain numbers",
                    stacklevel=2,
                )

    def refusal(self, values: Array) -> str | None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                setup, settings = self._prepared(values)
                Simulation(setup.problem, settings, self._times)
            except FAILURES as error:
                return str(error)
        return None

    def _prepared(self, values: Array) -> tuple[Setup, Settings]:
        self._pause()
        setup = self._setup(dict(zip(self._names, values.tolist(), strict=True)))
        options, last = {**setup.options, **self._scheme}, self._times[-1]
        # A run to a tolerance need not go past the data. A count of steps belongs to the user's own end.
        if options.get("grid") is None:
            options["end"] = max(last, options.get("end") or last) if options.get("steps") else last
        return setup, checked_settings(options)
