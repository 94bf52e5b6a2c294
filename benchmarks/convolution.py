"""D^α y + λ y = g for several λ at once, by quadrature of the Green's function."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sfor_fem.formulas.mittag_leffler import values as derivative_of_mittag_leffler

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_DEGREE = 20
# A wave that has fallen by this many e-folds is below rounding.
_FADED = 38.0
_SHORTEST_LAG = 1e-15


class Signal(NamedTuple):
    """A bounded function of the time since `origin`, which is smooth and slow between its `edges`.

    A narrow pulse late in a run keeps its digits only if time is counted from the pulse.
    """

    values: Callable[[Any], Any]
    edges: Any
    origin: float = 0.0


class Green:
    """The responses of modes with the given rates λ ≥ 0, up to the time `end`."""

    def __init__(self, alpha: float, rates: Any, end: float) -> None:
        self.alpha, self.rates = alpha, rates
        largest = max(rates.max() * end**alpha, 1.0)
        self._half_waves = np.zeros(0)
        if alpha > 1:
            reach = min(largest ** (1 / alpha), _FADED / max(-math.cos(math.pi / alpha), 1e-16))
            self._half_waves = np.arange(1, reach / math.pi + 1) * math.pi
        # E_(α,α)(−z) is needed at many thousands of points, so it is tabulated as Chebyshev series.
        doubled = 2.0 ** np.arange(-1, math.log2(largest) + 1)
        self._edges = np.unique([0.0, *doubled, *self._half_waves**alpha])
        nodes = np.polynomial.chebyshev.chebpts1(_DEGREE + 1)
        z = self._edges[:-1] + np.outer((nodes + 1) / 2, np.diff(self._edges))
        self._series = np.polynomial.chebyshev.chebfit(nodes, self._mittag_leffler(alpha, z), _DEGREE)

    def free(self, time: float, order: float) -> Any:
        """t^order E_(α, order+1)(−λ t^α): order 0 for a unit initial value, and 1 for a unit velocity."""
        return time**order * self._mittag_leffler(order + 1, self.rates * time**self.alpha)

    def to_power(self, lag: float, power: float) -> Any:
        """The response to g = t^power, a time `lag` after it started."""
        return math.gamma(power + 1) * self.free(lag, self.alpha + power) if lag > 0 else 0 * self.rates

    def to_signal(self, time: float, signal: Signal) -> Any:
        """`signal.values` gives a row for each time, with one column or one for each mode."""
        now, edges = time - signal.origin, np.asarray(signal.edges)
        shortest = _SHORTEST_LAG * min(time, np.diff(edges).min())
        lags = [shortest * 3.0 ** np.arange(math.log(time / shortest, 3))]
        lags += [
            2 * self._half_waves / rate ** (1 / self.alpha) for rate in self.rates if self.alpha > 1 and rate
        ]
        lags, middle = np.concatenate(lags), min(max(abs(now) / 2, shortest), time)
        # The recent past is counted back from now, and the rest from the origin, to keep their digits.
        recent, recent_weights = _rule(np.append(lags, now - edges), shortest, middle)
        earlier, earlier_weights = _rule(np.append(now - lags, edges), -signal.origin, now - middle)
        kernel = (
            self._kernel(np.append(recent, now - earlier))
            * np.append(recent_weights, earlier_weights)[:, None]
        )
        last = signal.values(np.array([now - shortest]))[0] * self.to_power(shortest, 0)
        return (kernel * signal.values(np.append(now - recent, earlier))).sum(axis=0) + last

    def _kernel(self, lags: Any) -> Any:
        z = np.outer(lags**self.alpha, self.rates)
        panel = np.clip(np.searchsorted(self._edges, z) - 1, 0, len(self._edges) - 2)
        inside = 2 * (z - self._edges[panel]) / np.diff(self._edges)[panel] - 1
        series = np.polynomial.chebyshev.chebval(inside, self._series[:, panel], tensor=False)
        return lags[:, None] ** (self.alpha - 1) * series

    def _mittag_leffler(self, beta: float, z: Any) -> Any:
        return derivative_of_mittag_leffler(0, self.alpha, beta, -z)


def _rule(edges: Any, low: float, high: float) -> tuple[Any, Any]:
    edges = np.unique(np.clip([low, *edges, high], low, max(low, high)))
    halves = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (_NODES + 1)).ravel(), (halves * _WEIGHTS).ravel()
