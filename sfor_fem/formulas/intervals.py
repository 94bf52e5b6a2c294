"""Interval arithmetic on arrays.

Nothing is rounded outwards. The bounds are meant for the values that floating point gives.
"""

import functools
import math
from typing import Any

import numpy as np

# The lowest and the highest values, as arrays or numbers.
Range = tuple[Any, Any]

EVERYTHING = (-np.inf, np.inf)
# An exponential stays finite and above 0 within this, so that its products are never NaN.
_LARGEST_EXPONENT = 700.0


def most(a: Range) -> Any:
    """The largest magnitude."""
    return np.maximum(-a[0], a[1])


def least(a: Range) -> Any:
    """The smallest magnitude."""
    return np.maximum(np.maximum(a[0], -a[1]), 0.0) + 0.0


def times(a: Any, b: Any) -> Any:
    """The product of magnitudes, in which 0 wins over infinity."""
    return np.fmax(a * b, 0.0)


def hull(*values: Any) -> Range:
    return functools.reduce(np.minimum, values), functools.reduce(np.maximum, values)


def overlap(a: Range, b: Range) -> Range:
    return np.fmax(a[0], b[0]), np.fmin(a[1], b[1])


def difference(a: Range, b: Range) -> Range:
    return a[0] - b[1], a[1] - b[0]


def scaled(factor: float, a: Range) -> Range:
    return (factor * a[0], factor * a[1]) if factor > 0 else (factor * a[1], factor * a[0])


def product(a: Range, b: Range) -> Range:
    p, q, r, s = a[0] * b[0], a[0] * b[1], a[1] * b[0], a[1] * b[1]
    low, high = np.fmin(np.fmin(p, q), np.fmin(r, s)), np.fmax(np.fmax(p, q), np.fmax(r, s))
    undefined = low != low
    return (np.where(undefined, 0.0, low), np.where(undefined, 0.0, high)) if undefined.any() else (low, high)


def power(exponent: float, a: Range) -> Range:
    if exponent % 2 != 1:
        ends = (least(a), most(a)) if exponent % 2 == 0 else (np.maximum(a[0], 0.0), np.maximum(a[1], 0.0))
        low, high = ends[0] ** exponent, ends[1] ** exponent
        return (low, high) if exponent > 0 else (high, low)
    if exponent > 0:
        return a[0] ** exponent, a[1] ** exponent
    holds_pole = (a[0] < 0) & (a[1] >= 0)
    return np.where(holds_pole, -np.inf, a[1] ** exponent), np.where(holds_pole, np.inf, a[0] ** exponent)


def exp(a: Range) -> Range:
    low, high = (np.minimum(np.maximum(end, -_LARGEST_EXPONENT), _LARGEST_EXPONENT) for end in a)
    return np.exp(low), np.exp(high)


def log(a: Range) -> Range:
    return np.log(np.maximum(a[0], 0.0)), np.log(np.maximum(a[1], 0.0))


def sinusoid(function: Any, crest: float, a: Range) -> Range:
    """The range of the sine or the cosine, which is 1 at `crest`."""
    left, right = function(a[0]), function(a[1])
    first, last = ((end - crest) / (2 * math.pi) for end in a)
    low = np.where(np.floor(first + 0.5) != np.floor(last + 0.5), -1.0, np.minimum(left, right))
    return low, np.where(np.floor(first) != np.floor(last), 1.0, np.maximum(left, right))


def angle(y: Range, x: Range) -> Range:
    low, high = hull(*(np.arctan2(up, across) for up in y for across in x))
    wraps = (y[0] < 0) & (y[1] >= 0) & (x[0] <= 0)
    return np.where(wraps, -np.pi, low), np.where(wraps, np.pi, high)
