"""Describes a problem for one run. A variable order needs to know how long that is."""

from typing import Any, Final

import numpy as np

from ..arrays import Array
from ..formulas.clock import Clock
from ..model.describing import Solvable, describe, require_solvable
from ..model.description import Description
from ..model.orders import ORDER_SLACK, Horizon
from ..survey.extremes import bounds

# With an output after every step, a varying order takes this share of the run for the first output time.
# It sets the orders that are interpolated between, so checkpoints rely on it.
_FIRST_SHARE: Final = 1 / 8


def described(problem: Solvable, end: float, times: Array | None = None) -> Description:
    require_solvable(problem)
    domain = problem.V.mesh

    def order_range(order: Any) -> tuple[float, float]:
        """The bounds over the mesh's box miss nothing, but may pass a whole number outside the mesh."""
        clock = Clock.of(problem.time, domain)
        low, high = bounds(order, clock, domain, end)
        if np.ptp(_whole_numbers_around(low, high)) <= 1:
            return low, high
        on_cells = bounds(order, clock, domain, end, on_cells=True)
        floor, ceiling = _whole_numbers_around(*on_cells)
        if ceiling - floor != 1:
            return on_cells if floor < ceiling else (low, high)
        return float(np.fmax(low, floor)), float(np.fmin(high, ceiling))

    first = _FIRST_SHARE * end if times is None else float(times[times > 0].min(initial=end))
    return describe(problem, Horizon(first, end, order_range))


def _whole_numbers_around(low: float, high: float) -> tuple[float, float]:
    return np.floor(low + ORDER_SLACK), np.ceil(high - ORDER_SLACK)
