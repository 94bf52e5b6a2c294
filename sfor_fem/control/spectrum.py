"""The response of a linear problem to data that oscillate as exp(iωt)."""

from collections.abc import Iterator
from typing import Any, Final

import numpy as np

from ..engines.harmonic import HarmonicSolver
from ..engines.krylov.reduction import Reduced
from ..engines.terms import symbols_at
from ..errors import InputError
from ..model.conditions import is_absent
from ..model.describing import Solvable
from .horizon import described
from .run import Output, Pause, Progress, carry_on
from .selection import EngineSelector
from .settings import Settings
from .timeless import TimelessSimulation

# So many fields are made from their modes in one pass over the basis.
_FIELDS_AT_ONCE: Final = 16


class Spectrum(TimelessSimulation):
    """Gives an output for each of the settings' angular frequencies, with complex amplitudes."""

    why_no_time = "in a spectrum all data are amplitudes of exp(iωt), and coefficients are constant"

    def __init__(self, problem: Solvable, settings: Settings, *, with_terms: bool = False) -> None:
        omega = np.array(settings.omega)
        description = described(problem, 1 / omega[0], 1 / omega[-1:])
        if not is_absent(description.nonlinear):
            raise InputError(
                f"{description.keyword('nonlinear')}: the equation is nonlinear, and only a linear one has a "
                "frequency response; linearise it, or solve it in time"
            )
        if not is_absent(description.singular_source):
            raise InputError(f"singular_source: it depends on t, but {self.why_no_time}")
        super().__init__(problem, settings, description, omega, 1 / omega[0], with_terms=with_terms)
        self._selector = EngineSelector(self.space, settings, None)

    def outputs(self, pause: Pause = carry_on) -> Iterator[Output]:
        omega, selector = self.times, self._selector
        symbols = symbols_at(self.space, 1j * omega).T
        modal = selector.on_modes(lambda: selector.reduce_spectrum(omega, pause))
        amplitudes = self._solved() if modal is None else self._on_modes(modal)
        for index, values in enumerate(amplitudes):
            terms = symbols[index, 1:, None] * values if self._with_terms else None
            yield Output(float(omega[index]), values, terms)
            pause(Progress(index + 1, (index + 1) / len(omega), has_history=False))
        self._warn_if_inaccurate()

    def _solved(self) -> Iterator[Any]:
        solver = HarmonicSolver(self.space, self._options)
        for values in solver.amplitudes(self.times):
            self._record("condensed", solver.error, solver.statistics())
            yield values

    def _on_modes(self, reduced: Reduced) -> Iterator[Any]:
        engine, coordinates = reduced.engine, reduced.trajectory.values
        self._record(engine.name, reduced.error, engine.statistics())
        for first in range(0, len(coordinates), _FIELDS_AT_ONCE):
            rows = coordinates[first : first + _FIELDS_AT_ONCE]
            real, imaginary = engine.field(np.array([rows.real, rows.imag]))
            yield from real + 1j * imaginary

    def _record(self, engine: str, error: float, counters: dict[str, int]) -> None:
        self.error_estimate = error
        self._report = {"engine": engine, "engine_reason": self._selector.reason, **counters}
