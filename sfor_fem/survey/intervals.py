"""Interval arithmetic on arrays: for each operation, its range, its slopes, and what its result implies.

Nothing is rounded outwards. The bounds are meant for the values that floating point gives.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.special
import ufl.classes as nodes

# The lowest and the highest values, as arrays or numbers.
Range = tuple[Any, Any]

_LARGEST_EXPONENT = 700.0
# A difference quotient over this share of its place keeps half of the digits.
_NARROWEST = 1e-8
EVERYTHING = (-np.inf, np.inf)
# The UFL functions that are one of the `OPERATIONS` as they stand.
UFL_OPERATIONS = {
    nodes.Abs: "abs",
    nodes.Exp: "exp",
    nodes.Ln: "log",
    nodes.Sin: "sin",
    nodes.Sinh: "sinh",
    nodes.Cosh: "cosh",
    nodes.Tanh: "tanh",
    nodes.Asin: "asin",
    nodes.Atan: "atan",
    nodes.Erf: "erf",
    nodes.MinValue: "min",
    nodes.MaxValue: "max",
}


class Operation(NamedTuple):
    """Each function takes the node's own number first, and the ranges of its operands last.

    Attributes:
        range: The range of the result.
        slopes: Given the range of the result too, the largest |derivative| by each operand.
        implies: Given a range that the result keeps within, a range that each operand keeps within.
    """

    range: Callable[..., Range]
    slopes: Callable[..., tuple[Any, ...]]
    implies: Callable[..., tuple[Range, ...]] = lambda _, result, *operands: operands


class Call(NamedTuple):
    """A `NumericFunction`, and the numbers that come before its variable."""

    function: Any
    parameters: tuple[float, ...] = ()


def most(a: Range) -> Any:
    """The largest magnitude."""
    return np.maximum(-a[0], a[1])


def least(a: Range) -> Any:
    """The smallest magnitude."""
    return np.maximum(np.maximum(a[0], -a[1]), 0.0) + 0.0


def times(a: Any, b: Any) -> Any:
    """The product of magnitudes, in which 0 wins over infinity."""
    return np.fmax(a * b, 0.0)


def overlap(a: Range, b: Range) -> Range:
    return np.fmax(a[0], b[0]), np.fmin(a[1], b[1])


def _scaled(factor: float, a: Range) -> Range:
    return (factor * a[0], factor * a[1]) if factor > 0 else (factor * a[1], factor * a[0])


def _multiplied(a: Range, b: Range) -> Range:
    p, q, r, s = a[0] * b[0], a[0] * b[1], a[1] * b[0], a[1] * b[1]
    low, high = np.fmin(np.fmin(p, q), np.fmin(r, s)), np.fmax(np.fmax(p, q), np.fmax(r, s))
    undefined = low != low
    return (np.where(undefined, 0.0, low), np.where(undefined, 0.0, high)) if undefined.any() else (low, high)


def _power(exponent: float, a: Range) -> Range:
    if exponent % 2 != 1:
        ends = (least(a), most(a)) if exponent % 2 == 0 else (np.maximum(a[0], 0.0), np.maximum(a[1], 0.0))
        low, high = ends[0] ** exponent, ends[1] ** exponent
        return (low, high) if exponent > 0 else (high, low)
    if exponent > 0:
        return a[0] ** exponent, a[1] ** exponent
    holds_pole = (a[0] < 0) & (a[1] >= 0)
    return np.where(holds_pole, -np.inf, a[1] ** exponent), np.where(holds_pole, np.inf, a[0] ** exponent)


def _base(exponent: float, result: Range, a: Range) -> tuple[Range]:
    low, high = _power(1 / exponent, (least(result), most(result)))
    return ((np.where(a[0] >= 0, low, -high), np.where(a[1] <= 0, -low, high)),)


def _sine(shift: float | None, a: Range) -> Range:
    """With a shift of π/2 it is the cosine."""
    function = np.cos if shift else np.sin
    left, right = function(a[0]), function(a[1])
    # In turns from a crest.
    first, last = ((end + (shift or 0.0) - math.pi / 2) / (2 * math.pi) for end in a)
    low = np.where(np.floor(first + 0.5) != np.floor(last + 0.5), -1.0, np.minimum(left, right))
    return low, np.where(np.floor(first) != np.floor(last), 1.0, np.maximum(left, right))


def _where(_: Any, test: Range, a: Range, b: Range) -> Range:
    low = np.minimum(np.where(test[1] > 0, a[0], np.inf), np.where(test[0] < 1, b[0], np.inf))
    return low, np.maximum(np.where(test[1] > 0, a[1], -np.inf), np.where(test[0] < 1, b[1], -np.inf))


def _fraction(_: Any, a: Range) -> Range:
    whole = np.floor(a[0])
    wraps = whole != np.floor(a[1])
    return np.where(wraps, 0.0, a[0] - whole), np.where(wraps, 1.0, a[1] - whole)


def _rising(function: Any, slope: Any, inverse: Any = None) -> Operation:
    """A function that never falls. `slope` takes the ranges of the result and of the operand."""
    return Operation(
        lambda _, a: (function(a[0]), function(a[1])),
        lambda _, result, a: (slope(result, a),),
        lambda _, result, a: ((inverse(result[0]), inverse(result[1])) if inverse else a,),
    )


def _falling(function: Any, slope: Any) -> Operation:
    return Operation(lambda _, a: (function(a[1]), function(a[0])), lambda _, result, a: (slope(result, a),))


def _exp(value: Any) -> Any:
    return np.exp(np.minimum(np.maximum(value, -_LARGEST_EXPONENT), _LARGEST_EXPONENT))


def _log(value: Any) -> Any:
    return np.log(np.maximum(value, 0.0))


def _stair_slope(result: Range, _: Range) -> Any:
    return np.where(result[0] != result[1], np.inf, 0.0)


def _call_slope(call: Any, result: Range, a: Range) -> tuple[Any]:
    """The mean slope stands in for the largest, which it nears as the range narrows."""
    middle = (a[0] + a[1]) / 2
    half = np.maximum((a[1] - a[0]) / 2, _NARROWEST * abs(middle))
    low, high = call.function.enclosure(*call.parameters, middle - half, middle + half)
    return (np.nan_to_num((high - low) / (2 * half), nan=np.inf, posinf=np.inf),)


def _bell(_: Range, a: Range) -> Any:
    return 2 / math.sqrt(math.pi) * np.exp(-(least(a) ** 2))


OPERATIONS: dict[str, Operation] = {
    "add": Operation(
        lambda _, a, b: (a[0] + b[0], a[1] + b[1]),
        lambda *_: (1.0, 1.0),
        lambda _, r, a, b: ((r[0] - b[1], r[1] - b[0]), (r[0] - a[1], r[1] - a[0])),
    ),
    "scale": Operation(_scaled, lambda c, r, a: (abs(c),), lambda c, r, a: (_scaled(1 / c, r),)),
    "multiply": Operation(
        lambda _, a, b: _multiplied(a, b),
        lambda _, r, a, b: (most(b), most(a)),
        lambda _, r, a, b: (_multiplied(r, _power(-1, b)), _multiplied(r, _power(-1, a))),
    ),
    "power": Operation(
        _power, lambda p, r, a: (abs(p) * (most(a) if p > 1 else least(a)) ** (p - 1),), _base
    ),
    "abs": Operation(lambda _, a: (least(a), most(a)), lambda *_: (1.0,), lambda _, r, a: ((-r[1], r[1]),)),
    "min": Operation(
        lambda _, a, b: (np.minimum(a[0], b[0]), np.minimum(a[1], b[1])),
        lambda _, r, a, b: (1.0 * (a[0] <= b[1]), 1.0 * (b[0] <= a[1])),
        lambda _, r, a, b: (r, r),
    ),
    "max": Operation(
        lambda _, a, b: (np.maximum(a[0], b[0]), np.maximum(a[1], b[1])),
        lambda _, r, a, b: (1.0 * (a[1] >= b[0]), 1.0 * (b[1] >= a[0])),
        lambda _, r, a, b: (r, r),
    ),
    "where": Operation(
        _where,
        lambda _, r, test, a, b: (most((a[0] - b[1], a[1] - b[0])), test[1], 1 - test[0]),
        lambda _, r, test, a, b: (test, r, r),
    ),
    "step": _rising(lambda z: 1.0 * (z > 0), _stair_slope),
    "floor": _rising(np.floor, _stair_slope),
    # How many of some ascending numbers have been reached.
    "count": Operation(
        lambda marks, a: (np.searchsorted(marks, a[0], "right"), np.searchsorted(marks, a[1], "right")),
        lambda _, r, a: (_stair_slope(r, a),),
    ),
    "call": Operation(lambda call, a: call.function.enclosure(*call.parameters, *a), _call_slope),
    "fraction": Operation(_fraction, lambda *_: (1.0,)),
    "sin": Operation(_sine, lambda _, r, a: (np.sqrt(1 - least(r) ** 2),)),
    "exp": _rising(_exp, lambda r, a: r[1], _log),
    "log": _rising(_log, lambda r, a: 1 / least(a), _exp),
    "sinh": _rising(np.sinh, lambda r, a: np.hypot(1, most(r)), np.arcsinh),
    "cosh": Operation(
        lambda _, a: (np.cosh(least(a)), np.cosh(most(a))),
        lambda _, r, a: (np.sinh(most(a)),),
        lambda _, r, a: ((-np.arccosh(r[1]), np.arccosh(r[1])),),
    ),
    "tanh": _rising(np.tanh, lambda r, a: np.cosh(least(a)) ** -2.0),
    "atan": _rising(np.arctan, lambda r, a: 1 / (1 + least(a) ** 2), np.tan),
    "asin": _rising(lambda z: np.arcsin(np.clip(z, -1, 1)), lambda r, a: 1 / np.cos(most(r)), np.sin),
    "erf": _rising(scipy.special.erf, _bell),
    "erfc": _falling(scipy.special.erfc, _bell),
}
