"""Anderson's acceleration of a fixed-point iteration."""

from mpi4py import MPI

import numpy as np

from ..arrays import Array
from ..parallel import summed

# So many earlier updates are mixed with the last.
_DEPTH = 4


class Anderson:
    """Turns the updates of an iteration x → x − update into better ones, from the last few."""

    def __init__(self, comm: MPI.Comm) -> None:
        self._comm = comm
        self._updates: list[Array] = []
        self._results: list[Array] = []

    def next_iterate(self, iterate: Array, update: Array, weights: Array | float) -> Array:
        """The mixture of the last results whose update is least. `weights` scale an update's entries."""
        self._updates = [*self._updates, update][-_DEPTH - 1 :]
        self._results = [*self._results, iterate - update][-_DEPTH - 1 :]
        if len(self._updates) == 1:
            return self._results[-1]
        rows = np.array(self._updates)
        rows *= weights
        changes, latest = rows[:-1].reshape(len(rows) - 1, -1), rows[-1].ravel()
        np.subtract(latest, changes, out=changes)
        products = summed(self._comm, np.column_stack([changes @ changes.T, changes @ latest]))
        sizes = np.sqrt(np.diagonal(products))
        if not (np.isfinite(products).all() and sizes.all()):
            return self._results[-1]
        gram, rhs = products[:, :-1] / np.outer(sizes, sizes), products[:, -1] / sizes
        shares = np.linalg.lstsq(gram, rhs)[0] / sizes
        result = self._results[-1].copy()
        for share, other in zip(shares, self._results, strict=False):
            result += share * (other - self._results[-1])
        return result
