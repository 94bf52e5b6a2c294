"""Describes a problem for one run. A variable order needs to know how long that is."""

from typing import Any

from dolfinx import fem

from ..arrays import Array
from ..formulas.clock import Clock
from ..model.describing import Solvable, describe, require_solvable
from ..model.description import Description
from ..model.orders import Horizon
from ..survey.examination import bounds

# With an output after every step, a varying order takes this share of the run for the first output time.
_FIRST_SHARE = 1 / 8


def described(problem: Solvable, end: float, times: Array | None = None) -> Description:
    require_solvable(problem)
    domain = problem.V.mesh

    def extremes(expression: Any) -> tuple[float, float]:
        clock = Clock(fem.Constant(domain, 0.0) if problem.time is None else problem.time)
        return bounds(expression, clock, domain, end)

    first = _FIRST_SHARE * end if times is None else float(times[times > 0].min(initial=end))
    return describe(problem, Horizon(first, end, extremes))
