"""Makes the simulation that the settings describe: a run in time, a steady solve, or a spectrum."""

from dataclasses import replace
from typing import Any

from ..arrays import Array
from ..errors import InputError
from ..model.describing import Solvable, has_memory, require_solvable
from .settings import NO_END, Settings
from .simulation import Simulation
from .spectrum import Spectrum
from .steady import SteadySolve

# Each has a `space`, gives its `outputs`, and then has an `error_estimate` and `statistics`.
AnySimulation = Simulation | SteadySolve | Spectrum


def simulation_for(
    problem: Solvable,
    settings: Settings,
    times: Array,
    stepping_reason: str | None = None,
    *,
    with_terms: bool = False,
    **in_time: Any,
) -> AnySimulation:
    """The arguments are those of `Simulation`. For a spectrum, `times` are the angular frequencies."""
    if settings.kind == "time":
        return Simulation(problem, settings, times, stepping_reason, with_terms=with_terms, **in_time)
    require_solvable(problem)
    if settings.kind == "frequency":
        return Spectrum(problem, replace(settings, omega=tuple(times.tolist())), with_terms=with_terms)
    if has_memory(problem):
        raise InputError(f"{NO_END}; or for a steady state, write an Equation without time derivatives")
    return SteadySolve(problem, settings, with_terms=with_terms)
