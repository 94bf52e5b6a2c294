"""Turns the times and places that searches have found back into the numbers that the user typed."""

from typing import Any

import numpy as np

from ..arrays import Array

# Numbers that differ by less than this share are one number, told apart by rounding alone.
ROUNDING = 1e-14
# Doubles crowd about zero, so there a search ends at this share of its whole range.
NEAR_ZERO = 1e-40


def distinct(found: Any, low: float, high: float) -> Array:
    """One number for each cluster of those found, ascending, and none that is at or beyond an end."""
    found = np.unique(found)
    apart = np.diff(found) > ROUNDING * np.abs(found[1:]) + NEAR_ZERO * (high - low)
    clusters = np.split(found, np.flatnonzero(apart) + 1)
    chosen = np.array([_typed(float(each[0]), float(each[-1])) for each in clusters if len(each)])
    return chosen[(chosen > low + ROUNDING * abs(low)) & (chosen < high - ROUNDING * abs(high))]


def roundest(low: float, high: float) -> float:
    """The number with the fewest digits in a range."""
    if low <= 0 <= high:
        return 0.0
    roundings = (float(f"{(low + high) / 2:.{digits}g}") for digits in range(1, 18))
    return next(short for short in roundings if low <= short <= high)


def _typed(low: float, high: float) -> float:
    """A short decimal if one lies within the last bits of a cluster, or else its end with fewer digits."""
    if low <= 0 <= high:
        return 0.0
    middle = (low + high) / 2
    short, slack = float(f"{middle:.14g}"), 2 * np.spacing(abs(middle))
    if low - slack <= short <= high + slack:
        return short
    return min(low, high, key=lambda end: len(repr(end)))
