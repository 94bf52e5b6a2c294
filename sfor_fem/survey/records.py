"""Examines measured tables, which have a kink in every row and too many rows to stop at each."""

import functools
import itertools
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array

# Up to this many rows, each one is a break.
_FEW_ROWS = 256
# If more rows than this stand out, they are the noise.
_MOST_BREAKS = 2000
# A row stands out if it lies this many times further off its neighbours' line than is usual around it.
_OUTSTANDING, _AROUND = 10.0, 51
_ROUNDING = 1e-10
# Windows are halved until a polynomial of this degree fits them, or until they have fewer rows than this.
_DEGREE, _FEWEST_ROWS = 10, 32
_STEPS_IN_A_WINDOW = 4
# Noise strays no more than this many standard deviations.
_DEVIATIONS = 6


class Record(NamedTuple):
    """What a table demands, along its own variable.

    Attributes:
        breaks: The rows at which a step must end.
        edges: The bounds of the ranges of `paces`.
        paces: Safe steps for each unit of the variable.
    """

    breaks: Array
    edges: Array
    paces: Array

    def pace(self, low: Any, high: Any) -> Array:
        """The highest pace between two ends."""
        ends = np.stack(np.broadcast_arrays(low, high), axis=-1)
        indices = np.searchsorted(self.edges, ends, "right") + np.array([0, 1])
        padded = np.concatenate([[0.0], self.paces, [0.0, 0.0]])
        return np.maximum.reduceat(padded, indices.ravel())[::2].reshape(ends.shape[:-1])

    def travelling(self) -> "Record":
        """For a table that moves through the mesh, no step may carry a place past more than one break."""
        if len(self.breaks) < 2:
            return self
        edges = np.union1d(self.edges, self.breaks)
        stretches = np.clip(np.searchsorted(self.breaks, edges[:-1], "right") - 1, 0, len(self.breaks) - 2)
        paces = np.maximum(self.pace(edges[:-1], edges[:-1]), 1 / np.diff(self.breaks)[stretches])
        return Record(self.breaks, edges, paces)


@functools.lru_cache(maxsize=16)
def examined(table: Any, low: float, high: float) -> Record:
    """For a `TableFunction` that is read from `low` to `high`."""
    rows = table.values.keys[(table.values.keys > low) & (table.values.keys <= high)]
    if len(rows) <= _FEW_ROWS:
        return Record(rows, rows[:1], np.zeros(0))
    from scipy.ndimage import median_filter

    values = table.values(rows)
    share = np.diff(rows)[:-1] / (rows[2:] - rows[:-2])
    offsets = np.pad(np.abs(values[1:-1] - (1 - share) * values[:-2] - share * values[2:]), 1)
    rounding = _ROUNDING * np.abs(values).max()
    stands_out = offsets > _OUTSTANDING * median_filter(offsets, _AROUND, mode="mirror") + rounding
    if stands_out.sum() > _MOST_BREAKS:
        stands_out &= offsets > _OUTSTANDING * np.sort(offsets[stands_out])[-_MOST_BREAKS]
    marks = np.union1d(np.flatnonzero(stands_out), [0, len(rows) - 1])

    def windows(first: int, last: int, stretch: tuple[int, int]) -> list[tuple[float, float]]:
        """The start and the pace of windows in each of which the rows are a polynomial plus noise."""
        # A polynomial can follow a sharp feature at its ends, so the fit reaches beyond the window.
        margin, length = (last - first) // 4, rows[last] - rows[first]
        inside = slice(max(first - margin, stretch[0]) + 1, min(last + margin, stretch[1]))
        if last - first < _FEWEST_ROWS:
            return [(rows[first], _STEPS_IN_A_WINDOW / length if last - first > 2 else 0.0)]
        if _is_noise(rows[inside], values[inside], offsets[inside], rounding):
            return [(rows[first], 0.0 if (first, last) == stretch else _STEPS_IN_A_WINDOW / length)]
        return windows(first, (first + last) // 2, stretch) + windows((first + last) // 2, last, stretch)

    found = [window for pair in itertools.pairwise(marks) for window in windows(pair[0], pair[1], pair)]
    starts, paces = np.array(found).T
    return Record(rows[stands_out], np.append(starts, rows[-1]), paces)


def _is_noise(rows: Array, values: Array, offsets: Array, rounding: float) -> bool:
    """Whether what a polynomial misses has neither a spike nor a run that noise would not have."""
    basis = np.polynomial.legendre.legvander(2 * (rows - rows[0]) / np.ptp(rows) - 1, _DEGREE)
    missed = values - basis @ np.linalg.lstsq(basis.T @ basis, basis.T @ values)[0]
    noise, sums = np.sqrt(np.mean(offsets**2)), np.append(0.0, np.cumsum(missed))
    runs = 4 ** np.arange(int(np.log(len(rows)) / np.log(4)) + 1)
    return all(
        np.abs(sums[n:] - sums[:-n]).max() <= _DEVIATIONS * noise * np.sqrt(n) + n * rounding for n in runs
    )
