"""Fractional derivatives of piecewise polynomials on a line, as dense matrices.

A function is given by its coefficients in orthonormal Legendre polynomials, cell after cell. The fractional
integral I^μ couples a cell to itself by Gauss-Jacobi rules, which are exact, and to the others through a sum
of exponentials, which serves any grading.
"""

import math

import numpy as np
from numpy.polynomial import legendre
from scipy.special import ive, rgamma, roots_jacobi

from ..arrays import Array
from ..temporal.exponentials import exponential_sum

# The sum of exponentials reaches down to this share of the smallest cell.
_SHORTEST = 1e-12
# Beyond this argument, a moment of an exponential is its finite series.
_LARGE = 1e3
# Riesz's factor is infinite at order 1, so this near to it the matrix is interpolated.
_NEAR_ONE = 1e-5


def derivative_matrix(nodes: Array, count: int, order: float, sides: tuple[str, ...]) -> Array:
    """Takes a continuous function to the projection of its derivative. With two sides, that is Riesz's.

    Args:
        nodes: The ends of the cells, ascending.
        count: The polynomials on each cell.
        order: In (0, 2]. Above 1, the function is taken to be 0 where it starts, and to have no flux at the
            other end.
        sides: "left", "right", or both.
    """
    if len(sides) > 1 and abs(order - 1) < _NEAR_ONE / 2:
        below, above = (derivative_matrix(nodes, count, 1 + step, sides) for step in (-_NEAR_ONE, _NEAR_ONE))
        return below + (above - below) * (order - 1 + _NEAR_ONE) / (2 * _NEAR_ONE)
    widths = np.diff(nodes)
    total = np.zeros((len(widths), count, len(widths), count))
    if "left" in sides:
        total += _from_left(widths, count, order)
    if "right" in sides:
        signs = (-1.0) ** np.arange(count)
        total += signs[:, None, None] * _from_left(widths[::-1], count, order)[::-1, :, ::-1] * signs
    factor = 1.0 if len(sides) == 1 else 0.5 / math.sin(math.pi * (order - 1) / 2)
    return factor * total.reshape(len(widths) * count, -1)


def legendre_values(points: Array, count: int) -> Array:
    """A row for each point of [0, 1]."""
    return np.asarray(
        legendre.legvander(2 * points - 1, count - 1) * np.sqrt(2 * np.arange(count) + 1), float
    )


def _from_left(widths: Array, count: int, order: float) -> Array:
    """By cell and polynomial of the result, and then of the function."""
    points, weights = _rule(count, 0, 0)
    scaled = np.sqrt(2 * np.arange(count) + 1)
    slopes = 2 * legendre.legval(2 * points - 1, legendre.legder(np.diag(scaled))).T
    differentiation = legendre_values(points, count).T @ (weights[:, None] * slopes)
    # I^μ of the function's slope: its projection on each cell, and its value at the cell's right end.
    inside, at_ends = _integral(widths, count, math.ceil(order) - order)
    inside, at_ends = (each @ differentiation / widths[:, None] for each in (inside, at_ends))
    if order <= 1:
        return inside
    at_ends[-1] = 0
    at_starts = np.roll(at_ends, 1, axis=0)
    left, right = legendre_values(np.array([0.0, 1.0]), count)[:, None, :, None, None]
    by_parts = right * at_ends[:, None] - left * at_starts[:, None]
    by_parts -= np.einsum("ka,ikjb->iajb", differentiation, inside, optimize=True)
    return by_parts / widths[:, None, None, None]


def _integral(widths: Array, count: int, power: float) -> tuple[Array, Array]:
    """I^power of each polynomial of each cell: its coefficients on all cells, and its end values."""
    cells = len(widths)
    inside, at_ends = np.zeros((cells, count, cells, count)), np.zeros((cells, cells, count))
    own_inside, own_end = _on_own_cell(count, power)
    every = np.arange(cells)
    inside[every, :, every] = widths[:, None, None] ** power * own_inside
    at_ends[every, every] = widths[:, None] ** power * own_end
    if not power:
        return inside, at_ends
    rates, weights = exponential_sum(1 - power, _SHORTEST * widths.min(), widths.sum())
    decays, moments = np.exp(-np.outer(widths, rates)), _moments(np.outer(widths, rates), count)
    # What each earlier polynomial has left in each exponential, at the start of the present cell.
    carried = weights * widths[:, None, None] * (-1.0) ** np.arange(count)[:, None] * moments
    for cell in range(1, cells):
        earlier = carried[:cell].reshape(cell * count, -1)
        inside[cell, :, :cell] = (moments[cell] @ earlier.T).reshape(count, cell, count)
        carried[:cell] *= decays[cell]
        at_ends[cell, :cell] = carried[:cell].sum(axis=2)
    return inside, at_ends


def _on_own_cell(count: int, power: float) -> tuple[Array, Array]:
    """The same on the cell [0, 1] alone. There, I^μ p (x) = x^μ ∫ ω_μ(1 − y) p(x y) dy."""
    if not power:
        return np.eye(count), legendre_values(np.ones(1), count)[0]
    inner, inner_weights = _rule(count, power - 1, 0)
    outer, outer_weights = _rule(count, 0, power)
    inner_weights *= rgamma(1 + power) / inner_weights.sum()
    integrals = inner_weights @ legendre_values(np.outer(outer, inner), count)
    inside = legendre_values(outer, count).T @ (outer_weights[:, None] * integrals)
    return inside, inner_weights @ legendre_values(inner, count)


def _rule(count: int, at_end: float, at_start: float) -> tuple[Array, Array]:
    """Gauss's on [0, 1], for the weight (1 − x)^at_end x^at_start."""
    points, weights = roots_jacobi(count, at_end, at_start)
    return (points + 1) / 2, weights / 2 ** (1 + at_end + at_start)


def _moments(decays: Array, count: int) -> Array:
    """∫ p(x) exp(−z x) dx over [0, 1], by cell, polynomial and z. They are modified Bessel functions."""
    degrees, z = np.arange(count)[:, None], decays[:, None, :]
    small, large = np.clip(z, np.finfo(float).tiny, _LARGE), np.maximum(z, _LARGE)
    term = np.ones_like(degrees) / large
    series = np.zeros_like(term)
    for index in range(count):
        series = series + term
        term = -term * (degrees + index + 1) * (degrees - index) / ((index + 1) * large)
    moments = np.where(z < _LARGE, np.sqrt(np.pi / small) * ive(degrees + 0.5, small / 2), series)
    moments *= (-1.0) ** degrees * np.sqrt(2 * degrees + 1)
    return moments
