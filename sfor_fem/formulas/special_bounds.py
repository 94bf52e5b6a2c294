"""The ranges of the special functions that are not monotone."""

from typing import Any

import numpy as np
import scipy.special as sp

from .intervals import Range, hull


def _unless_pole(low: Any, high: Any, least: Any, greatest: Any) -> Range:
    """The bounds, opened up where the range holds 0 or a negative whole number."""
    has_pole = np.ceil(low) <= np.minimum(high, 0)
    least_at_pole = np.where(low >= 0, np.fmin(least, 0), -np.inf)
    return np.where(has_pole, least_at_pole, least), np.where(has_pole, np.inf, greatest)


def gamma(x: Range) -> Range:
    """Between poles log|Γ| is convex, so it lies above its tangents."""
    low, high = x
    start, end = sp.gamma(low), sp.gamma(high)
    turns = (sp.psi(low) < 0) & (sp.psi(high) > 0)
    tangent = end * np.exp(-sp.psi(high) * (high - low))
    return _unless_pole(low, high, *hull(start, end, np.where(turns, np.nan_to_num(tangent), end)))


def polygamma(order: Any, x: Range) -> Range:
    """Only those of odd order turn, between two poles, and they are positive."""
    low, high = x
    start, end = sp.polygamma(order, low), sp.polygamma(order, high)
    turns = (sp.polygamma(order + 1, low) < 0) & (sp.polygamma(order + 1, high) > 0)
    least, greatest = hull(start, end, np.where(turns, 0, end))
    return _unless_pole(low, high, np.where(low == 0, -np.inf, least), greatest)


def _modulus(order: Any, x: Any) -> Any:
    """√(J² + Y²), which falls as x grows."""
    return np.nan_to_num(np.hypot(sp.jv(order, x), sp.yv(order, x)), nan=np.inf, posinf=np.inf)


def cylinder(function: Any, order: Any, x: Range) -> Range:
    """The values at the ends, widened by the most that the curvature allows."""
    low, high = x
    size: Any = np.inf
    curvature: Any = np.inf
    whole = order % 1 == 0
    # J of a whole order and its curvature stay within 1, which spares the costly moduli.
    if not (function is sp.jv and np.all(whole)):
        size = _modulus(order, low)
        curvature = (_modulus(order - 2, low) + 2 * size + _modulus(order + 2, low)) / 4
    if function is sp.jv:
        size = np.where(whole | (order >= 0), np.minimum(size, 1), size)
        curvature = np.where(whole | (order >= 2), np.minimum(curvature, 1), curvature)
    # Each is monotone from 0 to its first turn, which comes after √(ν(ν + 2)), or after 2 for ν = 0.
    before_turn = (high**2 <= order * (order + 2)) | ((order == 0) & (high <= 2))
    is_monotone = (low == high) | ((order >= 0) & (low >= 0) & before_turn)
    margin = np.where(is_monotone, 0, curvature * (high - low) ** 2 / 8)
    least, greatest = hull(function(order, low), function(order, high))
    floor, ceiling = np.minimum(-size, least), np.maximum(size, greatest)
    return np.maximum(least - margin, floor), np.minimum(greatest + margin, ceiling)


def bessel_i(order: Any, span: Range) -> Range:
    """I of order −ν is I of order ν plus a multiple of K, and those two are monotone."""
    low, high = span
    least, greatest = hull(*(sp.iv(np.abs(order), x) for x in (low, high, np.clip(0, low, high))))
    reflected = (order < 0) & (order % 1 != 0)
    factor = -2 / np.pi * np.sin(np.pi * order)
    shares = [np.where(reflected, factor * sp.kv(order, x), 0) for x in span]
    return least + np.minimum(*shares), greatest + np.maximum(*shares)
