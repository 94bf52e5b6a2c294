"""A time factor with a measured table in it, as a series of Legendre polynomials on one step.

A step over thousands of noisy rows must not read a few of them and take those for the signal. Radau's method
is Galerkin's method in time, so it is given the factor's L2 projection, in which every row counts.
"""

import functools
from typing import Any, Final, NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ..arrays import Array
from .enclosure import Values
from .evaluation import evaluate
from .graph import Formula, Graph
from .reading import FormulaReader
from .tables import table_calls

# The terms of a series: those of the most stages, and enough further ones to tell what a step leaves out.
TERMS = 15
# So many Gauss points between two rows are exact for every term.
_POINTS: Final = TERMS // 2 + 2
# So many serve where all rows are closer together than this share of the step.
_FEW_POINTS, _CLOSE = 3, 1e-3
# A row this near an end of the step, relative to the time, lies on it but for rounding.
_ROUNDING = 1e-13
# An argument such as log(t) is inverted from so many samples, and by so many steps along the chord.
_SAMPLES, _CHORD_STEPS = 33, 4
_REMEMBERED_STEPS: Final = 2**14
_REMEMBERED_ROWS: Final = 8

_gauss = functools.cache(legendre.leggauss)


class Series(NamedTuple):
    """A factor on one step.

    Attributes:
        coefficients: Those of its Legendre series.
        rows: How many rows lie inside the step.
        largest_rest: The most by which the factor differs from the series.
        mean_square_rest: The mean square of that difference.
    """

    coefficients: Array
    rows: int
    largest_rest: float
    mean_square_rest: float


class Averages:
    """The series of one factor.

    Args:
        expression: The factor.
        time: The `Constant` that stands for t in it.
    """

    def __init__(self, expression: Any, time: Any) -> None:
        self._expression, self._time = expression, time
        self.calls = list(table_calls(expression))
        graph = Graph()
        self._variable = graph.variable()
        reader = FormulaReader(graph, lambda *leaf: graph.place(leaf), {time: self._variable})
        (root,) = reader.entries(expression)
        self._tables = [node for node in root.nodes if node.is_table]
        levels = [graph.level(node) for node in root.nodes if node.has_breaks and not node.is_table]
        self._switches = [level for level in levels if any(node.is_table for node in level.nodes)]
        # A step is looked at by the step control, by two runs, and again for each Krylov basis.
        self.rows = functools.lru_cache(_REMEMBERED_ROWS)(self._rows)
        self.series = functools.lru_cache(_REMEMBERED_STEPS)(self._series)

    def factor(self, times: Array) -> Array:
        return evaluate(self._expression, {self._time: times}) + np.zeros_like(times)

    def _value(self, node: Formula, times: Array) -> Array:
        return Values({self._variable: times})[node] + np.zeros_like(times)

    def at_stages(self, start: float, end: float, times: Array) -> Array:
        """At the stages of a step, the projection on the polynomials that so many stages can hold."""
        if not len(self.rows(start, end)):
            return self.factor(np.clip(times, *_inside(start, end)))
        terms = self.series(start, end).coefficients[: len(times)]
        return np.asarray(legendre.legval(2 * (times - start) / (end - start) - 1, terms), dtype=float)

    def _rows(self, start: float, end: float) -> Array:
        """The times, ascending, at which a table passes one of its rows between two times."""
        samples = np.linspace(*_inside(start, end), _SAMPLES)
        with np.errstate(all="ignore"):
            passages = [self._passages(table, samples) for table in self._tables]
            rows = np.unique(np.concatenate([[], *passages]))
            for switch in self._switches:
                rows = np.union1d(rows, self._crossings(switch, np.concatenate([[start], rows, [end]])))
        return rows

    def _passages(self, table: Any, samples: Array) -> Array:
        """When a table's argument, taken to be monotone between the sample times, passes the keys."""
        keys = table.operation.values.keys
        reached = np.searchsorted(keys, self._value(table.argument, samples))
        first_keys, counts = np.minimum(reached[:-1], reached[1:]), np.abs(np.diff(reached))
        if not counts.any():
            return np.empty(0)
        # For each passage: the sample before it, and its number among the passages after that sample.
        before = np.repeat(np.arange(len(counts)), counts)
        number = np.arange(len(before)) - (np.cumsum(counts) - counts)[before]
        targets = keys[first_keys[before] + number]
        return self._roots(table.argument, targets, samples[before], samples[before + 1])

    def _crossings(self, switch: Formula, edges: Array) -> Array:
        """Where a clipped signal such as max(f(t), 0) has further kinks, between the rows."""
        margins = np.minimum(_ROUNDING * edges[1:], np.diff(edges) / 4)
        low, high = edges[:-1] + margins, edges[1:] - margins
        crosses = np.sign(self._value(switch, low)) * np.sign(self._value(switch, high)) < 0
        return self._roots(switch, 0.0, low[crosses], high[crosses])

    def _roots(self, expression: Formula, targets: Any, low: Array, high: Array) -> Array:
        """Where an expression that is nearly straight from each `low` to its `high` takes the targets."""
        times, values = low, self._value(expression, low)
        inverse_slope = (high - low) / (self._value(expression, high) - values)
        for _ in range(_CHORD_STEPS):
            moves = np.nan_to_num((targets - values) * inverse_slope)
            if (np.abs(moves) <= _ROUNDING * high / 10).all():
                break
            times = np.clip(times + moves, low, high)
            values = self._value(expression, times)
        return times

    def _series(self, start: float, end: float) -> Series:
        with np.errstate(all="ignore"):
            rows = self.rows(start, end)
            edges = np.concatenate([[0.0], (rows - start) / (end - start), [1.0]])
            widths = np.diff(edges)[:, None]
            points, weights = _gauss(_FEW_POINTS if widths.max() < _CLOSE else _POINTS)
            fractions = (edges[:-1, None] + widths * (points + 1) / 2).ravel()
            weights = (widths * weights / 2).ravel()
            values = self.factor(start + (end - start) * fractions)
            basis = legendre.legvander(2 * fractions - 1, TERMS - 1)
            coefficients = (weights * values) @ basis * (2 * np.arange(TERMS) + 1)
            rest = values - basis @ coefficients
            return Series(coefficients, len(rows), float(np.abs(rest).max()), float(weights @ rest**2))


def _inside(start: float, end: float) -> tuple[float, float]:
    """The ends of a step, moved off the rows or breaks that lie on them."""
    margin = min(_ROUNDING * end, (end - start) / 4)
    return start + margin, end - margin
