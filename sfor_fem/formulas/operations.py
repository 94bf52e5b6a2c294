"""What a node of a formula can do: the columns of a row, and the rows of arithmetic."""

import operator
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from . import intervals, profiles
from .intervals import EVERYTHING, Range, difference, hull, least, most
from .profiles import Profile

# A difference quotient over this share of its place keeps half of the digits.
_NARROWEST = 1e-8
# Higher powers vary like exponentials, and are treated as such.
_HIGHEST_POLYNOMIAL_POWER = 8


@dataclass(frozen=True, eq=False)
class Operation:
    """A row. Each function in it but `next_break` takes the node's parameters first, and its operands last.

    Attributes:
        name: What it is called in messages.
        values: Evaluates it, for arrays and for floats.
        bounds: Its range, from those of the operands. None if it has one operand and is monotone.
        slopes: From the ranges of the result and the operands, the largest |derivative| by each operand.
            Without it, a difference of the bounds serves.
        implies: From the same ranges, a range that each operand keeps within.
        degree: From the degrees of the operands, its own between its breaks. None if it is no polynomial.
        profile: How it bends if it is no polynomial, or a function of the parameters that says so.
        next_break: The first jump or kink beyond each value of its level, or inf. None if it is smooth.
        level: For each operand, its factor in the sum that decides where the breaks are.
        jumps: Whether some of its breaks are jumps.
        is_stair: Whether it is constant between them.
    """

    name: str
    values: Callable[..., Any]
    _: KW_ONLY
    bounds: Callable[..., Range] | None = None
    slopes: Callable[..., tuple[Any, ...]] | None = None
    implies: Callable[..., tuple[Range, ...]] | None = None
    degree: Callable[..., int | None] | None = None
    profile: Profile | Callable[..., Profile] = profiles.UNKNOWN
    next_break: Callable[[Any], Any] | None = None
    level: tuple[int, ...] = (1,)
    jumps: bool = False
    is_stair: bool = False

    def range(self, *arguments: Any) -> Range:
        if self.bounds is not None:
            return self.bounds(*arguments)
        *parameters, (low, high) = arguments
        return hull(self.values(*parameters, low), self.values(*parameters, high))

    def steepest(self, parameters: tuple[float, ...], result: Range, *operands: Range) -> tuple[Any, ...]:
        """The largest |derivative| by each operand."""
        if self.slopes is not None:
            return self.slopes(*parameters, result, *operands)
        if self.is_stair:
            return (np.where(result[0] != result[1], np.inf, 0.0),)
        # The mean slope stands in for the largest, which it nears as the range narrows.
        *others, (low, high) = operands
        middle = (low + high) / 2
        half = np.maximum((high - low) / 2, _NARROWEST * abs(middle))
        low, high = self.range(*parameters, *others, (middle - half, middle + half))
        slope = np.nan_to_num((high - low) / (2 * half), nan=np.inf, posinf=np.inf)
        return (np.inf,) * len(others) + (slope,)


def break_at_zero(level: Any) -> Any:
    return np.where(level < 0, 0.0, np.inf)


def highest(*degrees: int) -> int:
    return max(degrees)


def _not_given(*_: Any) -> Any:
    raise KeyError("a leaf of a formula has been given no values")


def _base(exponent: float, result: Range, a: Range) -> tuple[Range]:
    """The range of a base, from that of its power."""
    low, high = intervals.power(1 / exponent, (least(result), most(result)))
    return ((np.where(a[0] >= 0, low, -high), np.where(a[1] <= 0, -low, high)),)


def _factors(result: Range, a: Range, b: Range) -> tuple[Range, Range]:
    """The ranges of two factors, from that of their product."""
    over_a, over_b = intervals.power(-1, a), intervals.power(-1, b)
    return intervals.product(result, over_b), intervals.product(result, over_a)


def _power_degree(exponent: float, degree: int) -> int | None:
    return degree * int(exponent) if exponent in range(_HIGHEST_POLYNOMIAL_POWER + 1) else None


def _either(test: Range, a: Range, b: Range) -> Range:
    low = np.minimum(np.where(test[1] > 0, a[0], np.inf), np.where(test[0] < 1, b[0], np.inf))
    return low, np.maximum(np.where(test[1] > 0, a[1], -np.inf), np.where(test[0] < 1, b[1], -np.inf))


def _fraction(a: Range, whole: Range) -> Range:
    wraps = whole[0] != whole[1]
    return np.where(wraps, 0.0, a[0] - whole[0]), np.where(wraps, 1.0, a[1] - whole[0])


NUMBER = Operation("number", lambda value: value, bounds=lambda value: (value, value))
# What a formula is followed along, such as the time.
VARIABLE = Operation("variable", _not_given, bounds=lambda: EVERYTHING)
# Any other leaf, such as a coordinate. Its parameters are the ends of its range.
PLACE = Operation("place", _not_given, bounds=lambda low, high: (low, high))
ADD = Operation(
    "add",
    operator.add,
    bounds=lambda a, b: (a[0] + b[0], a[1] + b[1]),
    slopes=lambda *_: (1.0, 1.0),
    implies=lambda r, a, b: (difference(r, b), difference(r, a)),
    degree=highest,
)
SCALE = Operation(
    "scale",
    operator.mul,
    bounds=intervals.scaled,
    slopes=lambda factor, r, a: (abs(factor),),
    implies=lambda factor, r, a: (intervals.scaled(1 / factor, r),),
    degree=lambda factor, degree: degree,
)
MULTIPLY = Operation(
    "multiply",
    operator.mul,
    bounds=intervals.product,
    slopes=lambda r, a, b: (most(b), most(a)),
    implies=_factors,
    degree=operator.add,
)
POWER = Operation(
    "power",
    lambda exponent, base: base ** float(exponent),
    bounds=intervals.power,
    slopes=lambda p, r, a: (abs(p) * (most(a) if p > 1 else least(a)) ** (p - 1),),
    implies=_base,
    degree=_power_degree,
    profile=profiles.of_power,
)
# A power whose exponent varies. The last operand is its magnitude, written with exp and log.
RAISED = Operation(
    "raised",
    lambda base, exponent, size: np.power(base, exponent),
    bounds=lambda base, exponent, size: (np.where(base[0] < 0, -size[1], size[0]), size[1]),
    slopes=lambda *_: (0.0, 0.0, 1.0),
    degree=lambda base, exponent, size: size,
)
# A test, and what holds where it is 1 and where it is 0.
WHERE = Operation(
    "where",
    np.where,
    bounds=_either,
    slopes=lambda r, test, a, b: (most(difference(a, b)), test[1], 1 - test[0]),
    implies=lambda r, test, a, b: (test, r, r),
    degree=highest,
)
STEP = Operation("step", lambda a: 1.0 * (a > 0), next_break=break_at_zero, jumps=True, is_stair=True)
# A number less its floor, which is the second operand.
FRACTION = Operation("fraction", operator.sub, bounds=_fraction, slopes=lambda *_: (1.0, 1.0), degree=highest)
