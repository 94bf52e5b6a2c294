"""Initial guesses from earlier steps."""

from mpi4py import MPI

import numpy as np

from ..arrays import Array
from ..parallel import summed

# So many differences are kept, which allows a polynomial of one degree less.
_DEPTH = 8


class Predictor:
    """Extrapolates a sequence of vectors by its backward differences, for as long as they shrink."""

    def __init__(self, comm: MPI.Comm, size: int) -> None:
        self._comm = comm
        self._differences = [np.zeros(size) for _ in range(_DEPTH)]
        self._known = 0

    def forget(self) -> None:
        self._known = 0

    def push(self, vector: Array) -> None:
        """Record the next vector, whose memory is taken over."""
        self._known = min(self._known + 1, _DEPTH)
        for level in range(self._known):
            older, self._differences[level] = self._differences[level], vector
            vector = np.subtract(vector, older, out=older)

    def guess(self) -> Array:
        rows = self._differences[: self._known]
        if not rows:
            return np.zeros_like(self._differences[0])
        # The first difference left out is the error that this order would have made on the last step.
        sizes = summed(self._comm, np.array([row @ row for row in rows]))
        guess = rows[0].copy()
        for row in rows[1 : int(sizes.argmin())]:
            guess += row
        return guess
