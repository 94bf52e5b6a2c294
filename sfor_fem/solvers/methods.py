"""Which linear solvers suit a matrix, from the cheapest to the most robust."""

from collections.abc import Mapping
from enum import Enum
from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc

# Up to this many unknowns, a factorisation costs less than setting up anything else.
_SMALL = 1500
# In 3D a factor costs the square of the unknowns at any degree, and an iteration the entries. So factors
# pay up to so many unknowns for each entry in a row: 30,000 at degree 1, and five times as many at degree 4.
_FACTORED_PER_ENTRY = 2000
# Past so many entries in a row, a matrix counts as dense.
_DENSE_ROW = 300
# PETSc's own factor is slower to find than that of MUMPS, and four times quicker to apply. With little fill,
# that pays up to this many unknowns.
_LARGEST_NATIVE = 150_000
# The iterations that a solve may take on average before the next method is cheaper, by the mesh's dimension.
_JACOBI_PATIENCE, _INCOMPLETE_PATIENCE = 30, {2: 35, 3: 50}

# PETSc's test for a zero pivot is absolute, and a matrix in SI units may lie wholly below it.
_NATIVE = {"pc_type": "cholesky", "pc_factor_mat_ordering_type": "nd", "pc_factor_zeropivot": 1e-300}
# ICNTL(14) is the spare room for the fill of pivoting, in percent.
MUMPS = {"pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 100}
_LU = {"pc_type": "lu", **MUMPS}
_ROOMY_LU = {**_LU, "mat_mumps_icntl_14": 1000}


class Structure(Enum):
    """What is known of a matrix. The first two have a positive diagonal, and a mass term in every row."""

    SYMMETRIC = "symmetric"
    GENERAL = "general"
    INDEFINITE = "indefinite"


class Method(NamedTuple):
    """The PETSc options of a solver, and the iterations that it may take on average."""

    options: Mapping[str, Any]
    patience: float = np.inf


def default_methods(
    matrix: PETSc.Mat, dimension: int, structure: Structure, *, many_solves: bool
) -> list[Method]:
    """From the cheapest to the most robust. `many_solves` says that the matrix will not change."""
    size, symmetric = matrix.size[0], structure is Structure.SYMMETRIC
    factor = _quickest_factor(matrix, dimension, symmetric)
    if structure is Structure.INDEFINITE:
        # Saddle points defeat the simple preconditioners.
        return pivoting(matrix) if _is_small_and_shared(matrix) else [_direct(factor), *pivoting(matrix)]
    krylov = {"ksp_type": "cg" if symmetric else "gmres", "ksp_max_it": 400}
    reused_factor, last_resort = Method({**factor, **krylov}), _direct(_LU)
    if dimension == 1 and _is_dense(matrix) and not many_solves:
        return [reused_factor, last_resort]
    largest_factor = np.inf if dimension < 3 else _FACTORED_PER_ENTRY * _entries_in_a_row(matrix)
    if dimension == 1 or size <= _SMALL or (many_solves and size <= largest_factor):
        return [_direct(factor), last_resort]
    # Jacobi is enough while the mass term dominates, and unlike the others it loses nothing on more ranks.
    jacobi = Method({**krylov, "pc_type": "jacobi"}, _JACOBI_PATIENCE)
    incomplete = Method(
        {**krylov, "pc_type": "bjacobi", "sub_pc_type": "icc" if symmetric else "ilu"},
        _INCOMPLETE_PATIENCE[dimension],
    )
    # A factor of a changing matrix must pay for itself sooner.
    strong = reused_factor if 2 * size <= largest_factor else Method({**krylov, "pc_type": "gamg"})
    return [jacobi, incomplete, strong, last_resort]


def pivoting(matrix: PETSc.Mat) -> list[Method]:
    """LU for a matrix whose large entries lie off the diagonal, from the cheapest to the most robust."""
    if matrix.comm.size == 1:
        return [_direct(_ROOMY_LU)]
    # MUMPS moves large entries to the diagonal only if it holds the whole matrix. Across ranks it puts off
    # those pivots instead, and may run out of room.
    whole = _direct(_on_each_rank(_ROOMY_LU))
    return [whole] if _is_small_and_shared(matrix) else [_direct(_ROOMY_LU), whole]


def _quickest_factor(matrix: PETSc.Mat, dimension: int, symmetric: bool) -> dict[str, Any]:
    """The options of the factorisation that is quickest over many solves."""
    size, mumps = matrix.size[0], {"pc_type": "cholesky" if symmetric else "lu", **MUMPS}
    if _is_dense(matrix):
        # Only MUMPS factors by blocks.
        return mumps
    if symmetric and matrix.comm.size == 1:
        if dimension == 1 or size <= (_LARGEST_NATIVE if dimension == 2 else _SMALL):
            return _NATIVE
    elif symmetric and size <= (_LARGEST_NATIVE if dimension == 1 else _SMALL):
        # Each rank factors its own copy sooner than MUMPS can share out the work.
        return _on_each_rank(_NATIVE)
    # In the plane, approximate minimum fill orders as well as nested dissection, and sooner.
    return {**mumps, "mat_mumps_icntl_7": 2} if dimension < 3 else mumps


def _direct(factor: Mapping[str, Any]) -> Method:
    return Method({"ksp_type": "preonly", **factor})


def _on_each_rank(factor: Mapping[str, Any]) -> dict[str, Any]:
    """The options with which each rank factors its own copy of the whole matrix."""
    return {"pc_type": "redundant", **{f"redundant_{name}": value for name, value in factor.items()}}


def _is_small_and_shared(matrix: PETSc.Mat) -> bool:
    return matrix.comm.size > 1 and matrix.size[0] <= _SMALL


def _entries_in_a_row(matrix: PETSc.Mat) -> float:
    return matrix.getInfo()["nz_used"] / matrix.size[0]


def _is_dense(matrix: PETSc.Mat) -> bool:
    return _entries_in_a_row(matrix) > _DENSE_ROW
