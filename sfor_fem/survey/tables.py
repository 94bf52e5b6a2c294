"""Examines measured tables, which have a kink in every row and may have too many rows to stop at each."""

import functools
import itertools
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, Mask
from ..formulas.tables import distances_from_chords

# Up to this many rows, each one is a break.
_FEW_ROWS = 256
# Of more, a row is a break if it lies so many times further off its neighbours' line than the rows around it.
_OUTSTANDING, _ROWS_AROUND = 10.0, 51
# If more rows than this stand out, they are the noise.
_MOST_BREAKS = 2000
# What is below this share of the largest value may be the rounding of the file.
_ROUNDING = 1e-10
# Windows are halved until a polynomial of this degree fits them, or until they have fewer rows than this.
_DEGREE, _FEWEST_ROWS = 10, 32
_STEPS_IN_A_WINDOW = 4
# Noise strays no more than this many standard deviations.
_DEVIATIONS = 6


class TableSurvey(NamedTuple):
    """What a table demands, along its own variable.

    Attributes:
        breaks: The rows at which a step must end.
        edges: The bounds of the windows of `paces`.
        paces: Safe steps for each unit of the variable.
    """

    breaks: Array
    edges: Array
    paces: Array

    def pace(self, low: Any, high: Any) -> Array:
        """The highest pace between two ends, and 0 outside the edges."""
        ends = np.stack(np.broadcast_arrays(low, high), axis=-1)
        slices = np.searchsorted(self.edges, ends, "right") + np.array([0, 1])
        padded = np.concatenate([[0.0], self.paces, [0.0, 0.0]])
        # Every other result belongs to the gap between two slices.
        return np.maximum.reduceat(padded, slices.ravel())[::2].reshape(ends.shape[:-1])

    def travelling(self) -> "TableSurvey":
        """For a table that moves through the mesh, no step may carry a place past more than one break."""
        if len(self.breaks) < 2:
            return self
        edges = np.union1d(self.edges, self.breaks)
        stretches = np.clip(np.searchsorted(self.breaks, edges[:-1], "right") - 1, 0, len(self.breaks) - 2)
        paces = np.maximum(self.pace(edges[:-1], edges[:-1]), 1 / np.diff(self.breaks)[stretches])
        return TableSurvey(self.breaks, edges, paces)


@functools.lru_cache(maxsize=16)
def table_survey(table: Any, low: float, high: float) -> TableSurvey:
    """For a `TableFunction` that is read from `low` to `high`."""
    keys = table.values.keys[(table.values.keys > low) & (table.values.keys <= high)]
    if len(keys) <= _FEW_ROWS:
        return TableSurvey(keys, keys[:1], np.zeros(0))
    rows = _Rows(keys, table.values(keys))
    are_breaks = rows.stand_out()
    ends = np.union1d(np.flatnonzero(are_breaks), [0, len(keys) - 1])
    windows = [window for stretch in itertools.pairwise(ends) for window in rows.windows(*stretch, stretch)]
    starts, paces = np.array(windows).T
    return TableSurvey(keys[are_breaks], np.append(starts, keys[-1]), paces)


class _Rows:
    """Tells the signal in a long table from its noise, which shows in how far rows lie off the line."""

    def __init__(self, keys: Array, values: Array) -> None:
        self._keys, self._values = keys, values
        self._scatter = np.pad(distances_from_chords(keys, values), 1)
        self._rounding = _ROUNDING * np.abs(values).max()

    def stand_out(self) -> Mask:
        from scipy.ndimage import median_filter

        scatter = self._scatter
        found = scatter > _OUTSTANDING * median_filter(scatter, _ROWS_AROUND, mode="mirror") + self._rounding
        if found.sum() > _MOST_BREAKS:
            found &= scatter > _OUTSTANDING * np.sort(scatter[found])[-_MOST_BREAKS]
        return found

    def windows(self, first: int, last: int, stretch: tuple[int, int]) -> list[tuple[float, float]]:
        """The start and the pace of windows between two rows, in each of which a polynomial is the signal.

        `stretch` holds the breaks on both sides.
        """
        start, pace = self._keys[first], _STEPS_IN_A_WINDOW / (self._keys[last] - self._keys[first])
        if last - first < _FEWEST_ROWS:
            return [(start, pace if last - first > 2 else 0.0)]
        # A polynomial can follow a sharp feature at its ends, so the fit reaches beyond the window.
        margin = (last - first) // 4
        if self._fits(slice(max(first - margin, stretch[0]) + 1, min(last + margin, stretch[1]))):
            return [(start, 0.0 if (first, last) == stretch else pace)]
        middle = (first + last) // 2
        return self.windows(first, middle, stretch) + self.windows(middle, last, stretch)

    def _fits(self, rows: slice) -> bool:
        """Whether what a polynomial misses has neither a spike nor a run that noise would not have."""
        keys, values = self._keys[rows], self._values[rows]
        basis = np.polynomial.legendre.legvander(2 * (keys - keys[0]) / np.ptp(keys) - 1, _DEGREE)
        missed = values - basis @ np.linalg.lstsq(basis.T @ basis, basis.T @ values)[0]
        noise, sums = np.sqrt(np.mean(self._scatter[rows] ** 2)), np.append(0.0, np.cumsum(missed))
        run_lengths = 4 ** np.arange(int(np.log(len(keys)) / np.log(4)) + 1)
        return all(
            np.abs(sums[n:] - sums[:-n]).max() <= _DEVIATIONS * noise * np.sqrt(n) + n * self._rounding
            for n in run_lengths
        )
