"""The few ways in which a function can bend, and the pulse or the wave that each makes of its argument."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .intervals import EVERYTHING, Range, least, most

# The core of a pulse reaches this many e-folds below its top.
CORE = 2.0
# This many e-folds down its tail, a function is flat to the last digit of whatever it is added to.
VANISHED = 60.0
# Lower powers make nothing narrower than their base.
_STEEP_POWER = 4


class Shape(NamedTuple):
    """A pulse or a wave, over a range of its argument.

    Attributes:
        window: The arguments at which it is strongest.
        size: Its height there.
        rate: The e-folds of a pulse, or the radians of a wave, for each unit of the argument.
    """

    window: Range
    size: Any
    rate: Any


class Profile(NamedTuple):
    """Each function takes the range of the argument.

    Attributes:
        rate: The most radians for each unit of the argument, and 0 where the function is flat. Over a radian
            it bends about as much as a sine does; near a singularity, that is half the distance from there.
            Without a rate, the function's bounds have to tell.
        pulse: The bump or the front that it makes, if any.
        wave: The wave that it makes, if any.
    """

    rate: Callable[..., Any] | None = None
    pulse: Callable[[Range], Shape] | None = None
    wave: Callable[[Range], Shape] | None = None


def _with_tails(pulse: Callable[[Range], Shape]) -> Profile:
    def rate(a: Range) -> Any:
        shape = pulse(a)
        return np.where(shape.size < math.exp(-VANISHED), 0.0, shape.rate)

    return Profile(rate, pulse)


def _growth(a: Range) -> Shape:
    return Shape((a[1] - CORE, np.inf), np.exp(a[1]), 1.0)


def _exponential_tails(decay: float, a: Range) -> Shape:
    nearest = least(a)
    return Shape((-nearest - 1, nearest + 1), np.exp(-decay * nearest), 2.0)


def _gaussian_tails(a: Range) -> Shape:
    nearest = least(a)
    return Shape((-nearest - 1, nearest + 1), np.exp(-(nearest**2)), 2 + 2 * nearest)


def _algebraic_tails(a: Range) -> Shape:
    nearest = least(a)
    return Shape((-2 * nearest - 1, 2 * nearest + 1), 1 / (1 + nearest), 2 / np.hypot(1, nearest))


def _pole(exponent: float, a: Range) -> Shape:
    """A weak pole has the same core as a strong one, with fewer e-folds across it."""
    nearest, order = least(a), max(-exponent, CORE)
    edge = nearest * math.exp(CORE / order)
    return Shape((-edge, edge), nearest**exponent, order / nearest)


def _high_power(exponent: float, a: Range) -> Shape:
    top = most(a)
    edge = top * math.exp(-CORE / exponent)
    window = np.where(a[0] >= 0, edge, -np.inf), np.where(a[1] <= 0, -edge, np.inf)
    return Shape(window, top**exponent, exponent / top)


def _steady_wave(_: Range) -> Shape:
    return Shape(EVERYTHING, 1.0, 1.0)


def of_power(exponent: float) -> Profile:
    pulse = None
    if not 0 < exponent <= _STEEP_POWER:
        pulse = functools.partial(_pole if exponent < 0 else _high_power, exponent)
    return Profile(lambda a: max(abs(exponent), 2) / least(a), pulse)


def of_mittag_leffler(_count: float, order: float, _shift: float) -> Profile:
    """Above order 1 it swings in |z|^(1/order), with a damping that vanishes at order 2."""

    def wave(z: Range) -> Shape:
        radius = np.maximum(least(z), 1) ** (1 / order)
        damping = min(math.cos(math.pi / order), 0.0)
        return Shape(EVERYTHING, np.exp(damping * radius), radius ** (1 - order) / order)

    return UNKNOWN._replace(wave=wave if order > 1 else None)


# A step of unit width about 0, with tails that fall like 1/x, stands in for a pulse of any shape.
UNKNOWN = Profile(pulse=_algebraic_tails)
WAVE = Profile(lambda a: 1.0, wave=_steady_wave)
EXPONENTIAL = _with_tails(_growth)
HYPERBOLIC = Profile(lambda a: 1.0)
LOGARITHMIC = Profile(lambda a: 2 / least(a))
LOGISTIC = _with_tails(functools.partial(_exponential_tails, 2.0))
BELL = _with_tails(functools.partial(_exponential_tails, 1.0))
GAUSSIAN = _with_tails(_gaussian_tails)
ALGEBRAIC = _with_tails(_algebraic_tails)
ARCSINE = Profile(lambda a: 2 / (1 - most(a)))
BESSEL_WAVE = Profile(wave=_steady_wave)
# The argument of its pulse is the squared distance from the origin.
ANGLE = Profile(lambda y, x: 2 / np.hypot(least(y), least(x)), functools.partial(_pole, 0.0))
