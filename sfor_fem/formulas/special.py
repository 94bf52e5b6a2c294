"""The special functions that UFL lacks or cannot compile, each with its derivative and its bounds."""

from typing import Any

import numpy as np
import scipy.special as sp
import ufl

from . import mittag_leffler
from .numeric import NumericFunction

_SLOPE_OF_ERF = 2 / np.sqrt(np.pi)
# Beyond this x, the derivative 2 x erfcx(x) − 2/√π loses three digits to cancellation. Twelve terms of its
# asymptotic series are used there instead.
_ERFCX_TAIL = 15.0


def _hull(*values: Any) -> tuple[Any, Any]:
    return np.min(values, axis=0), np.max(values, axis=0)


def _unless_pole(low: Any, high: Any, least: Any, greatest: Any) -> tuple[Any, Any]:
    pole = np.ceil(low) <= np.minimum(high, 0)
    return np.where(pole, np.where(low >= 0, np.fmin(least, 0), -np.inf), least), np.where(
        pole, np.inf, greatest
    )


def _sech(x: Any) -> Any:
    return 1 / np.cosh(x)


def _erfcx_slope(call: Any, x: Any) -> Any:
    step, series = 1 / (2 * ufl.max_value(x, _ERFCX_TAIL) ** 2), 1
    for odd in range(23, 1, -2):
        series = 1 - odd * step * series
    near = 2 * x * call(ERFCX, x) - _SLOPE_OF_ERF
    return ufl.conditional(ufl.gt(x, _ERFCX_TAIL), -_SLOPE_OF_ERF * step * series, near)


def _gamma_bounds(low: Any, high: Any) -> tuple[Any, Any]:
    """Between poles log|Γ| is convex, so it lies above its tangents."""
    start, end = sp.gamma(low), sp.gamma(high)
    turns = (sp.psi(low) < 0) & (sp.psi(high) > 0)
    tangent = end * np.exp(-sp.psi(high) * (high - low))
    return _unless_pole(low, high, *_hull(start, end, np.where(turns, np.nan_to_num(tangent), end)))


def _polygamma_bounds(order: Any, low: Any, high: Any) -> tuple[Any, Any]:
    """Only those of odd order turn, between two poles, and they are positive."""
    start, end = sp.polygamma(order, low), sp.polygamma(order, high)
    turns = (sp.polygamma(order + 1, low) < 0) & (sp.polygamma(order + 1, high) > 0)
    least, greatest = _hull(start, end, np.where(turns, 0, end))
    return _unless_pole(low, high, np.where(low == 0, -np.inf, least), greatest)


def _modulus(order: Any, x: Any) -> Any:
    """√(J² + Y²), which falls as x grows."""
    return np.nan_to_num(np.hypot(sp.jv(order, x), sp.yv(order, x)), nan=np.inf, posinf=np.inf)


def _cylinder_bounds(function: Any, order: Any, low: Any, high: Any) -> tuple[Any, Any]:
    """The values at the ends, widened by the most that the curvature allows."""
    size: Any = np.inf
    curvature: Any = np.inf
    whole = order % 1 == 0
    # J of a whole order and its curvature stay within 1, which spares the costly moduli.
    if not (function is sp.jv and whole.all()):
        size = _modulus(order, low)
        curvature = (_modulus(order - 2, low) + 2 * size + _modulus(order + 2, low)) / 4
    if function is sp.jv:
        size = np.where(whole | (order >= 0), np.minimum(size, 1), size)
        curvature = np.where(whole | (order >= 2), np.minimum(curvature, 1), curvature)
    monotone = (low == high) | ((order >= 0) & (low >= 0) & (high**2 <= order * (order + 2)))
    margin = np.where(
        monotone | ((order == 0) & (low >= 0) & (high <= 2)), 0, curvature * (high - low) ** 2 / 8
    )
    least, greatest = _hull(function(order, low), function(order, high))
    return np.maximum(least - margin, np.minimum(-size, least)), np.minimum(
        greatest + margin, np.maximum(size, greatest)
    )


def _bessel_i_bounds(order: Any, low: Any, high: Any) -> tuple[Any, Any]:
    """I of order −ν is I of order ν plus a multiple of K, and those two are monotone."""
    least, greatest = _hull(*(sp.iv(np.abs(order), x) for x in (low, high, np.clip(0, low, high))))
    reflected = (order < 0) & (order % 1 != 0)
    shares = [
        np.where(reflected, -2 / np.pi * np.sin(np.pi * order) * sp.kv(order, x), 0) for x in (low, high)
    ]
    return least + np.minimum(*shares), greatest + np.maximum(*shares)


def _bessel(name: str, below: int, above: int, bounds: Any) -> NumericFunction:
    """`below` and `above` are the signs of the neighbouring orders in the derivative."""

    def derivative(call: Any, order: Any, x: Any) -> Any:
        return (below * call(function, order - 1, x) + above * call(function, order + 1, x)) / 2

    function = NumericFunction(name, getattr(sp, name), derivative, bounds, parameters=1, scipy_name=name)
    return function


FLOOR = NumericFunction("floor", np.floor, next_break=lambda x: np.floor(x) + 1, c_name="floor")
ERFC = NumericFunction("erfc", sp.erfc, lambda call, x: -_SLOPE_OF_ERF * ufl.exp(-(x**2)), c_name="erfc")
ERFCX = NumericFunction("erfcx", sp.erfcx, _erfcx_slope, scipy_name="erfcx")
SECH: NumericFunction = NumericFunction(
    "sech",
    _sech,
    lambda call, x: -call(SECH, x) * ufl.tanh(x),
    lambda low, high: _hull(_sech(low), _sech(high), _sech(np.clip(0, low, high))),
    c_name="1 / cosh",
)
_POLYGAMMA: NumericFunction = NumericFunction(
    "polygamma",
    sp.polygamma,
    lambda call, order, x: call(_POLYGAMMA, order + 1, x),
    _polygamma_bounds,
    parameters=1,
)
GAMMA: NumericFunction = NumericFunction(
    "gamma",
    sp.gamma,
    lambda call, x: call(GAMMA, x) * call(_POLYGAMMA, 0, x),
    _gamma_bounds,
    uses=(_POLYGAMMA,),
    c_name="tgamma",
)
BESSEL_J = _bessel("jv", 1, -1, lambda *arguments: _cylinder_bounds(sp.jv, *arguments))
BESSEL_Y = _bessel("yv", 1, -1, lambda *arguments: _cylinder_bounds(sp.yv, *arguments))
BESSEL_I = _bessel("iv", 1, 1, _bessel_i_bounds)
BESSEL_K = _bessel("kv", -1, -1, None)
# UFL's own Bessel functions, which may stand in forms from Python, take their bounds from ours.
UFL_BESSEL = {
    ufl.classes.BesselJ: BESSEL_J,
    ufl.classes.BesselY: BESSEL_Y,
    ufl.classes.BesselI: BESSEL_I,
    ufl.classes.BesselK: BESSEL_K,
}
# The first parameter counts the derivatives that have been taken.
MITTAG_LEFFLER: NumericFunction = NumericFunction(
    "mittag_leffler",
    mittag_leffler.values,
    lambda call, count, a, b, z: call(MITTAG_LEFFLER, count + 1, a, b, z),
    mittag_leffler.bounds,
    parameters=3,
)
