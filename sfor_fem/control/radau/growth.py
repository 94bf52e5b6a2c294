"""Keeps the steps from damping what would grow.

Long implicit steps damp growth as they damp decay, and the two runs do so alike. So whatever may grow must be
followed to a share of itself, however small it still is beside the solution.
"""

from typing import Final

import numpy as np

from ...arrays import Array, Mask
from ...parallel import largest, summed
from ...temporal.grids import Span
from .steps import ROUNDING_OF_SUMS, RadauSteps
from .truncation import Truncation

# That share.
FOLLOWED = 0.01
# A change that speeds up this much from one step to the next may be an instability.
_SPEEDING_UP = 5.0
# So may a change of this share of u on a first step, which has no earlier speed to go by.
_LEAP = 0.1
# No instability is taken to be faster than this share of the run.
_FASTEST_INSTABILITY = 1e-16
# Below this, the square in a norm underflows.
TINY: Final = 1e-150


class Growth:
    """Tells what may grow on the steps of the check.

    Args:
        check: The run with more stages.
        tightening: By how much this run aims lower than the first, which missed.

    Attributes:
        has_fallen: For each field, whether it is below its own past and may grow again. The caller sets it.
        speeds: How fast each field changed on the last accepted step. The caller sets them.
    """

    def __init__(self, check: RadauSteps, tightening: float) -> None:
        self._check, self._tightening = check, tightening
        self.speeds = np.zeros_like(check.scales)
        self.has_fallen = np.zeros_like(check.scales, dtype=bool)

    def largest_estimates(self, span: Span, norms: Truncation, scales: Array) -> Array:
        """Those with which a fallen field, or a change that speeds up, is still followed."""
        change, size = norms.change, np.maximum(norms.size, norms.change)
        of_size = np.where(self.has_fallen & (size > TINY), FOLLOWED * self._tightening * size, np.inf)
        if span.is_first:
            return of_size
        is_speeding = change > _SPEEDING_UP * self.speeds * span.length
        is_speeding &= change > ROUNDING_OF_SUMS * scales
        return np.minimum(of_size, np.where(is_speeding, FOLLOWED * change, np.inf))

    def leap(self, span: Span, increments: Array, change: Array, scales: Array, counts: Mask) -> float:
        """How far a first step changes the fields that count beyond `_LEAP`, or 0 if that is harmless.

        A step that is far too long for an instability lands on the unstable state, with stages that all
        agree.
        """
        engine = self._check.engine
        leap = float((change[counts] / scales[counts]).max(initial=0.0)) / _LEAP
        if leap <= 1 or span.length <= _FASTEST_INSTABILITY * engine.space.end:
            return 0.0
        jump = largest(engine.comm, increments[0, engine.held])
        follows_the_boundary = jump > _LEAP * largest(engine.comm, increments)
        return 0.0 if follows_the_boundary or self._is_stable(increments) else leap

    def _is_stable(self, increments: Array) -> bool:
        """Whether a single field goes the way that its equation pushes it."""
        engine = self._check.engine
        if not engine.space.has_mass or len(self.speeds) > 1:
            return False
        free, unmoved = increments - self._check.recurrence.coasting, np.zeros_like(increments)
        unmoved[:, engine.held] = free[:, engine.held]
        return bool(summed(engine.comm, engine.residual(unmoved)[-1] @ free[-1]) <= 0)


def unfollowed(norms: Truncation) -> Array:
    """How much of each field's change a step has lost sight of, or 0 if it has followed that change."""
    least = np.maximum(FOLLOWED * ROUNDING_OF_SUMS * norms.size, TINY)
    unresolved = np.maximum(norms.omitted, least)
    return np.where(unresolved > FOLLOWED * norms.change, unresolved, 0.0)
