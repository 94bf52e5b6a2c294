"""Orders that are spread out or that vary, written as sums over constant orders.

This works because D^γ f is a smooth function of γ: it behaves like τ^(−γ), for the time scales τ of f.
"""

import functools
import itertools
import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import ufl
from dolfinx import fem
from numpy.polynomial.legendre import leggauss

from ..arrays import Array
from ..errors import InputError
from ..temporal.kernels import Caputo, Kernel, RiemannLiouville, VariableOrder, VariableRiemannLiouville
from ..temporal.lattice import lagrange_basis
from .levels import levels_of

_ACCURACY = 1e-13
_GAUSS_POINTS, _GAUSS_WEIGHTS = leggauss(16)
# On a panel this wide, the Gauss rule integrates τ^(−γ) to rounding for τ over twenty decades.
_WIDEST_PANEL = 0.25
_MOST_PANELS = 400
# A weight is also read this densely, and a panel may miss this share of it there.
_SCAN_SPACING, _HIDDEN = 1e-3, 1e-11
# Just inside a panel, so that a jump on its edge does not count.
_ENDS = np.array([-1.0, 1.0]) * (1 - 1e-9)
# A run resolves time scales down to about this fraction of its first output time.
_FINEST_SCALE = 1e-3
# Its very first steps may be this much shorter still. They need a rough value of the right sign only.
_FIRST_STEPS, _ROUGH_ACCURACY = 1e-8, 1e-3
# Bounds of an expression carry rounding, and 1 must stay an end of both ranges of order.
_SLACK = 1e-9
# Values of an order that agree to so many digits are one.
_LEVEL_DIGITS = 14


class Horizon(NamedTuple):
    """What a variable order needs to know of a run.

    Attributes:
        first: The first output time.
        bounds: The least and the largest value of an expression, over the mesh and the run.
    """

    first: float
    end: float
    bounds: Callable[[Any], tuple[float, float]]


def order_rule(density: Callable[[float], float], low: float, high: float) -> tuple[Array, Array]:
    """Orders and weights that integrate against `density`. Panels are halved where it is rough."""

    def rule(left: float, right: float) -> Array:
        orders = (left + right) / 2 + (right - left) / 2 * _GAUSS_POINTS
        return np.array([orders, (right - left) / 2 * _GAUSS_WEIGHTS * [*map(density, orders.tolist())]])

    # The derivative is smooth in its order on either side of 1, but jumps there by the initial velocity.
    marks = np.arange(0, 2, _WIDEST_PANEL)
    pending = list(itertools.pairwise([low, *marks[(low < marks) & (marks < high)], high]))
    size, panels = sum(np.abs(rule(*panel)[1]).sum() for panel in pending), []
    scanned = np.arange(low + _SCAN_SPACING / 2, high, _SCAN_SPACING)
    values = np.array([*map(density, scanned.tolist())])

    def hides_nothing(left: float, right: float, panel: Array) -> bool:
        """Whether the polynomial through the rule's points also fits the scan, and the panel's ends."""
        inside, radius = (left < scanned) & (scanned < right), (right - left) / 2
        points = np.append(_ENDS, (scanned[inside] - left) / radius - 1)
        truth = np.append([*map(density, (left + radius * (1 + _ENDS)).tolist())], values[inside])
        fitted = lagrange_basis(_GAUSS_POINTS, points) @ (panel[1] / (radius * _GAUSS_WEIGHTS))
        return bool(min(_SCAN_SPACING, radius) * np.abs(fitted - truth).sum() <= _HIDDEN * size)

    while pending:
        left, right = pending.pop()
        # An uneven split, so that a jump in the middle cannot look smooth by symmetry.
        middle = 0.45 * left + 0.55 * right
        whole, parts = rule(left, right), np.hstack([rule(left, middle), rule(middle, right)])
        size = max(size, np.abs(parts[1]).sum())
        if abs(whole[1].sum() - parts[1].sum()) <= _ACCURACY * size and hides_nothing(left, right, whole):
            panels.append(whole)
        else:
            pending += [(left, middle), (middle, right)]
        if len(panels) + len(pending) > _MOST_PANELS:
            raise InputError("distributed: the weight is too rough or too singular to integrate")
    orders, weights = np.hstack(panels)
    return orders, weights


