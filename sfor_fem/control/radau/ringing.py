"""Frees the steps from a faint, fast oscillation, such as one in the highest modes of the mesh.

Projected initial data put a little of the solution into modes that only the mesh has. Without damping those
ring for ever, and a tolerance below their size holds every step to their period.
"""

import numpy as np

from ...arrays import Array
from ...errors import SolveError
from .judge import StepJudge
from .step_control import StepControl
from .steps import RadauSteps

# The steps are probed after so many, and whenever their number has doubled.
_FIRST_PROBE = 16
# They are made longer by these factors. From one to the other, only a ringing estimate grows less than this.
_FACTORS = (8, 16)
_FLAT = 2.0
# With fewer steps left at the present pace, an oscillation is cheaper to follow than to count as an error.
_MANY_STEPS = 100


def probe_for_ringing(check: RadauSteps, judge: StepJudge, control: StepControl, negligible: float) -> int:
    """Try far longer steps than the last, if it is time to, and say how many were tried.

    An estimate that does not grow with the step is the size of an oscillation that the step passes over. If
    it is `negligible` beside its field, the judge overlooks it from then on, and long steps damp it.
    """
    length = check.last_length
    is_due = negligible and control.steps >= _FIRST_PROBE and control.steps.bit_count() == 1
    is_slow = _MANY_STEPS * length < control.allowance.end - control.time
    if not (is_due and is_slow and max(_FACTORS) * length < control.room):
        return 0
    estimates: list[Array] = []
    for tries, factor in enumerate(_FACTORS, 1):
        span = control.span(factor * length)
        try:
            measures = judge.measure(span, check.attempt(span, persistent=False))
        except SolveError:
            return tries
        # The estimate of a jump hardly grows with the step either.
        has_jumped = measures.defect is not None and judge.defects.has_switches
        if has_jumped or measures.relative_estimates.max() > negligible:
            return tries
        estimates.append(measures.relative_estimates)
    shorter, longer = estimates
    if longer.max() <= _FLAT * shorter.max():
        sizes = np.where(longer <= _FLAT * shorter, np.maximum(shorter, longer), 0.0)
        judge.ringing = np.maximum(judge.ringing, sizes)
    return len(_FACTORS)
