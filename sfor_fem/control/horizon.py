"""Describes a problem for one run. A variable order needs to know how long that is."""

from typing import Any

import numpy as np
from dolfinx import fem

from ..arrays import Array
from ..formulas.clock import Clock
from ..model.describing import Solvable, describe, require_solvable
from ..model.description import Description
from ..model.orders import Horizon
from ..survey.examination import bounds

# With an output after every step, a tolerance is checked at so many evenly spaced times.
_CHECKED_TIMES = 8


def tolerance_times(end: float, times: Array | None) -> Array:
    """The times at which a tolerance holds. None stands for an output after every step."""
    return end * np.arange(1, _CHECKED_TIMES + 1) / _CHECKED_TIMES if times is None else times


def described(problem: Solvable, end: float, times: Array | None = None) -> Description:
    require_solvable(problem)
    domain = problem.V.mesh

    def extremes(expression: Any) -> tuple[float, float]:
        clock = Clock(fem.Constant(domain, 0.0) if problem.time is None else problem.time)
        return bounds(expression, clock, domain, end)

    checked = tolerance_times(end, times)
    first = float(checked[checked > 0].min(initial=end))
    return describe(problem, Horizon(first, end, extremes))
