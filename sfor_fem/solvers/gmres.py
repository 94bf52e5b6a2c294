"""GMRES on arrays. SciPy's does not run across ranks, and real PETSc has none for complex numbers."""

from collections.abc import Callable
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np

from ..parallel import largest, summed

# Each iteration keeps a vector.
_MOST_ITERATIONS = 80


class GmresResult(NamedTuple):
    """`reduction` is the residual's length beside that of the right-hand side."""

    solution: Any
    iterations: int
    reduction: float

    @property
    def digits(self) -> float:
        """How many were gained."""
        return -float(np.log10(max(self.reduction, np.finfo(float).eps)))


def gmres(
    comm: MPI.Comm,
    apply: Callable[[Any], Any],
    precondition: Callable[[Any], Any],
    rhs: Any,
    tolerance: float,
) -> GmresResult:
    """Solve `apply(x) = rhs` for a real or complex vector, preconditioned from the left, without restarts."""
    start = precondition(rhs)
    # Norms square the entries, and the first steps of a graded grid are tiny.
    scale = largest(comm, start)
    if not 0 < scale < np.inf:
        return GmresResult(start, 0, scale)
    result = _minimised(comm, lambda vector: precondition(apply(vector)), start / scale, tolerance)
    return result._replace(solution=scale * result.solution)


def _minimised(comm: MPI.Comm, apply: Callable[[Any], Any], rhs: Any, tolerance: float) -> GmresResult:
    def products(rows: Any, vector: Any) -> Any:
        local = (rows @ vector.conj()).conj()
        if comm.size > 1:
            comm.Allreduce(MPI.IN_PLACE, local)
        return local

    def norm(vector: Any) -> float:
        return float(np.sqrt(summed(comm, np.vdot(vector, vector).real)))

    size, most = norm(rhs), _MOST_ITERATIONS
    # Rows that are never reached cost no memory.
    basis, hessenberg = np.empty((most + 1, len(rhs)), rhs.dtype), np.zeros((most + 1, most), rhs.dtype)
    basis[0] = rhs / size
    # The residual lies along the left null vector of the Hessenberg matrix, which gives its length.
    null = np.ones(most + 1, rhs.dtype)
    for count in range(1, most + 1):
        vector = apply(basis[count - 1])
        column = hessenberg[:count, count - 1] = products(basis[:count], vector)
        vector -= column @ basis[:count]
        remainder = hessenberg[count, count - 1] = norm(vector)
        if not np.isfinite(remainder):
            return GmresResult(np.full_like(rhs, np.nan), count, np.inf)
        reduction = 0.0
        if remainder > 0:
            null[count] = -(null[:count] @ column) / remainder
            reduction = float(1 / np.linalg.norm(null[: count + 1]))
        if reduction <= tolerance:
            break
        np.multiply(vector, 1 / remainder, out=basis[count])
    weights = np.linalg.lstsq(hessenberg[: count + 1, :count], size * np.eye(count + 1)[0], rcond=0)[0]
    return GmresResult(weights @ basis[:count], count, reduction)
