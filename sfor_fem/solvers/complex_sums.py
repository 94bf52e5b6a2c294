"""Complex combinations of real matrices, as SciPy matrices of this rank's rows.

One complex product costs a third of the real ones that PETSc would need for it.
"""

from typing import Any

import numpy as np

from .combination import Combination


class ComplexSums:
    """Makes such combinations, and fetches the entries of other ranks that a product needs."""

    def __init__(self, combination: Combination) -> None:
        self._combination, self._comm = combination, combination.comm
        self._starts, columns, _ = combination.matrix.getValuesCSR()
        first, last = combination.matrix.owner_range
        is_own = (first <= columns) & (columns < last)
        ghosts = np.unique(columns[~is_own])
        self._shape = last - first, last - first + len(ghosts)
        self._columns = np.where(is_own, columns - first, self._shape[0] + np.searchsorted(ghosts, columns))
        self._columns = self._columns.astype(self._starts.dtype)
        wanted = np.split(ghosts, np.searchsorted(ghosts, combination.matrix.owner_ranges[1:-1]))
        asked = self._comm.alltoall(wanted)
        self._sent = np.concatenate(asked) - first
        self._sent_counts, self._received_counts = [*map(len, asked)], [*map(len, wanted)]

    def matrix(self, weights: Any) -> Any:
        """The combination with these weights, which is real if they are."""
        from scipy.sparse import csr_array

        values = np.empty((len(self._columns), 2))
        np.matmul(self._combination.entries.T, np.column_stack([weights.real, weights.imag]), out=values)
        entries = values.view(complex)[:, 0] if weights.imag.any() else values[:, 0].copy()
        return csr_array((entries, self._columns, self._starts), shape=self._shape)

    def times(self, matrix: Any, vector: Any) -> Any:
        if self._comm.size == 1:
            return matrix @ vector
        whole = np.empty(self._shape[1], vector.dtype)
        whole[: len(vector)] = vector
        self._comm.Alltoallv(
            (vector[self._sent], self._sent_counts), (whole[len(vector) :], self._received_counts)
        )
        return matrix @ whole