def varying_order(
    name: str, order: Any, domain: Any, time: fem.Constant | None, horizon: Horizon
) -> list[tuple[Kernel, Any]]:
    """Constant orders, each with the UFL factor by which it enters `Dt` or `RL` of this varying order."""
    low, high = horizon.bounds(order)
    plain: Callable[[float], Kernel]
    node: Callable[[float], Kernel]
    if name == "RL":
        plain, node = RiemannLiouville, VariableRiemannLiouville
        least, most = -1.0, 1.0
        allowed, is_allowed = "[-1, 1)", low < 1
    else:
        plain, node = Caputo, VariableOrder
        least, most = (0.0, 1.0) if high <= 1 + _SLACK else (1.0, 2.0)
        allowed, is_allowed = "(0, 1] or within (1, 2]", high > 0
    if not (is_allowed and least - _SLACK <= low and high <= most + _SLACK):
        raise InputError(
            f"{name}: an order that varies must stay within {allowed}, "
            f"and this one runs from {low:.4g} to {high:.4g}"
        )
    low, high = max(low, least), min(high, most)
    if high - low <= _ACCURACY:
        return [(plain(high), 1)]
    levels = [level for level in levels_of(order, time) or () if low - _SLACK <= level <= high + _SLACK]
    if levels and (min(levels) > 0 or name == "RL"):
        terms = _selected(order, domain, levels)
    else:
        terms = _interpolated(order, domain, low, high, horizon)
    return [(node(value), factor) for value, factor in terms]


def _selected(order: Any, domain: Any, levels: list[float]) -> list[tuple[float, Any]]:
    """An order with few values needs no interpolation: each holds where the order is nearest to it."""
    values = np.unique(np.round(levels, _LEVEL_DIGITS))
    edges = [fem.Constant(domain, edge) for edge in (-2.0, *(values[1:] + values[:-1]) / 2, 3.0)]
    return [
        (value, ufl.conditional(ufl.And(order >= below, order < above), 1, 0))
        for value, (below, above) in zip(values.tolist(), itertools.pairwise(edges), strict=True)
    ]


def _interpolated(
    order: Any, domain: Any, low: float, high: float, horizon: Horizon
) -> list[tuple[float, Any]]:
    centre, radius = (low + high) / 2, (high - low) / 2
    # What is interpolated is τ^γ D^γ f for a middling τ, which does not depend on the unit of time.
    scale = math.sqrt(_FINEST_SCALE * horizon.first * horizon.end)
    reach = math.log(horizon.end / scale)
    count = max(
        _nodes_needed(radius * reach, _ACCURACY),
        _nodes_needed(radius * (reach - math.log(_FIRST_STEPS)), _ROUGH_ACCURACY),
    )
    orders = centre + radius * np.cos(np.pi * (np.arange(count) + 0.5) / count)
    terms: list[tuple[float, Any]] = []
    for index, node in enumerate(orders):
        others = np.delete(orders, index)
        # With the numbers in Constants, all these factors share one compiled form.
        roots = fem.Constant(domain, others)
        size = fem.Constant(domain, scale**node / np.prod(node - others))
        lagrange = functools.reduce(operator.mul, (order - roots[k] for k in range(count - 1)), size)
        terms.append((float(node), lagrange / fem.Constant(domain, scale) ** order))
    return terms


def _nodes_needed(exponent: float, accuracy: float) -> int:
    """For interpolating exp(exponent x) on [−1, 1], relative to its smallest value."""
    errors = (2 * (exponent / 2) ** n / math.factorial(n) * math.exp(exponent) for n in itertools.count(2))
    return next(count for count, error in enumerate(errors, 2) if error <= accuracy)
