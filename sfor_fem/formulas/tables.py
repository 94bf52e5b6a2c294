"""Measured tables as functions that UFL can call."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from ufl.corealg.traversal import unique_pre_traversal

from ..arrays import Array
from .intervals import Range
from .numeric import NumericCall, NumericFunction
from .profiles import Profile

# Rounding may carry an argument past the end of a table by this share of its range.
_SLACK = 1e-9


class Polyline:
    """A function that is a straight line from each key to the next, and NaN outside the keys.

    Args:
        keys: Strictly ascending.
        starts: The value at each key.
        ends: The value just before the following key.

    Attributes:
        strayed: The latest single argument that lay outside, as a compiled form passes them.
    """

    def __init__(self, keys: Array, starts: Array, ends: Array) -> None:
        self.keys, self.starts, self._ends = keys, starts, np.append(ends, starts[-1])
        self.slopes = np.append((ends - starts[:-1]) / np.diff(keys), 0.0)
        slack = _SLACK * (keys[-1] - keys[0])
        self._low, self._high = float(keys[0] - slack), float(keys[-1] + slack)
        self.strayed: float | None = None

    def covers(self, x: Any) -> Any:
        return (self._low <= x) & (x <= self._high)

    def __call__(self, x: Any) -> Any:
        if not isinstance(x, float):
            return np.where(self.covers(x), self._on(self._piece(x), x), np.nan)
        # A compiled form calls this at each quadrature point, where arrays would cost ten times as much.
        if self._low <= x <= self._high:
            return self._on(max(self.keys.searchsorted(x, "right") - 1, 0), x)
        if abs(x) < np.inf:
            self.strayed = x
        return np.float64(np.nan)

    @property
    def jumps(self) -> bool:
        return bool((self._ends[:-1] != self.starts[1:]).any())

    def derivative(self) -> "Polyline":
        return Polyline(self.keys, np.append(self.slopes[:-1], self.slopes[-2]), self.slopes[:-1])

    def next_key(self, x: Any) -> Array:
        return self._keys_and_infinity[np.searchsorted(self.keys, x, "right")]

    def bounds(self, x: Range) -> Range:
        """The least and the greatest value between two ends, as far as they lie within the keys."""
        low, high = (np.clip(end, self.keys[0], self.keys[-1]) for end in np.broadcast_arrays(*x))
        first, last = self._piece(low), self._piece(high)
        ends = self._on(first, low), self._on(last, high)
        least, greatest = (_minima(levels, first, last) for levels in self._pyramids)
        return np.minimum(np.minimum(*ends), least), np.maximum(np.maximum(*ends), -greatest)

    def _piece(self, x: Any) -> Any:
        return np.maximum(np.searchsorted(self.keys, x, "right") - 1, 0)

    def _on(self, piece: Any, x: Any) -> Any:
        return self.starts[piece] + self.slopes[piece] * (x - self.keys[piece])

    @cached_property
    def _keys_and_infinity(self) -> Array:
        return np.append(self.keys, np.inf)

    @cached_property
    def _pyramids(self) -> list[list[Array]]:
        """For the values on both sides of each key but the first, and for their negatives."""
        sides = np.array([self._ends[:-1], self.starts[1:]])
        return [_pyramid(sides.min(axis=0)), _pyramid(-sides.max(axis=0))]


def _pyramid(values: Array) -> list[Array]:
    """The values, the minima of their pairs, the minima of those pairs, and so on."""
    levels = [values]
    while len(levels[-1]) > 1:
        levels.append(np.minimum.reduceat(levels[-1], np.arange(0, len(levels[-1]), 2)))
    return levels


def _minima(levels: list[Array], start: Any, stop: Any) -> Array:
    """The minimum of `values[start:stop]` for many ranges, each in a time that grows with its logarithm."""
    least = np.full(np.shape(start), np.inf)
    for values in levels:
        if not np.any(start < stop):
            break
        for index, is_unpaired in ((start, start % 2 == 1), (stop - 1, stop % 2 == 1)):
            candidates = np.minimum(least, values.take(index, mode="clip"))
            least = np.where(is_unpaired & (start < stop), candidates, least)
        start, stop = (start + 1) // 2, stop // 2
    return least


@dataclass(frozen=True, eq=False)
class TableFunction(NumericFunction):
    """A `NumericFunction` whose `values` are a `Polyline`."""

    values: Polyline

    @cached_property
    def digest(self) -> str:
        """It changes with any row."""
        rows = np.array([self.values.keys, self.values.starts, self.values.slopes])
        return hashlib.sha256(rows.tobytes()).hexdigest()

    def outside(self, argument: float) -> str:
        """The complaint about an argument that the table does not cover."""
        keys = self.values.keys
        return (
            f"the table {self.name!r} is read at {argument:.10g}, outside its range from {keys[0]:.10g} to "
            f"{keys[-1]:.10g}; add rows, or say what holds there with where(...), min or max"
        )


def table_function(name: str, keys: Array, values: Array, *, linear: bool) -> TableFunction:
    """Keys ascend. One that stands twice is a jump, from its first value to its second."""
    distinct, first, counts = np.unique(keys, return_index=True, return_counts=True)
    starts = values[first + counts - 1]
    ends = values[first[1:]] if linear else starts[:-1]
    polyline = Polyline(distinct, starts, ends)
    # Rows that only continue a straight line are no kinks, and would be taken for breaks.
    bends = (ends != starts[1:]) | (np.diff(polyline.slopes) != 0)
    kept = np.flatnonzero(np.concatenate([[True], bends[:-1], [True]]))
    polyline = Polyline(distinct[kept], starts[kept], ends[kept[1:] - 1])
    slope = _function(f"{name}'", polyline.derivative(), None) if linear else None
    return _function(name, polyline, slope)


def _function(name: str, polyline: Polyline, slope: TableFunction | None) -> TableFunction:
    return TableFunction(
        name,
        polyline,
        slope,
        bounds=polyline.bounds,
        profile=Profile(),
        next_break=polyline.next_key,
        jumps=polyline.jumps,
        is_stair=slope is None,
    )


def distances_from_chords(keys: Array, values: Array) -> Array:
    """How far each row but the first and the last lies off the straight line between its neighbours."""
    shares = np.diff(keys)[:-1] / (keys[2:] - keys[:-2])
    return np.abs(values[1:-1] - (1 - shares) * values[:-2] - shares * values[2:])


def table_calls(expression: Any) -> Iterator[Any]:
    """The `NumericCall`s of tables, from the outside in."""
    for node in unique_pre_traversal(expression):
        if isinstance(node, NumericCall) and isinstance(node.function, TableFunction):
            yield node
