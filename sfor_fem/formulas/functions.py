"""The table of named functions. A row here is all that a new function needs.

Expressions call each row by its name. `NumericFunction` and `Operation` explain the columns, of which
a function that UFL lacks needs only its values and its derivative, and its bounds unless it is monotone.
"""

import math
from functools import partial
from typing import Any, Final

import numpy as np
import scipy.special as sp
import ufl
import ufl.classes as nodes
from ufl.algorithms.map_integrands import map_integrand_dags
from ufl.corealg.multifunction import MultiFunction
from ufl.corealg.traversal import unique_pre_traversal

from . import intervals, mittag_leffler, profiles, special_bounds
from .intervals import hull, least, most
from .numeric import NumericCall, NumericFunction
from .operations import break_at_zero, highest

TABLE: dict[str, NumericFunction] = {}

_SLOPE_OF_ERF: Final = 2 / np.sqrt(np.pi)
# Beyond this x, the derivative 2 x erfcx(x) − 2/√π loses three digits to cancellation. Twelve terms of its
# asymptotic series are used there instead.
_ERFCX_TAIL = 15.0


def _row(name: str, *columns: Any, **named_columns: Any) -> NumericFunction:
    TABLE[name] = NumericFunction(name, *columns, **named_columns)
    return TABLE[name]


def _sinusoid(name: str, values: Any, ufl_class: type, crest: float) -> NumericFunction:
    return _row(
        name,
        values,
        ufl_class=ufl_class,
        bounds=partial(intervals.sinusoid, values, crest),
        slopes=lambda r, a: (np.sqrt(1 - least(r) ** 2),),
        profile=profiles.WAVE,
    )


def _arc(name: str, values: Any, ufl_class: type) -> NumericFunction:
    return _row(
        name,
        values,
        ufl_class=ufl_class,
        bounds=lambda a: hull(*(values(np.clip(end, -1, 1)) for end in a)),
        profile=profiles.ARCSINE,
    )


def _extremum(name: str, values: Any, ufl_class: type, **columns: Any) -> NumericFunction:
    return _row(
        name,
        values,
        ufl_class=ufl_class,
        implies=lambda r, a, b: (r, r),
        degree=highest,
        next_break=break_at_zero,
        level=(1, -1),
        **columns,
    )


def _bessel(kind: str, below: int, above: int, **columns: Any) -> NumericFunction:
    """`below` and `above` are the signs of the neighbouring orders in the derivative."""

    def derivative(call: Any, order: Any, x: Any) -> Any:
        return (below * call(function, order - 1, x) + above * call(function, order + 1, x)) / 2

    function = _row(
        f"bessel{kind}",
        getattr(sp, f"{kind}v"),
        derivative,
        parameters=1,
        usage="order, x",
        scipy_name=f"{kind}v",
        ufl_class=getattr(nodes, f"Bessel{kind.upper()}"),
        **columns,
    )
    return function


def _erf_slopes(_: Any, a: Any) -> tuple[Any]:
    return (_SLOPE_OF_ERF * np.exp(-(least(a) ** 2)),)


def _erfcx_derivative(call: Any, x: Any) -> Any:
    step, series = 1 / (2 * ufl.max_value(x, _ERFCX_TAIL) ** 2), 1
    for odd in range(23, 1, -2):
        series = 1 - odd * step * series
    near = 2 * x * call(ERFCX, x) - _SLOPE_OF_ERF
    return ufl.conditional(ufl.gt(x, _ERFCX_TAIL), -_SLOPE_OF_ERF * step * series, near)


def _tanh_derivative(_: Any, x: Any) -> Any:
    """UFL's own divides one cosh by another, which is NaN far from a steep front."""
    decay = ufl.exp(ufl.conditional(ufl.gt(x, 0), -2 * x, 2 * x))
    return 4 * decay / (1 + decay) ** 2


