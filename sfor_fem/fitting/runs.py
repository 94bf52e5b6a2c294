"""The model of a fit as runs of the solver."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import islice
from typing import Any

import numpy as np

from ..adaptation.fixed_mesh import FixedMeshError
from ..arrays import Array
from ..control.run import Progress, batch_size
from ..control.settings import Settings, checked_settings
from ..control.simulating import AnySimulation, simulation_for
from ..control.simulation import Simulation
from ..errors import SolveError
from ..limits import MAX_STEPS
from .objective import FAILURES
from .replay import Replay
from .subject import Setup, Subject, Values, nudged

# What Newton's method, the linear solvers and the integration of data leave in a run on a fixed grid.
_NOISE = 1e-9
# A wild trial may oscillate for hours. It is given up as a bad step at this many times the last run's steps.
_STEPS_OVER_LAST = 30
# The last run may have been a very easy one.
_ALWAYS_ALLOWED_STEPS = 3000
# A run's error is usually below this share of its tolerance.
_ERROR_SHARE = 0.1
# A mesh is chosen for so many of the data's times. The check at the optimum covers them all.
_TIMES_FOR_A_MESH = 40


class Runs:
    """The `FittedModel` that solves for what the data measured. Its grids are `Replay`s.

    Args:
        start: The value of each parameter to start from.
        pause: Called between steps. It may raise, to end the run.

    Attributes:
        error_estimate: That of the latest run that found its own grid, or 0.
    """

    def __init__(self, subject: Subject, start: Values, pause: Callable[[], None]) -> None:
        self._subject, self._names, self._pause = subject, list(start), pause
        self._kind, self._times = subject.comparison.data.kind, subject.comparison.times
        self.accuracy, self.mesh_advice = subject.accuracy, subject.mesh_advice
        self.noise, self.tolerance, self.error_estimate = _NOISE, 0.0, 0.0
        self._most_steps = MAX_STEPS
        self._mesh_warnings: list[warnings.WarningMessage] = []
        self._run_warnings: list[warnings.WarningMessage] = []
        self._held_options: dict[str, str] = {}
        self._hold_scheme(start)

    def _hold_scheme(self, start: Values) -> None:
        """With steps, `auto` changes its scheme when two fields' orders part, which spoils a difference."""
        if self._kind != "time" or self._subject.options.get("tolerance") is not None:
            return
        with _recorded_warnings(), suppress(*FAILURES):
            (setup,) = self._subject.setups(nudged(start))
            if (settings := self._settings(setup.options)).scheme == "auto":
                self._held_options = {"scheme": Simulation(setup.problem, settings, self._times).plan.scheme}

    @property
    def warnings(self) -> list[Warning | str]:
        """Those of the latest meshes, and of the latest run on its own grid. Trials' do not count."""
        by_text = {str(each.message): each.message for each in (*self._mesh_warnings, *self._run_warnings)}
        return list(by_text.values())

    def choose_mesh(self, values: Array) -> None:
        rows = np.unique(np.linspace(0, len(self._times) - 1, _TIMES_FOR_A_MESH).round().astype(int))
        times = self._times[rows]
        settings = self._settings(self._subject.options, times)
        with _recorded_warnings() as self._mesh_warnings:
            self._subject.choose_mesh(self._named(values), settings, times, lambda _: self._pause())

    def predict(self, values: Array, grid: Replay | None) -> tuple[Array, Replay | None]:
        results = []
        with _recorded_warnings() as caught:
            for setup in self._subject.setups(self._named(values)):
                simulation, is_replayed = self._simulation(setup, grid)
                results.append(self._results(setup, simulation))
        if not is_replayed:
            self._run_warnings = caught
            grid = self._learn_from(simulation)
        self._subject.check_forms(simulation.space)
        return self._subject.comparison.arranged(np.vstack(results)), grid

    def _learn_from(self, simulation: AnySimulation) -> Replay | None:
        """It has found its own steps. Returns them, if runs with other values can use them."""
        self.error_estimate = simulation.error_estimate or 0.0
        self.tolerance = simulation.settings.tolerance or 0.0
        if not isinstance(simulation, Simulation):
            return None
        replay = Replay.of(simulation)
        self._most_steps = max(_STEPS_OVER_LAST * len(replay.schedule.grid), _ALWAYS_ALLOWED_STEPS)
        if replay.is_tied_to_switches:
            # Each run must find its own steps, so a difference holds their errors.
            self.noise = max(self.noise, _ERROR_SHARE * self.tolerance)
            return None
        return replay

    def finer(self, values: Array, grid: Replay | None) -> Array | None:
        results = []
        with _recorded_warnings(), suppress(*FAILURES):
            for setup in self._subject.finer_setups(self._named(values)):
                simulation, _ = self._simulation(setup, grid, is_same_space=False)
                results.append(self._results(setup, simulation))
            if results:
                return self._subject.comparison.arranged(np.vstack(results))
        return None

    def rough_mesh_error(self, values: Array, grid: Replay | None) -> float:
        """It is read from the fields of the first run. ODEs have none."""
        with _recorded_warnings(), suppress(*FAILURES):
            setup = next(iter(self._subject.setups(self._named(values))))
            if not setup.problem.V.ufl_element().embedded_superdegree:
                return 0.0
            simulation, _ = self._simulation(setup, grid)
            weight = simulation.space.description.weight
            error = FixedMeshError(setup.problem.V, len(self._times), probes=setup.probes, weight=weight)
            for output in simulation.outputs(self._between_steps):
                error.add(output, is_initial=self._kind == "time" and not output.time)
            return error.estimate("") or 0.0
        return 0.0

    def refusal(self, values: Array) -> str | None:
        with _recorded_warnings():
            try:
                for setup in self._subject.setups(self._named(values)):
                    self._simulation(setup, None)
            except FAILURES as error:
                return str(error)
        return None

    def _named(self, values: Array) -> Values:
        return dict(zip(self._names, values.tolist(), strict=True))

    def _settings(self, given: Mapping[str, Any], times: Array | None = None) -> Settings:
        options = {**given, **self._held_options}
        times = self._times if times is None else times
        if self._kind == "frequency":
            options["omega"] = times
        if self._kind != "time":
            # Without steps to hold, only a solve to full accuracy is smooth in the parameters.
            options["tolerance"] = None
        elif options.get("grid") is None:
            # A run to a tolerance need not go past the data. A count of steps belongs to the user's own end.
            own_end = options.get("end") if options.get("steps") else None
            options["end"] = max(times[-1], own_end or 0)
        return checked_settings(options)

    def _simulation(
        self, setup: Setup, replay: Replay | None, *, is_same_space: bool = True
    ) -> tuple[AnySimulation, bool]:
        """One on the steps of the replay if they suit, and whether they do."""
        self._pause()
        settings = self._settings(setup.options)
        if replay and (
            replayed := replay.simulation(setup, settings, self._times, is_same_space=is_same_space)
        ):
            return replayed, True
        return simulation_for(setup.problem, settings, self._times, with_terms=setup.with_terms), False

    def _results(self, setup: Setup, simulation: AnySimulation) -> Array:
        """A row of numbers for each output."""
        read, outputs = setup.reader(simulation.space), simulation.outputs(self._between_steps)
        count = batch_size(simulation.space.global_size)
        batches = []
        while batch := list(islice(outputs, count)):
            batches.append(read(batch))
        return np.vstack(batches)

    def _between_steps(self, progress: Progress) -> None:
        self._pause()
        if self._kind == "time" and progress.step > self._most_steps:
            raise SolveError(f"a trial needed more than {self._most_steps:,} steps, far more than the last")


@contextmanager
def _recorded_warnings() -> Iterator[list[warnings.WarningMessage]]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        warnings.simplefilter("always", RuntimeWarning)
        yield caught
