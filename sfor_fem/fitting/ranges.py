"""The range of each parameter: the user's bounds, narrowed to where the model turns out to be valid.

Nothing here knows what an order is. When a trial is refused, bisection finds the edge that it crossed. That
serves an order which is any expression of a parameter, and a diffusion that must not be negative, alike.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, Final

import numpy as np

from ..arrays import Array
from ..errors import InputError, checked_number, suggestion

# An edge is found to a millionth of the step that crossed it.
_HALVINGS = 20
LOWER: Final = 0
UPPER: Final = 1


def checked_bounds(key: str, start: Mapping[str, Any], bounds: Mapping[str, Any]) -> Array:
    """The lower bounds and the upper ones, in the order of `start`. None leaves an end open."""
    for name in bounds.keys() - start.keys():
        raise InputError(f"{key}: {name!r} is not among the parameters; {suggestion(name, start)}")
    ends = []
    for name, value in start.items():
        try:
            low, high = bounds.get(name, (None, None))
            low, high = -math.inf if low is None else float(low), math.inf if high is None else float(high)
        except (TypeError, ValueError):
            raise InputError(f"{key}: expected a pair (low, high) for {name}") from None
        if not low < high:
            raise InputError(f"{key}: the lower bound of {name}, {low:g}, is not below the upper, {high:g}")
        if not low <= checked_number(f"start[{name!r}]", value) <= high:
            raise InputError(
                f"{key}: {name} starts at {value:g}, outside its bounds {low:g} to {high:g}; "
                "start it within them"
            )
        ends.append((low, high))
    return np.array(ends).T


class Ranges:
    """Bounds that the search keeps strictly within.

    Attributes:
        ends: The lower bounds, and the upper ones.
        edges: For each (side, parameter) whose bound was found and not given, why the model ends there.
    """

    def __init__(self, given: Array, refusal: Callable[[Array], str | None]) -> None:
        self.given, self.ends = given, given.copy()
        self.edges: dict[tuple[int, int], str] = {}
        self._refusal = refusal

    def narrow(self, valid: Array, failed: Array) -> bool:
        """Find each edge that lies between two points. Returns whether there is a new one."""
        before = self.ends.copy()
        for index in range(len(valid)):
            inside, outside = valid[index], failed[index]
            side = UPPER if outside > inside else LOWER
            if inside == outside or not (reason := self._refusal_at(valid, index, outside)):
                continue
            for _ in range(_HALVINGS):
                middle = (inside + outside) / 2
                if self._refusal_at(valid, index, middle):
                    outside = middle
                else:
                    inside = middle
            edge = _roundest(inside, outside)
            if edge not in self.ends[:, index]:
                self.ends[side, index], self.edges[side, index] = edge, reason
        return bool((self.ends != before).any())

    def widen(self, values: Array, reached: list[tuple[int, int]], margins: Array) -> None:
        """Drop those edges that no longer hold, because other parameters have moved since they were found."""
        for side, index in sorted(self.edges.keys() & reached):
            beyond = self.ends[side, index] + margins[index] * (1 if side == UPPER else -1)
            if not self._refusal_at(values, index, beyond):
                self.ends[side, index] = self.given[side, index]
                del self.edges[side, index]

    def _refusal_at(self, values: Array, index: int, value: float) -> str | None:
        moved = values.copy()
        moved[index] = value
        return self._refusal(moved)


def _roundest(first: float, second: float) -> float:
    """The number with the fewest digits between two others. The true edge is most often 0, 1 or 2."""
    low, high = sorted((float(first), float(second)))
    if low <= 0 <= high:
        return 0.0
    leading = math.floor(math.log10(max(-low, high)))
    candidates = (round((low + high) / 2, digits - leading) for digits in range(17))
    return next((number for number in candidates if low <= number <= high), float(first))