SIN = _sinusoid("sin", np.sin, nodes.Sin, math.pi / 2)
COS = _sinusoid("cos", np.cos, nodes.Cos, 0.0)
_row("tan", np.tan, ufl_class=nodes.Tan, composed=lambda g, a: g.quotient(g.apply(SIN, a), g.apply(COS, a)))
_arc("asin", np.arcsin, nodes.Asin)
_arc("acos", np.arccos, nodes.Acos)
_row(
    "atan",
    np.arctan,
    ufl_class=nodes.Atan,
    slopes=lambda r, a: (1 / (1 + least(a) ** 2),),
    implies=lambda r, a: ((np.tan(r[0]), np.tan(r[1])),),
    profile=profiles.ALGEBRAIC,
)
ATAN2 = _row(
    "atan2",
    np.arctan2,
    ufl_class=nodes.Atan2,
    bounds=intervals.angle,
    slopes=lambda r, y, x: (1 / np.hypot(least(y), least(x)),) * 2,
    profile=profiles.ANGLE,
    next_break=break_at_zero,
    level=(1, 0),
    jumps=True,
)
_row("sqrt", np.sqrt, ufl_class=nodes.Sqrt, composed=lambda g, a: g.power(a, 0.5))
EXP = _row(
    "exp",
    np.exp,
    ufl_class=nodes.Exp,
    bounds=intervals.exp,
    slopes=lambda r, a: (r[1],),
    implies=lambda r, a: (intervals.log(r),),
    profile=profiles.EXPONENTIAL,
)
LOG = _row(
    "log",
    np.log,
    ufl_class=nodes.Ln,
    bounds=intervals.log,
    slopes=lambda r, a: (1 / least(a),),
    implies=lambda r, a: (intervals.exp(r),),
    profile=profiles.LOGARITHMIC,
)
_row(
    "sinh",
    np.sinh,
    ufl_class=nodes.Sinh,
    slopes=lambda r, a: (np.hypot(1, most(r)),),
    implies=lambda r, a: ((np.arcsinh(r[0]), np.arcsinh(r[1])),),
    profile=profiles.HYPERBOLIC,
)
_row(
    "cosh",
    np.cosh,
    ufl_class=nodes.Cosh,
    bounds=lambda a: (np.cosh(least(a)), np.cosh(most(a))),
    slopes=lambda r, a: (np.sinh(most(a)),),
    implies=lambda r, a: ((-np.arccosh(r[1]), np.arccosh(r[1])),),
    profile=profiles.HYPERBOLIC,
)
TANH = _row(
    "tanh",
    np.tanh,
    _tanh_derivative,
    c_name="tanh",
    ufl_class=nodes.Tanh,
    slopes=lambda r, a: (np.cosh(least(a)) ** -2.0,),
    profile=profiles.LOGISTIC,
)
SECH: NumericFunction = _row(
    "sech",
    lambda x: 1 / np.cosh(x),
    lambda call, x: -call(SECH, x) * call(TANH, x),
    uses=(TANH,),
    c_name="1 / cosh",
    bounds=lambda a: (1 / np.cosh(most(a)), 1 / np.cosh(least(a))),
    profile=profiles.BELL,
)
ABS = _row(
    "abs",
    np.abs,
    ufl_class=nodes.Abs,
    bounds=lambda a: (least(a), most(a)),
    slopes=lambda r, a: (1.0,),
    implies=lambda r, a: ((-r[1], r[1]),),
    degree=highest,
    next_break=break_at_zero,
)
_extremum(
    "min",
    np.fmin,
    nodes.MinValue,
    bounds=lambda a, b: (np.minimum(a[0], b[0]), np.minimum(a[1], b[1])),
    slopes=lambda r, a, b: (1.0 * (a[0] <= b[1]), 1.0 * (b[0] <= a[1])),
)
_extremum(
    "max",
    np.fmax,
    nodes.MaxValue,
    bounds=lambda a, b: (np.maximum(a[0], b[0]), np.maximum(a[1], b[1])),
    slopes=lambda r, a, b: (1.0 * (a[1] >= b[0]), 1.0 * (b[1] >= a[0])),
)
FLOOR = _row(
    "floor", np.floor, c_name="floor", next_break=lambda x: np.floor(x) + 1, jumps=True, is_stair=True
)
ERF = _row("erf", sp.erf, ufl_class=nodes.Erf, slopes=_erf_slopes, profile=profiles.GAUSSIAN)
ERFC = _row(
    "erfc",
    sp.erfc,
    lambda call, x: -_SLOPE_OF_ERF * ufl.exp(-(x**2)),
    c_name="erfc",
    slopes=_erf_slopes,
    profile=profiles.GAUSSIAN,
)
ERFCX = _row("erfcx", sp.erfcx, _erfcx_derivative, scipy_name="erfcx")
# Only the derivatives of gamma need it.
POLYGAMMA: NumericFunction = NumericFunction(
    "polygamma",
    sp.polygamma,
    lambda call, order, x: call(POLYGAMMA, order + 1, x),
    parameters=1,
    bounds=special_bounds.polygamma,
)
GAMMA: NumericFunction = _row(
    "gamma",
    sp.gamma,
    lambda call, x: call(GAMMA, x) * call(POLYGAMMA, 0, x),
    uses=(POLYGAMMA,),
    c_name="tgamma",
    bounds=special_bounds.gamma,
)
BESSEL_J = _bessel("j", 1, -1, bounds=partial(special_bounds.cylinder, sp.jv), profile=profiles.BESSEL_WAVE)
BESSEL_Y = _bessel("y", 1, -1, bounds=partial(special_bounds.cylinder, sp.yv), profile=profiles.BESSEL_WAVE)
BESSEL_I = _bessel("i", 1, 1, bounds=special_bounds.bessel_i)
BESSEL_K = _bessel("k", -1, -1)
# The first parameter counts the derivatives that have been taken.
MITTAG_LEFFLER: NumericFunction = _row(
    "mittag_leffler",
    mittag_leffler.values,
    lambda call, count, a, b, z: call(MITTAG_LEFFLER, count + 1, a, b, z),
    parameters=3,
    bounds=mittag_leffler.bounds,
    profile=profiles.of_mittag_leffler,
)

_BY_CLASS = {function.ufl_class: function for function in TABLE.values()}


def called_in(node: Any) -> tuple[NumericFunction, tuple[Any, ...]] | None:
    """The function that a UFL node calls, and its inputs."""
    if isinstance(node, NumericCall):
        return node.function, node.inputs
    function = _BY_CLASS.get(type(node))
    return None if function is None else (function, node.ufl_operands)


def with_stable_tanh(data: Any) -> Any:
    """A form or an expression with our tanh in the place of UFL's, whose derivative overflows."""
    parts = [integral.integrand() for integral in data.integrals()] if isinstance(data, ufl.Form) else [data]
    if not any(isinstance(node, nodes.Tanh) for part in parts for node in unique_pre_traversal(part)):
        return data
    return map_integrand_dags(_StableTanh(), data)


class _StableTanh(MultiFunction):
    expr = MultiFunction.reuse_if_untouched

    def tanh(self, _: Any, argument: Any) -> Any:
        return TANH(argument)
