"""Eigenpairs of dense matrices, whose slowest keep their digits beside the fastest."""

from typing import Final, NamedTuple

from mpi4py import MPI

import numpy as np
import scipy.linalg

from ...arrays import Array
from ...parallel import on_root, summed
from ...spatial.operators import Operator
from .pencil import Pencil

# BLAS multiplies a few long rows twice as fast in slabs of this many columns, which stay in the cache.
_SLAB: Final = 2048


class Modes(NamedTuple):
    """M-orthonormal functions `rotation.T @ rows`, with the symmetric part of K diagonal on them.

    Attributes:
        lifts: For each product in the Dirichlet values, a function that has those values.
        skew: The rest of K, if it is not symmetric.
    """

    eigenvalues: Array
    rotation: Array
    rows: Array
    lifts: Array
    skew: Array | None = None


def all_modes(pencil: Pencil) -> Modes:
    """Every eigenpair, from dense copies of M and K."""
    space = pencil.space
    is_free = np.ones(space.size, dtype=bool)
    is_free[space.boundary.fixed] = False
    free = np.flatnonzero(np.concatenate(space.comm.allgather(is_free)))
    first = space.mass.pieces[0].matrix.owner_range[0]

    def dense(operator: Operator) -> Array:
        rows = np.zeros((space.size, space.global_size))
        for piece in operator.pieces:
            starts, columns, values = piece.matrix.getValuesCSR()
            rows[np.repeat(np.arange(space.size), np.diff(starts)), columns] += values
        return np.concatenate(space.comm.allgather(rows[is_free]))[:, free]

    stiffness, mass = dense(pencil.stiffness), dense(space.mass)
    eigenvalues, rotation = on_root(space.comm, lambda: diagonalised(pencil, stiffness, mass))
    rows = (free[:, None] == first + np.arange(space.size)).astype(float)
    modes = Modes(eigenvalues, rotation, rows, pencil.held_functions)
    return modes if pencil.by_forms is None else sharpened(pencil, modes)


def diagonalised(pencil: Pencil, stiffness: Array, mass: Array) -> tuple[Array, Array]:
    """The eigenvalues, ascending, and M-orthonormal eigenvectors of a dense pair."""
    if not len(mass):
        return np.empty(0), np.empty((0, 0))
    lower = np.linalg.cholesky(mass)
    factor, shift = _shifted_factor(stiffness, mass, pencil.lowest)
    # Singular values of the inverse keep the low eigenvalues accurate beside very high ones.
    _, singular, vectors = np.linalg.svd(scipy.linalg.solve_triangular(factor, lower, lower=True))
    return singular**-2 - shift, scipy.linalg.solve_triangular(lower.T, vectors.T)


def is_too_wide(pencil: Pencil, rates: Array) -> bool:
    """Whether the rounding of the fastest of these rates would show in the slowest."""
    if not len(rates):
        return False
    sizes = np.abs(rates)
    return np.finfo(float).eps * sizes.max() > pencil.accuracy * (sizes.min() + pencil.slowest)


def sharpened(pencil: Pencil, modes: Modes) -> Modes:
    """The same modes, each eigenvalue now to its own last digits.

    On the modes themselves, K is nearly diagonal and each entry is as exact as its product. Jacobi's method
    keeps the relative accuracy of such a matrix.
    """
    if not len(modes.eigenvalues):
        return modes
    comm, functions = pencil.space.comm, modes.rotation.T @ modes.rows
    stiffness = products(comm, functions, pencil.stiffness_times(functions))

    def by_jacobi() -> tuple[Array, Array]:
        # Below the diagonal, K was applied to the slower mode of each pair, which leaves less rounding.
        factor, shift = _shifted_factor(stiffness, np.eye(len(stiffness)), min(pencil.slowest, pencil.lowest))
        singular, _, vectors, scales, *_ = scipy.linalg.lapack.dgejsv(factor.T, joba=0, jobu=3, jobv=0)
        return (scales[0] / scales[1] * singular[::-1]) ** 2 - shift, vectors[:, ::-1]

    eigenvalues, turn = on_root(comm, by_jacobi)
    return modes._replace(eigenvalues=eigenvalues, rotation=modes.rotation @ turn)


def with_totals_apart(pencil: Pencil, modes: Modes) -> Modes:
    """Where K is not symmetric, each conserved total becomes a coordinate whose row of K is exactly 0."""
    if modes.skew is None or not (count := len(pencil.conserved)):
        return modes
    space, stiffness = pencil.space, np.diag(modes.eigenvalues) + modes.skew
    totals = summed(space.comm, (space.mass @ pencil.conserved) @ modes.rows.T) @ modes.rotation

    def adapted_basis() -> Array:
        first, rest = np.split(np.linalg.qr(totals.T, mode="complete")[0], [count], axis=1)
        return np.hstack([first, rest @ np.linalg.eigh(rest.T @ (stiffness + stiffness.T) @ rest)[1]])

    basis = on_root(space.comm, adapted_basis)
    stiffness = basis.T @ stiffness @ basis
    stiffness[:count] = 0
    diagonal = stiffness.diagonal().copy()
    return Modes(diagonal, modes.rotation @ basis, modes.rows, modes.lifts, stiffness - np.diag(diagonal))


def _shifted_factor(stiffness: Array, mass: Array, shift: float) -> tuple[Array, float]:
    """The Cholesky factor of K + σ M, and σ, which is raised if K has negative eigenvalues."""
    try:
        return np.linalg.cholesky(stiffness + shift * mass), shift
    except np.linalg.LinAlgError:
        return _shifted_factor(stiffness, mass, 8 * shift)


def products(comm: MPI.Comm, block: Array, rows: Array) -> Array:
    """`block @ rows.T`, over all ranks."""
    total = np.zeros((len(block), len(rows)))
    for start in range(0, block.shape[1], _SLAB):
        total += block[:, start : start + _SLAB] @ rows[:, start : start + _SLAB].T
    return summed(comm, total)
