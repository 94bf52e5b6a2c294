"""Makes the run that the settings describe: one in time, a steady solve, or a spectrum."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Protocol

from ..arrays import Array
from ..errors import InputError
from ..model.describing import Solvable, has_memory, require_solvable
from ..spatial.discretisation import Discretisation
from ..temporal.survey import Survey
from .march import Schedule
from .run import Output, Pause
from .settings import NO_END, Settings
from .simulation import Simulation
from .spectrum import Spectrum
from .steady import SteadySolve


class AnySimulation(Protocol):
    """What the three kinds share."""

    problem: Solvable
    settings: Settings
    space: Discretisation

    @property
    def times(self) -> Array | None: ...

    @property
    def survey(self) -> Survey | None: ...

    @property
    def error_estimate(self) -> float | None: ...

    @property
    def damped(self) -> float: ...

    def outputs(self, pause: Pause = ...) -> Iterator[Output]: ...

    def statistics(self) -> dict[str, Any]: ...


def simulation_for(
    problem: Solvable,
    settings: Settings,
    times: Array,
    stepping_reason: str | None = None,
    *,
    with_terms: bool = False,
    negligible: float = 0.0,
    survey: Survey | None = None,
    schedule: Schedule | None = None,
) -> AnySimulation:
    """The arguments are those of `Simulation`. For a spectrum, `times` are the angular frequencies."""
    if settings.kind == "time":
        return Simulation(
            problem,
            settings,
            times,
            stepping_reason,
            with_terms=with_terms,
            negligible=negligible,
            survey=survey,
            schedule=schedule,
        )
    require_solvable(problem)
    if settings.kind == "frequency":
        return Spectrum(problem, replace(settings, omega=tuple(times.tolist())), with_terms=with_terms)
    if has_memory(problem):
        raise InputError(f"{NO_END}; or for a steady state, write an Equation without time derivatives")
    return SteadySolve(problem, settings, with_terms=with_terms)
