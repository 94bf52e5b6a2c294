"""Weighted sums of matrices, in which the Dirichlet nodes are cut off from the others."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from petsc4py import PETSc

from ..arrays import Array, Indices
from ..parallel import largest, on_any_rank

_SAME = PETSc.Mat.Structure.SAME_NONZERO_PATTERN


class Combination:
    """Each matrix is copied once into the common sparsity pattern, so that a new sum costs a few passes.

    Args:
        matrices: Square, with one layout.
        fixed: The held entries of this rank.
        margin: The share by which the diagonals are raised, so that rounding cannot make a sum singular.

    Attributes:
        matrix: The last sum.
    """

    def __init__(self, matrices: Sequence[PETSc.Mat], fixed: Indices, margin: float = 0.0) -> None:
        self._matrices, self.fixed, self._margin = matrices, fixed, margin
        self.matrix = matrices[0].copy()
        for matrix in matrices[1:]:
            self.matrix.axpy(1.0, matrix, PETSc.Mat.Structure.UNKNOWN_NONZERO_PATTERN)
        self.comm = self.matrix.comm.tompi4py()
        self._rows = (fixed + self.matrix.owner_range[0]).astype(PETSc.IntType)
        self._holds_nodes = on_any_rank(self.comm, len(fixed))
        self._needs_pivots = self._holds_nodes and on_any_rank(
            self.comm, (matrices[0].getDiagonal().array[fixed] == 0).any()
        )
        self._parts = [self.matrix.duplicate() for _ in matrices]
        self._entries: Array | None = None
        for index in range(len(matrices)):
            self.update(index)

    @property
    def entries(self) -> Array:
        """A row for each matrix, with this rank's entries in the order of the common pattern."""
        if self._entries is None:
            self._entries = np.array([part.getValuesCSR()[2] for part in self._parts])
        return self._entries

    def update(self, index: int) -> None:
        """Copy one of the matrices again, after it has changed."""
        part = self._parts[index]
        part.zeroEntries()
        part.axpy(1.0, self._matrices[index], PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
        if self._holds_nodes or self._margin:
            # Held rows keep their own diagonal, so that they are scaled like their neighbours.
            diagonal = part.getDiagonal()
            diagonal.scale(1 + self._margin)
            part.zeroRowsColumns(self._rows, 1.0)
            part.setDiagonal(diagonal)
        if self._entries is not None:
            self._entries[index] = part.getValuesCSR()[2]

    def set_weights(self, weights: Any) -> PETSc.Mat:
        self._parts[0].copy(self.matrix, _SAME)
        if weights[0] != 1:
            self.matrix.scale(weights[0])
        for weight, part in zip(weights[1:], self._parts[1:], strict=True):
            self.matrix.axpy(weight, part, _SAME)
        if self._needs_pivots:
            # A held pressure has no diagonal of its own.
            diagonal = self.matrix.getDiagonal()
            held = diagonal.array[self.fixed]
            diagonal.array[self.fixed] = np.where(held == 0, largest(self.comm, diagonal.array) or 1.0, held)
            self.matrix.setDiagonal(diagonal)
        return self.matrix
