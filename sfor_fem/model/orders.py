"""An order that varies in space or time, written as a sum over constant orders.

An order with few values is split by those. Any other is interpolated, which works because D^γ f is a smooth
function of γ: it behaves like τ^(−γ), for the time scales τ of f.
"""

import itertools
import math
import operator
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import ufl
import ufl.classes as nodes
from dolfinx import fem

from ..errors import InputError
from ..temporal.kernels import Caputo, Kernel, RiemannLiouville, VariableOrder, VariableRiemannLiouville

# The relative error of a sum over constant orders.
ORDER_ACCURACY = 1e-13
# Bounds of an expression carry rounding, so one that is this near a whole order does not pass it.
ORDER_SLACK = 1e-9
# A run resolves time scales down to about this fraction of its first output time.
_FINEST_SCALE = 1e-3
# Its very first steps may be this much shorter still.
_FIRST_STEPS = 1e-8
# They need only a rough value of the derivative, which has the right sign.
_ROUGH_ACCURACY = 1e-3
# With more values than this, it is cheaper to interpolate between them.
_MOST_VALUES = 12

_ARITHMETIC: dict[type, Callable[..., Any]] = {
    nodes.Sum: operator.add,
    nodes.Product: operator.mul,
    nodes.Division: np.divide,
    nodes.MinValue: min,
    nodes.MaxValue: max,
}


class Horizon(NamedTuple):
    """What a variable order needs to know of a run.

    Attributes:
        first: The first output time.
        bounds: The least and the largest value of an expression, over the mesh and the run.
    """

    first: float
    end: float
    bounds: Callable[[Any], tuple[float, float]]


def varying_order(
    name: str, order: Any, domain: Any, time: fem.Constant | None, horizon: Horizon
) -> list[tuple[Kernel, Any]]:
    """Constant orders, each with the UFL factor by which it enters `Dt` or `RL` of this varying order."""
    is_caputo = name == "Dt"
    low, high = _checked_range(name, *horizon.bounds(order))
    if high - low <= ORDER_ACCURACY:
        return [(Caputo(high) if is_caputo else RiemannLiouville(high), 1)]
    possible = _possible_values(order, time) or ()
    values = [value for value in possible if low - ORDER_SLACK <= value <= high + ORDER_SLACK]
    if values and (min(values) > 0 or not is_caputo):
        terms = _selected(order, domain, values)
    else:
        terms = _interpolated(order, domain, low, high, horizon)
    kernel = VariableOrder if is_caputo else VariableRiemannLiouville
    return [(kernel(value), factor) for value, factor in terms]


def _checked_range(name: str, low: float, high: float) -> tuple[float, float]:
    """The bounds of an order, without the rounding by which they pass those that are allowed."""
    if name == "RL":
        least, most = -1.0, 1.0
        allowed, is_allowed = "[-1, 1)", low < 1
    else:
        least, most = (0.0, 1.0) if high <= 1 + ORDER_SLACK else (1.0, 2.0)
        allowed, is_allowed = "(0, 1] or within (1, 2]", high > 0
    if not (is_allowed and least - ORDER_SLACK <= low and high <= most + ORDER_SLACK):
        raise InputError(
            f"{name}: an order that varies must stay within {allowed}, "
            f"and this one runs from {low:.4g} to {high:.4g}"
        )
    return max(low, least), min(high, most)


def _possible_values(expression: Any, time: fem.Constant | None) -> set[float] | None:
    """A small set that holds all its values, and perhaps others. None if there is none.

    There is one for an expression that is constant by regions, or by stretches of time.
    """
    if isinstance(expression, nodes.RealValue | nodes.Zero):
        return {float(expression)}
    if isinstance(expression, fem.Constant) and expression is not time:
        return {float(expression.value)}
    if isinstance(expression, fem.Function) and expression.ufl_element().embedded_superdegree == 0:
        own = np.unique(expression.x.array)[: _MOST_VALUES + 1].tolist()
        values = set().union(*expression.function_space.mesh.comm.allgather(own))
    elif isinstance(expression, nodes.Conditional) or type(expression) in _ARITHMETIC:
        first, second = (_possible_values(operand, time) for operand in expression.ufl_operands[-2:])
        if first is None or second is None:
            return None
        if isinstance(expression, nodes.Conditional):
            values = first | second
        else:
            with np.errstate(all="ignore"):
                values = {_ARITHMETIC[type(expression)](a, b) for a in first for b in second}
    else:
        return None
    return values if len(values) <= _MOST_VALUES else None


def _selected(order: Any, domain: Any, values: list[float]) -> list[tuple[float, Any]]:
    """An order with few values needs no interpolation: each holds where the order is nearest to it."""
    # Values that differ by rounding are one.
    orders = np.unique(np.round(values, sys.float_info.dig - 1))
    # The outer edges lie beyond every order.
    edges = [fem.Constant(domain, edge) for edge in (-2.0, *(orders[1:] + orders[:-1]) / 2, 3.0)]
    return [
        (value, ufl.conditional(ufl.And(order >= below, order < above), 1, 0))
        for value, (below, above) in zip(orders.tolist(), itertools.pairwise(edges), strict=True)
    ]


def _interpolated(
    order: Any, domain: Any, low: float, high: float, horizon: Horizon
) -> list[tuple[float, Any]]:
    """Chebyshev's points between the bounds, each with its Lagrange polynomial in the order."""
    centre, radius = (low + high) / 2, (high - low) / 2
    # What is interpolated is τ^γ D^γ f for a middling τ, which does not depend on the unit of time.
    scale = math.sqrt(_FINEST_SCALE * horizon.first * horizon.end)
    log_range = math.log(horizon.end / scale)
    count = max(
        _points_needed(radius * log_range, ORDER_ACCURACY),
        _points_needed(radius * (log_range - math.log(_FIRST_STEPS)), _ROUGH_ACCURACY),
    )
    points = centre + radius * np.cos(np.pi * (np.arange(count) + 0.5) / count)
    terms: list[tuple[float, Any]] = []
    for index, point in enumerate(points):
        others = np.delete(points, index)
        # With the numbers in Constants, all these factors share one compiled form.
        roots = fem.Constant(domain, others)
        size = fem.Constant(domain, scale**point / np.prod(point - others))
        lagrange = math.prod((order - roots[k] for k in range(count - 1)), start=size)
        terms.append((float(point), lagrange / fem.Constant(domain, scale) ** order))
    return terms


def _points_needed(exponent: float, accuracy: float) -> int:
    """For interpolating exp(exponent x) on [−1, 1], relative to its smallest value."""
    count = 2
    while 2 * (exponent / 2) ** count / math.factorial(count) * math.exp(exponent) > accuracy:
        count += 1
    return count
