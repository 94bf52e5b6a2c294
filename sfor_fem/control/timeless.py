"""What a steady solve and a spectrum share: no steps, no survey, and data that hold no t."""

import time
from collections.abc import Iterator
from typing import Any

from ..arrays import Array
from ..errors import InputError, warn
from ..model.describing import Solvable
from ..model.description import Description
from ..model.formulations import FORMULATIONS
from ..solvers.petsc_options import split_options
from ..spatial.discretisation import Discretisation
from ..spatial.discretising import discretise
from .settings import Settings


class TimelessSimulation:
    """Discretises a problem once, and reports on its solve.

    Args:
        problem: What is solved.
        settings: How.
        description: That of the problem.
        times: Those of the outputs.
        time_scale: The longest that matters.
        with_terms: Whether the outputs hold the memory terms.

    Attributes:
        error_estimate: The relative error in solving the discrete equations, once they are solved.
    """

    # Ends the message that refuses data with t in them.
    why_no_time: str
    survey = None
    damped = 0.0

    def __init__(
        self,
        problem: Solvable,
        settings: Settings,
        description: Description,
        times: Array,
        time_scale: float,
        *,
        with_terms: bool,
    ) -> None:
        self._started = time.perf_counter()
        self.problem, self.settings, self.times, self._with_terms = problem, settings, times, with_terms
        self._options = split_options(settings.petsc_options, settings.tolerance)
        self.space = discretise(description, FORMULATIONS["v"], time_scale, in_time=False)
        for key in _keys_with_time(self.space):
            raise InputError(f"{key}: it depends on t, but {self.why_no_time}")
        self.error_estimate: float | None = None
        self._report: dict[str, Any] = {"engine": None, "engine_reason": ""}

    def _warn_if_inaccurate(self) -> None:
        goal = self.settings.tolerance or self._options.accuracy
        if self.error_estimate is not None and self.error_estimate > goal:
            warn(
                f"tolerance: the system is close to singular, so rounding leaves an error of about "
                f"{self.error_estimate:.0e}"
            )

    def statistics(self) -> dict[str, Any]:
        """How the result was computed."""
        seconds = time.perf_counter() - self._started
        return {"dofs": self.space.global_size, "steps": 0, **self._report, "seconds": seconds}


def _keys_with_time(space: Discretisation) -> Iterator[str]:
    for data in (space.load, space.boundary.values):
        yield from (product.key for product in data.products if not product.amplitude.is_constant)
        yield from (key for key, _ in data.others)
    yield from (operator.key for operator in space.operators if not operator.is_constant)
    integrals = [] if space.nonlinear is None else space.nonlinear.integrals()
    if any(space.clock.moves(integral.integrand()) for integral in integrals):
        yield space.key("nonlinear")
