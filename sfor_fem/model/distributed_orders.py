"""A quadrature rule over the order, by which `distributed` becomes a sum of Caputo derivatives.

Checkpoints name a kernel by these orders and weights, so a change to the rule needs a new format.
"""

import itertools
from collections.abc import Callable
from typing import Final

import numpy as np
from numpy.polynomial.legendre import leggauss

from ..arrays import Array
from ..errors import InputError
from ..temporal.lattice import lagrange_basis
from .orders import ORDER_ACCURACY

_GAUSS_POINTS, _GAUSS_WEIGHTS = leggauss(16)
# D^γ f behaves like τ^(−γ). On a panel this wide, the rule integrates that for τ over twenty decades.
_WIDEST_PANEL = 0.25
# A weight that needs more is refused.
_MOST_PANELS = 400
# A weight is also read at orders this far apart, to find what lies between the rule's points.
_SCAN_SPACING = 1e-3
# The share of the whole weight by which a panel's polynomial may miss those readings.
_MISSED_SHARE = 1e-11
# The ends of a panel are read this far inside, so that a jump or a pole on its edge does not count.
_INSET = 1e-9
# Where a rough panel is split, as the weights of its ends. Stored checkpoints depend on it.
_SPLIT: Final = (0.45, 0.55)


def order_rule(density: Callable[[float], float], low: float, high: float) -> tuple[Array, Array]:
    """Orders and weights that integrate against `density`. Panels are split where it is rough."""

    def read(orders: Array) -> Array:
        return np.array([density(order) for order in orders.tolist()])

    def rule(left: float, right: float) -> tuple[Array, Array]:
        radius = (right - left) / 2
        orders = (left + right) / 2 + radius * _GAUSS_POINTS
        return orders, radius * _GAUSS_WEIGHTS * read(orders)

    scan = np.arange(low + _SCAN_SPACING / 2, high, _SCAN_SPACING)
    on_scan = read(scan)

    def missed(left: float, right: float, weights: Array) -> float:
        """How far the polynomial through the rule's points is from the scan and the ends, as an integral."""
        is_inside, radius = (left < scan) & (scan < right), (right - left) / 2
        ends = np.array([-1.0, 1.0]) * (1 - _INSET)
        points = np.append(ends, (scan[is_inside] - left) / radius - 1)
        truth = np.append(read(left + radius * (1 + ends)), on_scan[is_inside])
        fitted = lagrange_basis(_GAUSS_POINTS, points) @ (weights / (radius * _GAUSS_WEIGHTS))
        return min(_SCAN_SPACING, radius) * np.abs(fitted - truth).sum()

    # The derivative is smooth in its order on either side of 1, but jumps there by the initial velocity.
    edges = np.arange(0, 2, _WIDEST_PANEL)
    pending = list(itertools.pairwise([low, *edges[(low < edges) & (edges < high)], high]))
    size = sum(np.abs(rule(*panel)[1]).sum() for panel in pending)
    accepted = []
    while pending:
        left, right = pending.pop()
        middle = _SPLIT[0] * left + _SPLIT[1] * right
        orders, weights = rule(left, right)
        finer = np.append(rule(left, middle)[1], rule(middle, right)[1])
        size = max(size, np.abs(finer).sum())
        agrees = abs(weights.sum() - finer.sum()) <= ORDER_ACCURACY * size
        if agrees and missed(left, right, weights) <= _MISSED_SHARE * size:
            accepted.append((orders, weights))
        else:
            pending += [(left, middle), (middle, right)]
        if len(accepted) + len(pending) > _MOST_PANELS:
            raise InputError("distributed: the weight is too rough or too singular to integrate")
    orders, weights = np.hstack(accepted)
    return orders, weights
