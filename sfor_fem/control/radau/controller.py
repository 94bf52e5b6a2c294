"""A predictive controller: the length of each step, from the error estimates of the steps before it."""

import math
from collections.abc import Callable
from dataclasses import dataclass

# Steps aim this much shorter than the estimate allows, so that few are rejected.
_SAFETY = 0.85
_MOST_GROWTH, _MOST_SHRINKING = 5.0, 0.2
# After a failed iteration the step is cut by this factor.
_AFTER_FAILURE = 0.4
# A first step has no earlier one to go by, and may be too long by decades.
_AFTER_FIRST_FAILURE = 0.03
# A switch is taken to lie within this share of where a rejected step has found it.
_MARGIN = 0.05


@dataclass
class PredictiveController:
    """A step's estimate is taken to be (length / time scale)^order, where the time scale changes slowly.

    Attributes:
        order: The power of the length that an estimate goes with.
        first_order: The same on a first step, where the solution is not smooth.
        length: That of the last accepted step.
        time_scale: The one that is expected on the next step.
        last_time_scale: The one that the last step showed, if that was smooth.
        ceiling: The longest next step, after a rejection.
        next_ceiling: The same for the step after it.
    """

    order: int
    first_order: float
    length: float = 0.0
    time_scale: float = math.inf
    last_time_scale: float = math.inf
    ceiling: float = math.inf
    next_ceiling: float = math.inf

    def restarted(self) -> "PredictiveController":
        """For the steps after a break, of which those before it say nothing."""
        return PredictiveController(self.order, self.first_order)

    def longest(self, allowed: Callable[[float], float]) -> float:
        """The next length. `allowed` gives the estimate that a step of some length may have."""
        length = longest = _MOST_GROWTH * self.length
        # What is allowed depends only weakly on the length.
        for _ in range(2):
            length = _SAFETY * self.time_scale * allowed(length) ** (1 / self.order)
            length = min(max(length, _MOST_SHRINKING * self.length), longest)
        return length

    def accept(self, length: float, elapsed: float, estimate: float, *, is_smooth: bool) -> None:
        """The step began `elapsed` after a break. One that is not smooth says nothing of a trend."""
        time_scale = length / estimate ** (1 / self.order) if estimate else math.inf
        last = self.last_time_scale
        self.length, self.time_scale = length, time_scale
        if is_smooth and max(time_scale, last) < math.inf:
            # The time scale goes on as it has, but grows no faster than the time since the break. A leap in
            # it is more likely an estimate that happens to pass through 0.
            trend = max(time_scale / last, _MOST_SHRINKING)
            self.time_scale = min(trend * time_scale, (1 + length / elapsed) ** 2 * last)
        self.last_time_scale = time_scale if is_smooth else math.inf
        self.ceiling, self.next_ceiling = self.next_ceiling, math.inf

    def reject(self, length: float, excess: float) -> None:
        """After an estimate that was `excess` times too large."""
        if self.length:
            self._cut(length * max(_SAFETY * excess ** (-1 / self.order), _MOST_SHRINKING))
        else:
            self._cut(length * _AFTER_FAILURE * excess ** (-1 / self.first_order))

    def approach(self, length: float, excess: float, fraction: float) -> None:
        """After a switch at this fraction of the step, whose error goes with the step's length.

        The next step stops just short of the switch, and a short one then crosses it.
        """
        crossing = length * _AFTER_FAILURE / excess
        self._cut(max((1 - _MARGIN) * fraction * length, crossing, _MARGIN * length))
        self.next_ceiling = max(2 * _MARGIN * self.ceiling, crossing)

    def fail(self, length: float) -> None:
        """After an iteration that failed."""
        self._cut(length * (_AFTER_FAILURE if self.length else _AFTER_FIRST_FAILURE))

    def _cut(self, ceiling: float) -> None:
        self.ceiling, self.next_ceiling = ceiling, math.inf
