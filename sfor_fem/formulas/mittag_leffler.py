"""E_(a,b) and its derivatives on the whole real line, to relative accuracy, and their bounds."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import poch, rgamma

from ..arrays import Array
from ..temporal.mittag_leffler import mittag_leffler
from .intervals import Range

# Up to here the power series gains a bit with each term, whatever a is.
_SERIES_RADIUS = 0.5
_SERIES_TERMS = 80
# The expansion at infinity errs by exp(−|z|^(1/a)), which from here on is below rounding.
_FAR = 45.0
_FAR_TERMS = 40
# Where the function may turn, its bounds come from so many samples.
_BOUND_SAMPLES = 17


def values(count: Any, a: Any, b: Any, z: Any) -> Any:
    """The derivative of order `count` in z. It is NaN unless a > 0."""
    if np.ndim(count) == np.ndim(a) == np.ndim(b) == 0:
        with np.errstate(all="ignore"):
            flat = _derivative(int(count), np.float64(a), np.float64(b), np.array(z, dtype=float).ravel())
        return flat.reshape(np.shape(z))[()]
    # The points are taken in groups that share their parameters.
    *parameters, z = np.broadcast_arrays(*(np.asarray(part, dtype=float) for part in (count, a, b, z)))
    rows, points = np.stack(parameters, axis=-1).reshape(-1, 3), z.ravel()
    result = np.empty(z.size)
    order = np.lexsort(rows.T)
    changes = np.flatnonzero((rows[order[1:]] != rows[order[:-1]]).any(axis=1)) + 1
    for group in np.split(order, changes) if z.size else ():
        count, a, b = rows[group[0]]
        result[group] = values(count, a, b, points[group])
    return result.reshape(z.shape)[()]


def _derivative(count: int, a: float, b: float, z: Array) -> Array:
    result = np.full_like(z, np.nan)
    if not (a > 0 and np.isfinite(a + b)):
        return result
    near = np.abs(z) <= _SERIES_RADIUS
    # These are sums of exponentials, for which the expansion is exact. The library is wrong for E_(3,1).
    elementary = a % 1 == 0 and b % 1 == 0 and b <= 1
    far = np.abs(z) > (_SERIES_RADIUS if elementary else max(4, (_FAR + 2 * abs(b)) ** a))
    between = ~(near | far | np.isnan(z))
    if near.any():
        powers = np.arange(_SERIES_TERMS)
        coefficients = poch(powers + 1, count) * rgamma(a * (powers + count) + b)
        result[near] = np.vander(z[near], _SERIES_TERMS, increasing=True) @ coefficients
    if far.any():
        result[far] = _algebraic_tail(count, a, b, z[far]) + _exponential_tail(count, a, b, z[far])
    if between.any() and count:
        result[between] = _by_recurrence(_derivative, count, a, b, z[between])
    elif between.any():
        result[between] = mittag_leffler(a, b, z[between])
    return result


def _by_recurrence(derivative: Callable[..., Array], count: int, a: float, b: float, z: Array) -> Array:
    """A derivative from the one before, since a z E'_(a,b) = E_(a,b−1) − (b − 1) E_(a,b)."""
    lower, same = (derivative(count - 1, a, shifted, z) for shifted in (b - 1, b))
    return (lower - (b - 1 + a * (count - 1)) * same) / (a * z)


def _algebraic_tail(count: int, a: float, b: float, z: Array) -> Array:
    powers = np.arange(1, 2 + int(_FAR_TERMS / max(a, 1)))
    coefficients = poch(powers, count) * rgamma(b - a * powers)
    return (-1 / z) ** (count + 1) * (np.vander(1 / z, len(powers), increasing=True) @ coefficients)


def _exponential_tail(count: int, a: float, b: float, z: Array) -> Array:
    """The residues of the Laplace transform, at the roots of s^a = z. One on the branch cut counts half."""
    if count:
        return _by_recurrence(_exponential_tail, count, a, b, z)
    total, radius = np.zeros_like(z), np.abs(z) ** (1 / a)
    for half_turns in range(int(a) + 1):
        turn = half_turns / a
        weight = 1 if turn in (0, 1) else 2
        decay = 0.0 if turn == 0.5 else np.cos(np.pi * turn)
        phase = 0.0 if turn in (0, 1) else radius * np.sin(np.pi * turn)
        size = np.exp(radius * decay + (1 - b) * np.log(radius))
        term = np.where(size > 0, weight / a * size * np.cos(phase + (1 - b) * np.pi * turn), 0)
        term = np.where(np.isinf(radius) & (decay > 0), np.inf, term)
        total += np.where((z < 0) == half_turns % 2, term, 0)
    return total


def bounds(count: Any, a: Any, b: Any, z: Range) -> Range:
    """The values at the ends where the function is known to rise, and padded samples elsewhere."""
    low, high = np.broadcast_arrays(*z)
    ends = values(count, a, b, low), values(count, a, b, high)
    least, greatest = np.array(np.minimum(*ends)), np.array(np.maximum(*ends))
    turns = (low < high) & ~(((a <= 1) & (b >= a)) | ((low >= 0) & (b >= 0)))
    if turns.any():
        parts = (np.broadcast_to(part, turns.shape)[turns][:, None] for part in (count, a, b, low, high))
        least[turns], greatest[turns] = _sampled_bounds(*parts)
    return least, greatest


def _sampled_bounds(count: Array, a: Array, b: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """Bounds from samples. The function is a slow one of asinh z, plus one wave of known height."""
    z = np.sinh(np.linspace(np.arcsinh(low), np.arcsinh(high), _BOUND_SAMPLES, axis=1)[..., 0])
    z[:, :1], z[:, -1:] = low, high
    samples, radius = values(count, a, b, z), np.maximum(-z, 1) ** (1 / a)
    height = 2 / a ** (count + 1) * radius ** (1 - b + count * (1 - a)) * np.exp(radius * np.cos(np.pi / a))
    unseen = np.maximum(height[:, 1:], height[:, :-1]) * np.minimum(np.diff(radius) ** 2 / 4, 2)
    margin = np.abs(np.diff(samples, 2)).max(axis=1) / 2 + np.where(a > 1, unseen, 0).max(axis=1)
    margin = np.nan_to_num(margin, nan=np.inf, posinf=np.inf)
    least = np.nan_to_num(samples, nan=0, posinf=np.inf).min(axis=1)
    return least - margin, np.fmax.reduce(samples, axis=1) + margin
