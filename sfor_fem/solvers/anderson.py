"""Anderson's acceleration of a fixed-point iteration."""

from mpi4py import MPI

import numpy as np

from ..arrays import Array
from ..parallel import summed

_DEPTH = 4
# Directions that are this close to dependent carry only the error of the inner solves.
_DEPENDENT = 1e-8


class Anderson:
    """Turns the updates of an iteration x → x − update into better ones, from the last few."""

    def __init__(self, comm: MPI.Comm) -> None:
        self._comm = comm
        self._updates: list[Array] = []
        self._results: list[Array] = []

    def remember(self, iterate: Array, update: Array) -> None:
        self._updates = [*self._updates[-_DEPTH:], update]
        self._results = [*self._results[-_DEPTH:], iterate - update]

    def next_iterate(self, weights: Array | float) -> Array:
        """The mixture of the last results whose update is least. `weights` scale an update's entries."""
        rows = np.array(self._updates)
        rows *= weights
        changes, latest = rows[:-1].reshape(len(rows) - 1, -1), rows[-1].ravel()
        np.subtract(latest, changes, out=changes)
        products = summed(self._comm, np.column_stack([changes @ changes.T, changes @ latest]))
        sizes = np.sqrt(np.diagonal(products))
        if not (np.isfinite(products).all() and sizes.all()):
            return self._results[-1]
        gram, rhs = products[:, :-1] / np.outer(sizes, sizes), products[:, -1] / sizes
        shares = np.linalg.lstsq(gram, rhs, rcond=_DEPENDENT)[0] / sizes
        result = self._results[-1].copy()
        for share, other in zip(shares, self._results, strict=False):
            result += share * (other - self._results[-1])
        return result
