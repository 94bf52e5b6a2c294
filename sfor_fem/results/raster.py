"""Turns triangles into pixels once, for all frames. Matplotlib would shade each triangle of each frame."""

import numpy as np

from ..arrays import Array, Indices
from .canvas import Window

# A pixel on the edge between two triangles must not fall through, by rounding.
_OVERLAP = 1e-9


class Raster:
    """A picture of the triangles in a window, with its first row at the bottom."""

    def __init__(self, points: Array, triangles: Indices, window: Window, columns: int, rows: int) -> None:
        self._shape = rows, columns
        # In these coordinates, the centres of the pixels are the whole numbers.
        x, y = (
            ((axis - low) * (count / (high - low)) - 0.5)[np.ascontiguousarray(triangles.T)]
            for axis, low, high, count in zip(points.T, *window, (columns, rows), strict=True)
        )
        areas = (x[1] - x[0]) * (y[2] - y[0]) - (x[2] - x[0]) * (y[1] - y[0])
        lowest = np.where(areas == 0, rows, y.min(axis=0))
        shown, row = _whole_numbers(lowest.clip(0, rows), y.max(axis=0).clip(-1, rows - 1))
        x, y, areas = x[:, shown], y[:, shown] - row, areas[shown]

        # Along a row, the weight of each corner is `start + slope * column`, and inside all are positive.
        after, before = [1, 2, 0], [2, 0, 1]
        slope = (y[after] - y[before]) / areas
        start = (x[after] * y[before] - x[before] * y[after]) / areas
        zero = -start / np.where(slope == 0, 1, slope)
        first = np.where(slope > 0, zero, 0).max(axis=0)
        last = np.where(slope < 0, zero, columns - 1).min(axis=0)
        span, column = _whole_numbers(first.clip(0, columns), last.clip(-1, columns - 1))
        self._pixels = row[span] * columns + column
        self._triangles = shown[span]
        self._corners = np.ascontiguousarray(triangles[self._triangles].T)
        self._weights = start[:, span] + slope[:, span] * column

    def image(self, values: Array) -> Array:
        """The linear interpolant of values at the points, and NaN outside the triangles."""
        return self._filled(np.einsum("ij,ij->j", values[self._corners], self._weights))

    def flat_image(self, values: Array | Indices) -> Array:
        """The same for values that are constant on each triangle."""
        return self._filled(values[self._triangles])

    def _filled(self, covered: Array | Indices) -> Array:
        pixels = np.full(self._shape[0] * self._shape[1], np.nan)
        pixels[self._pixels] = covered
        return pixels.reshape(self._shape)


def _whole_numbers(low: Array, high: Array) -> tuple[Indices, Indices]:
    """Every whole number in each interval, after the index of that interval."""
    first = np.ceil(low - _OVERLAP).astype(np.int64)
    counts = np.maximum(np.floor(high + _OVERLAP).astype(np.int64) - first + 1, 0)
    intervals = np.repeat(np.arange(len(first)), counts)
    return intervals, np.arange(len(intervals)) + (first - np.cumsum(counts) + counts)[intervals]
