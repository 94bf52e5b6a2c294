"""The model of a fit as runs of the solver."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import islice
from typing import Any

import numpy as np

from ..adaptation.fixed_mesh import FixedMeshError
from ..arrays import Array
from ..control.run import Progress
from ..control.settings import Settings, checked_settings
from ..control.simulating import AnySimulation, simulation_for
from ..control.simulation import Simulation
from ..errors import SolveError, warn
from ..limits import MAX_STEPS
from .objective import FAILURES
from .replay import Replay
from .subject import ChosenMesh, Setup, Subject

# Values are moved apart by multiples of this share.
_APART = 1e-3
# A value that passes 0 or a whole number may change a form once or twice.
_TOO_MANY_FORMS = 4
# A wild trial may oscillate for hours. It is given up as a bad step at this many times the last run's steps.
_STEPS_OVER_LAST, _ALWAYS_ALLOWED_STEPS = 30, 3000
# A run's error is usually below this share of its tolerance.
_ERROR_SHARE = 0.1
# Outputs are read together, as many as hold this many numbers.
_BATCH = 2**20
# A mesh is chosen for so many of the data's times. The check at the optimum covers them all.
_TIMES_FOR_A_MESH = 40


class Runs:
    """Solves for what the data measured.

    Args:
        names: Those of the parameters.
        pause: Called between steps. It may raise, to end the run.

    Attributes:
        tolerance: That of the latest run that found its own grid, or 0.
        error_estimate: That of the same run.
    """

    # What Newton's method, the linear solvers and the integration of data leave in a run on a fixed grid.
    noise = 1e-9

    def __init__(self, subject: Subject, names: list[str], pause: Callable[[], None]) -> None:
        self._subject, self._names, self._pause = subject, names, pause
        self._observations, self._times = subject.observations, subject.observations.times
        self.accuracy, self.mesh_advice = subject.accuracy, subject.mesh_advice
        self._meshes: list[ChosenMesh | None] = [None] * len(self._observations.conditions)
        self._signatures: set[tuple[str, ...]] = set()
        self._scheme: dict[str, str] = {}
        self._most_steps = MAX_STEPS
        self.tolerance = self.error_estimate = 0.0
        self._of_meshes: list[warnings.WarningMessage] = []
        self._of_run: list[warnings.WarningMessage] = []

    @property
    def warnings(self) -> list[Warning | str]:
        """Those of the latest meshes, and of the latest run on its own grid. Trials' do not count."""
        by_text = {str(each.message): each.message for each in (*self._of_meshes, *self._of_run)}
        return list(by_text.values())

    def settle_scheme(self, start: Array) -> None:
        """With steps, `auto` changes its scheme when two equal orders part, which spoils a difference."""
        options = self._subject.options
        if self._subject.data.kind != "time" or options.get("tolerance") is not None:
            return
        apart = start * (1 - _APART * np.arange(1, len(start) + 1))
        with _recorded_warnings(), suppress(*FAILURES):
            setup = next(self._setups(apart, self._subject.setup))
            if (settings := self._settings(setup.options)).scheme == "auto":
                self._scheme = {"scheme": Simulation(setup.problem, settings, self._times).plan.scheme}

    def choose_mesh(self, values: Array) -> None:
        """It is held from here on, because a difference across two meshes would be mostly noise."""
        if self.accuracy is None:
            return
        rows = np.unique(np.linspace(0, len(self._times) - 1, _TIMES_FOR_A_MESH).round().astype(int))
        times = self._times[rows]
        settings = self._settings(self._subject.options, times)
        with _recorded_warnings() as self._of_meshes:
            self._meshes = [
                self._subject.chosen_mesh(named, settings, times, lambda _: self._pause())
                for named in self._named(values)
            ]

    def predict(self, values: Array, grid: Replay | None) -> tuple[Array, Replay | None]:
        results = []
        with _recorded_warnings() as caught:
            for setup in self._setups(values, self._subject.setup):
                settings = self._settings(setup.options)
                replayed = grid and grid.simulation(setup, settings, self._times)
                simulation = replayed or self._simulation(setup, settings)
                results.append(self._results(setup, simulation))
        if replayed is None:
            self._of_run, self.error_estimate = caught, simulation.error_estimate or 0.0
            self.tolerance = settings.tolerance or 0.0
            grid = Replay.of(simulation) if isinstance(simulation, Simulation) else None
            if grid is not None:
                self._most_steps = max(_STEPS_OVER_LAST * len(grid.schedule.grid), _ALWAYS_ALLOWED_STEPS)
            if grid is not None and grid.is_tied_to_switches:
                # Each run must find its own steps, so a difference holds their errors.
                grid, self.noise = None, max(self.noise, _ERROR_SHARE * self.tolerance)
        self._note_forms(simulation)
        return self._observations.arranged(np.vstack(results)), grid

    def finer(self, values: Array, grid: Replay | None) -> Array | None:
        """The model at a higher degree and on the same steps, if it can be had."""
        results = []
        with _recorded_warnings(), suppress(*FAILURES):
            for setup in self._setups(values, self._subject.finer_setup):
                if setup is None:
                    return None
                settings = self._settings(setup.options)
                replayed = grid and grid.simulation(setup, settings, self._times, is_same_space=False)
                results.append(self._results(setup, replayed or self._simulation(setup, settings)))
            return self._observations.arranged(np.vstack(results))
        return None

    def rough_mesh_error(self, values: Array, grid: Replay | None) -> float:
        """Relative, to an order of magnitude, from the fields themselves."""
        with _recorded_warnings(), suppress(*FAILURES):
            setup = next(self._setups(values, self._subject.setup))
            if not setup.problem.V.ufl_element().embedded_superdegree:
                return 0.0
            settings = self._settings(setup.options)
            replayed = grid and grid.simulation(setup, settings, self._times)
            simulation = replayed or self._simulation(setup, settings)
            weight = simulation.space.description.weight
            error = FixedMeshError(setup.problem.V, len(self._times), probes=setup.probes, weight=weight)
            for output in simulation.outputs(self._between_steps):
                error.add(output, is_initial=settings.kind == "time" and not output.time)
            return error.estimate("") or 0.0
        return 0.0

    def refusal(self, values: Array) -> str | None:
        with _recorded_warnings():
            try:
                for setup in self._setups(values, self._subject.setup):
                    self._simulation(setup, self._settings(setup.options))
            except FAILURES as error:
                return str(error)
        return None

    def _named(self, values: Array) -> list[dict[str, float]]:
        """The parameters of each run."""
        named = dict(zip(self._names, values.tolist(), strict=True))
        return [named | condition for condition in self._observations.conditions]

    def _setups(self, values: Array, make: Callable[[dict[str, float], Any], Any]) -> Iterator[Any]:
        for named, mesh in zip(self._named(values), self._meshes, strict=True):
            self._pause()
            yield make(named, mesh)

    def _settings(self, given: Mapping[str, Any], times: Array | None = None) -> Settings:
        options, kind = {**given, **self._scheme}, self._subject.data.kind
        times = self._times if times is None else times
        if kind == "frequency":
            options["omega"] = times
        if kind != "time":
            # Without steps to hold, only a solve to full accuracy is smooth in the parameters.
            options["tolerance"] = None
        elif options.get("grid") is None:
            # A run to a tolerance need not go past the data. A count of steps belongs to the user's own end.
            own_end = options.get("end") if options.get("steps") else None
            options["end"] = max(times[-1], own_end or 0)
        return checked_settings(options)

    def _simulation(self, setup: Setup, settings: Settings) -> AnySimulation:
        return simulation_for(setup.problem, settings, self._times, with_terms=setup.with_terms)

    def _results(self, setup: Setup, simulation: AnySimulation) -> Array:
        """A row of numbers for each output."""
        read, outputs = setup.reader(simulation.space), simulation.outputs(self._between_steps)
        count = max(_BATCH // simulation.space.global_size, 1)
        batches = []
        while batch := list(islice(outputs, count)):
            batches.append(read(batch))
        return np.vstack(batches)

    def _between_steps(self, progress: Progress) -> None:
        self._pause()
        if self._subject.data.kind == "time" and progress.step > self._most_steps:
            raise SolveError(f"a trial needed more than {self._most_steps:,} steps, far more than the last")

    def _note_forms(self, simulation: AnySimulation) -> None:
        if self._subject.may_compile and len(self._signatures) < _TOO_MANY_FORMS:
            self._signatures.add(tuple(form.signature() for form in simulation.space.forms()))
            if len(self._signatures) == _TOO_MANY_FORMS:
                warn(
                    "build: each trial compiles its forms again, which is slow; put the parameters into UFL "
                    "as fem.Constant(mesh, value), not as plain numbers"
                )


@contextmanager
def _recorded_warnings() -> Iterator[list[warnings.WarningMessage]]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        warnings.simplefilter("always", RuntimeWarning)
        yield caught
