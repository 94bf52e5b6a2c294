"""The ranges of the special functions that are not monotone."""

from typing import Any

import numpy as np
import scipy.special as sp

from .intervals import Range, hull


def _unless_pole(low: Any, high: Any, least: Any, greatest: Any) -> Range:
    pole = np.ceil(low) <= np.minimum(high, 0)
    return np.where(pole, np.where(low >= 0, np.fmin(least, 0), -np.inf), least), np.where(
        pole, np.inf, greatest
    )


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
    monotone = (low == high) | ((order >= 0) & (low >= 0) & (high**2 <= order * (order + 2)))
    margin = np.where(
        monotone | ((order == 0) & (low >= 0) & (high <= 2)), 0, curvature * (high - low) ** 2 / 8
    )
    least, greatest = hull(function(order, low), function(order, high))
    return np.maximum(least - margin, np.minimum(-size, least)), np.minimum(
        greatest + margin, np.maximum(size, greatest)
    )


def bessel_i(order: Any, span: Range) -> Range:
    """I of order −ν is I of order ν plus a multiple of K, and those two are monotone."""
    low, high = span
    least, greatest = hull(*(sp.iv(np.abs(order), x) for x in (low, high, np.clip(0, low, high))))
    reflected = (order < 0) & (order % 1 != 0)
    shares = [
        np.where(reflected, -2 / np.pi * np.sin(np.pi * order) * sp.kv(order, x), 0) for x in (low, high)
    ]
    return least + np.minimum(*shares), greatest + np.maximum(*shares)
