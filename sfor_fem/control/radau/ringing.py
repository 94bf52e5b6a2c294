"""Frees the steps from a faint, fast oscillation, such as one in the highest modes of the mesh.

Projected initial data put a little of the solution into modes that only the mesh has. Without damping those
ring for ever, and a tolerance below their size holds every step to their period.
"""

from ...errors import SolveError
from .step_control import StepControl
from .step_estimates import StepJudge
from .steps import RadauSteps

# The steps are probed after so many, and whenever their number has doubled.
_FIRST_PROBE = 16
# They are made longer by these factors. From one to the other, only a ringing estimate stays flat.
_LONGER, _LONGEST = 8, 16
_FLAT = 2.0
# A probe is worth while if at least so many steps are left at the present pace.
_MANY_STEPS = 100
# With a tolerance this many times the estimate, steps pass over the oscillation even with outputs inside.
_CLEARANCE = 10.0


class Ringing:
    """Raises the run's tolerance above an oscillation, so that the steps grow and damp it.

    Args:
        check: The run whose steps are judged.
        judge: What judges them.
        control: The step control.
        negligible: The largest relative size of such an oscillation.
        tightening: By how much this run aims lower than the first, which missed.

    Attributes:
        damped: The relative size of the largest one that was given up.
    """

    def __init__(
        self, check: RadauSteps, judge: StepJudge, control: StepControl, negligible: float, tightening: float
    ) -> None:
        self._check, self._judge, self._control = check, judge, control
        self._negligible, self._tightening, self.damped = negligible, tightening, 0.0

    def probe(self, length: float) -> int:
        """Try far longer steps than the last, if it is time to, and say how many were tried."""
        control = self._control
        is_due = self._negligible and control.steps >= _FIRST_PROBE and control.steps.bit_count() == 1
        is_slow = _MANY_STEPS * length < control.allowance.end - control.time
        if not (is_due and is_slow and _LONGEST * length < min(control.room, control.time)):
            return 0
        estimates: list[float] = []
        for factor in (_LONGER, _LONGEST):
            span = control.span(factor * length)
            try:
                is_rough = self._judge.verdict(span, self._check.attempt(span, persistent=False)).is_rough
            except SolveError:
                return len(estimates) + 1
            estimates.append(self._judge.estimate)
            if is_rough or estimates[-1] > min(self._negligible, _FLAT * estimates[0]):
                return len(estimates)
        self.damped = max(self.damped, *estimates)
        control.relax(_CLEARANCE * self._tightening * self.damped)
        return len(estimates)
