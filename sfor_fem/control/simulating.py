"""Makes the run that the settings describe: one in time, a steady solve, or a spectrum."""

from collections.abc import Iterator
from typing import Any, Protocol

from ..arrays import Array
from ..errors import InputError
from ..model.describing import Solvable
from ..spatial.discretisation import Discretisation
from ..temporal.survey import Survey
from .march import Schedule
from .run import Output, Pause
from .settings import Settings
from .simulation import Simulation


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

    def outputs(self, pause: Pause = ...) -> Iterator[Output]: ...

    def statistics(self) -> dict[str, Any]: ...


def simulation_for(
    problem: Solvable,
    settings: Settings,
    times: Array,
    stepping_reason: str | None = None,
    *,
    with_terms: bool = False,
    survey: Survey | None = None,
    schedule: Schedule | None = None,
) -> AnySimulation:
    """The arguments are those of `Simulation`. For a spectrum, `times` are the angular frequencies."""
    if settings.kind == "time":
        return Simulation(
            problem, settings, times, stepping_reason, with_terms=with_terms, survey=survey, schedule=schedule
        )
    raise InputError("end: give the time at which the run ends")
