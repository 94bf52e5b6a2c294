"""Complex factors of small or narrow matrices, of which every rank keeps its own copy."""

from typing import Any

import numpy as np
from scipy.linalg.lapack import zgbtrf, zgbtrs

from ..errors import SolveError
from .combination import Combination

# Unknowns times the squared half-width. Up to here, a factor costs less than the iterations that it saves.
_MOST_WORK = 4e6
# A band of this half-width is as cheap as a sparse factor, however long it is.
_NARROW = 64


class BandedSolver:
    """Solves with complex combinations of the same matrices, reordered into a band."""

    def __init__(self, combination: Combination) -> None:
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        self._combination, self._comm = combination, combination.comm
        starts, columns, _ = combination.matrix.getValuesCSR()
        self._own = slice(*combination.matrix.owner_range)
        counts, columns = self._gathered(np.diff(starts)), self._gathered(columns)
        size, self._starts = len(counts), np.append(0, np.cumsum(counts))
        pattern = csr_array((np.ones(len(columns)), columns, self._starts), shape=(size, size))
        self._order = reverse_cuthill_mckee(pattern, symmetric_mode=True)
        self._place = np.argsort(self._order)
        self._rows = np.repeat(np.arange(size), counts)
        rows, columns = self._place[self._rows], self._place[columns]
        self._width = int(np.abs(rows - columns).max())
        # LAPACK stores a band by columns, with room for the fill of pivoting.
        self._slots = columns.astype(np.int64) * (3 * self._width + 1) + 2 * self._width + rows - columns
        held = self._gathered(combination.fixed + self._own.start)
        self._held_slots = self._place[held] * (3 * self._width + 1) + 2 * self._width

    @classmethod
    def if_narrow(cls, combination: Combination, dimension: int) -> "BandedSolver | None":
        size = combination.matrix.size[0]
        # In a plane the half-width is about the root of the unknowns, so a large one is not worth a look.
        if dimension > 1 and size**2 > _MOST_WORK:
            return None
        solver = cls(combination)
        is_line = dimension == 1 and solver._width <= _NARROW
        return solver if is_line or size * solver._width**2 <= _MOST_WORK else None

    def _gathered(self, own: Any) -> Any:
        return own if self._comm.size == 1 else np.concatenate(self._comm.allgather(own), axis=-1)

    def factor(self, weights: Any) -> None:
        """Factor a combination for each row of `weights`."""
        parts = self._gathered(self._combination.entries)
        # The rows of different fields may differ in scale by far more than pivoting can bear.
        sizes = np.maximum.reduceat(np.abs(weights) @ np.abs(parts), self._starts[:-1], axis=1)
        self._scales = 1 / np.where(sizes > 0, sizes, 1.0)
        entries = (weights @ parts) * self._scales[:, self._rows]
        self._factors = []
        for values in entries:
            band = np.zeros((len(self._order), 3 * self._width + 1), dtype=complex)
            band.ravel()[self._slots] = values
            band.ravel()[self._held_slots] = 1
            factor, pivots, info = zgbtrf(band.T, self._width, self._width, overwrite_ab=True)
            if info:
                raise SolveError("the system is singular")
            self._factors.append((factor, pivots))

    def solve(self, rows: Any, which: slice = slice(None)) -> Any:
        """A solution for each of these combinations, from its own right-hand side."""
        rows = (self._gathered(rows) * self._scales[which])[:, self._order].astype(complex, copy=False)
        for row, (factor, pivots) in zip(rows, self._factors[which], strict=True):
            row[:] = zgbtrs(factor, self._width, self._width, row, pivots)[0]
        return rows[:, self._place[self._own]]
