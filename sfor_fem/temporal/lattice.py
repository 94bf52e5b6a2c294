"""One set of decay rates on which every power law is a vector of weights.

ω_(1−γ)(t) = sin(πγ)/π ∫ exp(−s t) s^(γ−1) ds, and the trapezoid rule in log s converges geometrically. That
rule has endless tails. In the slow one, a mode y(s) is a smooth function of s. In the fast one, s y(s) is a
smooth function of 1/s that tends to the operand's derivative. So each tail is interpolated on a few nodes.
They do not depend on γ, which lets all orders share their modes.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Final

import numpy as np

from ..arrays import Array

# The rule's relative error is about this times exp(−π² / spacing), in the sector that a step samples.
_ERROR_FACTOR = 30.0
# The slow tail holds the rates up to this, over the length of the run.
_SLOW_RATE = 1.0
# The fast tail starts at this multiple of the fastest rate of change that a step can hold.
_FAST_MARGIN = 25.0
# At these two rates, each further node of a tail gains about so many digits.
_DIGITS_PER_SLOW_NODE = 1.15
_DIGITS_PER_FAST_NODE = 1.7
# This far into a tail in log s, the interpolated function is constant to rounding.
_TAIL_DEPTH: Final = 40.0


@dataclass(frozen=True)
class Lattice:
    """Rates for one run: the slow nodes, then `count` rates evenly spaced in log s, then the fast nodes.

    The last node is the infinite rate, which `rates` leaves out.
    """

    end: float
    accuracy: float
    count: int = 0

    @cached_property
    def _spacing(self) -> float:
        return math.pi**2 / math.log(_ERROR_FACTOR / self.accuracy)

    @cached_property
    def _slow_nodes(self) -> Array:
        """As fractions of the tail's edge, from 0."""
        return _chebyshev_points(self._node_count(_DIGITS_PER_SLOW_NODE))

    @cached_property
    def _fast_nodes(self) -> Array:
        """The tail's edge over each rate, down to 0."""
        return _chebyshev_points(self._node_count(_DIGITS_PER_FAST_NODE))[::-1]

    def _node_count(self, digits_per_node: float) -> int:
        return 1 + math.ceil(-math.log10(self.accuracy) / digits_per_node)

    def _rate(self, index: Array | int) -> Array:
        return _SLOW_RATE / self.end * np.exp(self._spacing * index)

    @cached_property
    def rates(self) -> Array:
        middle = self._rate(np.arange(1.0, self.count + 1))
        fast = self._rate(self.count + 1) / self._fast_nodes[:-1]
        return np.concatenate([self._rate(0) * self._slow_nodes, middle, fast])

    @property
    def fast_modes(self) -> int:
        """How many of the last rates belong to the fast tail."""
        return len(self._fast_nodes) - 1

    def covering(self, rate: float) -> "Lattice":
        """This lattice, or a longer one if an operand that changes at `rate` needs it."""
        needed = math.ceil(math.log(_FAST_MARGIN * rate / self._rate(1)) / self._spacing)
        return self if needed <= self.count else Lattice(self.end, self.accuracy, needed)

    def weights(self, order: float) -> Array:
        """The weight of each mode, and last of the operand's derivative, in a law of an order in (0, 1)."""
        weights = np.zeros(len(self.rates) + 1)
        slow, middle = len(self._slow_nodes), len(self._slow_nodes) + self.count
        edge = self._rate(self.count + 1)
        weights[:slow] = self._rate(0) ** order * self._tail(self._slow_nodes, order)
        weights[slow:middle] = self.rates[slow:middle] ** order
        weights[middle:] = edge ** (order - 1) * self._tail(self._fast_nodes, 1 - order)
        weights[middle:-1] *= self.rates[middle:]
        return weights * (self._spacing * math.sin(math.pi * min(order, 1 - order)) / math.pi)

    def _tail(self, nodes: Array, power: float) -> Array:
        """Σ x^power ℓ(x) over x = 1, exp(−spacing), ..., for the Lagrange polynomial ℓ of each node."""
        points, basis = _tail_basis(tuple(nodes), self._spacing)
        masses = points**power
        # The rest of the tail is a geometric series.
        masses[-1] /= -math.expm1(-power * self._spacing)
        return masses @ basis

    def extension(self, rates: Array) -> Array:
        """The matrix that gives modes in the fast tail from its own modes and the operand's derivative."""
        own = np.append(self.rates[-self.fast_modes :], 1.0)
        return lagrange_basis(self._fast_nodes, self._rate(self.count + 1) / rates) * own / rates[:, None]


def lagrange_basis(nodes: Array, points: Array) -> Array:
    """A row for each point, with the value there of each node's Lagrange polynomial."""
    others = ~np.eye(len(nodes), dtype=bool)
    numerators = np.where(others, (points[:, None] - nodes)[:, None, :], 1.0).prod(axis=2)
    return numerators / np.where(others, nodes[:, None] - nodes, 1.0).prod(axis=1)


def _chebyshev_points(count: int) -> Array:
    return np.sin(np.linspace(0, np.pi / 2, count)) ** 2


@cache
def _tail_basis(nodes: tuple[float, ...], spacing: float) -> tuple[Array, Array]:
    points = np.exp(-np.arange(0, _TAIL_DEPTH, spacing))
    return points, lagrange_basis(np.array(nodes), points)
