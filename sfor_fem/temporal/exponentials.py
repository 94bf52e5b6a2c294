"""The Caputo kernel as a sum of exponentials, and their integrals over a step."""

import math
from typing import Final

import numpy as np
from scipy.special import exprel

from ..arrays import Array

# The rows of a checkpoint are the modes that these numbers give.
# A mode whose rate times the distance exceeds this has decayed below the sum's own error.
DEAD: Final = 32.0
# The logarithms of the rates are this far apart, and start so many places below that of 1 / longest.
_SPACING: Final = 0.33
_SLOWEST: Final = 120
# The many rates up to this, in units of 1 / longest, are replaced by a Gauss rule with so many.
_SLOW_RATE: Final = 3.0
_SLOW_MODES: Final = 8


def exponential_sum(order: float, shortest: float, longest: float) -> tuple[Array, Array]:
    """Ascending rates s and weights w with ω_(1−γ)(t) ≈ Σ w exp(−s t) to 1e-11 on [shortest, longest].

    This is the trapezoid rule in log s for sin(πγ)/π ∫ exp(−s t) s^(γ−1) ds.
    """
    highest = math.ceil(math.log(DEAD * longest / shortest) / _SPACING)
    rates = np.exp(_SPACING * np.arange(-_SLOWEST, highest + 1))
    weights = _SPACING * rates**order
    # All slower modes are constant to rounding, and their weights form a geometric series.
    weights[0] /= -math.expm1(-order * _SPACING)
    slow = rates <= _SLOW_RATE
    slow_rates, slow_weights = _gauss_rule(rates[slow], weights[slow], _SLOW_MODES)
    scale = math.sin(math.pi * min(order, 1 - order)) / math.pi * longest**-order
    return np.append(slow_rates, rates[~slow]) / longest, np.append(slow_weights, weights[~slow]) * scale


def _gauss_rule(points: Array, masses: Array, count: int) -> tuple[Array, Array]:
    """The Gauss rule of a discrete measure, by the Lanczos process."""
    basis = np.zeros((count, len(points)))
    vector = np.sqrt(masses)
    for row in range(count):
        for _ in range(2):
            vector = vector - (basis @ vector) @ basis
        basis[row] = vector / np.linalg.norm(vector)
        vector = points * basis[row]
    nodes, vectors = np.linalg.eigh((basis * points) @ basis.T)
    return nodes, masses.sum() * vectors[0] ** 2


def exponential_integrals(decay: Array) -> tuple[Array, Array]:
    """∫ exp(−x y) dy and ∫ (1/2 − y) exp(−x y) dy over [0, 1], for x = `decay`."""
    means = exprel(-decay)
    # The closed form of the moment cancels for small x, where its series takes over.
    small, large = np.minimum(decay, 0.25), np.maximum(decay, 0.25)
    square = small * small
    series = np.exp(-small / 2) * small / 12 * (1 + square * (1 / 40 + square * (1 / 4480 + square / 967680)))
    return means, np.where(decay < 0.25, series, ((1 + np.exp(-large)) / 2 - means) / large)
