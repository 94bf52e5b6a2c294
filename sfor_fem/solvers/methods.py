"""Which linear solvers suit a matrix, from the cheapest to the most robust."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum
from typing import Any

import numpy as np
from petsc4py import PETSc

# Up to this many unknowns, a factorisation costs less than setting up anything else.
_SMALL = 1500
# In 3D a factor costs the square of the unknowns at any degree, and an iteration the entries. So factors
# pay up to so many unknowns for each entry in a row: 30,000 at degree 1, and five times as many at degree 4.
_FACTORED_PER_ENTRY = 2000
# Past so many entries in a row, a matrix counts as dense.
_DENSE_ROW = 300
_LARGEST_NATIVE = {1: np.inf, 2: 150_000, 3: _SMALL}
# PETSc's test for a zero pivot is absolute, and a matrix in SI units may lie wholly below it.
_NATIVE = {"pc_type": "cholesky", "pc_factor_mat_ordering_type": "nd", "pc_factor_zeropivot": 1e-300}
_MUMPS = {"pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 100}
# What a factorisation costs, in solves with it.
_NATIVE_COST, _MUMPS_COST = 30, 8


class Structure(Enum):
    """What is known of a matrix. The first two have a positive diagonal, and a mass term in every row."""

    SYMMETRIC = "symmetric"
    GENERAL = "general"
    INDEFINITE = "indefinite"


@dataclass(frozen=True)
class Method:
    """A solver, with what it costs in its own iterations.

    Attributes:
        setup_cost: The price of a new preconditioner. At 0, it is renewed whenever the matrix changes.
        patience: The iterations a solve may take on average before the next method is cheaper.
    """

    options: Mapping[str, Any]
    setup_cost: float = 0
    patience: float = np.inf

    @property
    def is_diagonal(self) -> bool:
        return self.options.get("pc_type") == "jacobi" and self.patience < np.inf


def direct(*, symmetric: bool) -> Method:
    options = {"ksp_type": "preonly", "pc_type": "cholesky" if symmetric else "lu", **_MUMPS}
    return Method(options, _MUMPS_COST)


def _copied(options: Mapping[str, Any]) -> Method:
    """A direct solver with which each rank factors its own copy of the whole matrix."""
    inner = {f"redundant_{name}": value for name, value in options.items()}
    return Method({"ksp_type": "preonly", "pc_type": "redundant", **inner}, _MUMPS_COST)


def pivoting(matrix: PETSc.Mat) -> list[Method]:
    """LU for a matrix whose large entries lie off the diagonal, from the cheapest to the most robust."""
    roomy = Method({**direct(symmetric=False).options, "mat_mumps_icntl_14": 1000}, _MUMPS_COST)
    if matrix.comm.size == 1:
        return [roomy]
    # MUMPS moves large entries to the diagonal only if it holds the whole matrix. Across ranks it puts off
    # those pivots instead, and may run out of room.
    whole = _copied(roomy.options)
    return [whole] if matrix.size[0] <= _SMALL else [roomy, whole]


def _entries_in_a_row(matrix: PETSc.Mat) -> float:
    return matrix.getInfo()["nz_used"] / matrix.size[0]


def _is_dense(matrix: PETSc.Mat) -> bool:
    """Only MUMPS factors such a matrix by blocks, and even then the factor is worth reusing."""
    return _entries_in_a_row(matrix) > _DENSE_ROW


def _factorisation(matrix: PETSc.Mat, dimension: int, symmetric: bool) -> Method:
    """The direct solver that is quickest over many solves."""
    options = dict(direct(symmetric=symmetric).options)
    size, alone = matrix.size[0], matrix.comm.size == 1
    if _is_dense(matrix):
        return Method(options, _NATIVE_COST)
    if symmetric and alone and size <= _LARGEST_NATIVE[dimension]:
        # PETSc's own factor is slower to find than that of MUMPS, and four times quicker to apply.
        return Method({"ksp_type": "preonly", **_NATIVE}, _NATIVE_COST)
    if symmetric and not alone and size <= (100 if dimension == 1 else 1) * _SMALL:
        # Each rank factors its own copy sooner than MUMPS can share out the work.
        return _copied(_NATIVE)
    # In the plane, approximate minimum fill orders as well as nested dissection, and sooner.
    return Method({**options, "mat_mumps_icntl_7": 2} if dimension < 3 else options, _MUMPS_COST)


def default_methods(
    matrix: PETSc.Mat, dimension: int, structure: Structure, *, many_solves: bool
) -> list[Method]:
    """From the cheapest to the most robust. `many_solves` says that the matrix will not change."""
    size, last_resort = matrix.size[0], direct(symmetric=False)
    symmetric = structure is Structure.SYMMETRIC
    factor = _factorisation(matrix, dimension, symmetric)
    if structure is Structure.INDEFINITE:
        # Saddle points defeat the simple preconditioners, and pivoting needs room.
        is_copied = matrix.comm.size > 1 and size <= _SMALL
        return pivoting(matrix) if is_copied else [factor, *pivoting(matrix)]
    krylov = {"ksp_type": "cg" if symmetric else "gmres", "ksp_max_it": 400}
    reused = Method({**factor.options, **krylov}, factor.setup_cost)
    if dimension == 1 and _is_dense(matrix) and not many_solves:
        return [reused, last_resort]
    largest_factor = np.inf if dimension < 3 else _FACTORED_PER_ENTRY * _entries_in_a_row(matrix)
    if dimension == 1 or size <= _SMALL or (many_solves and size <= largest_factor):
        return [factor, last_resort]
    # Jacobi is enough while the mass term dominates, and unlike the others it loses nothing on more ranks.
    diagonal = Method({**krylov, "pc_type": "jacobi"}, patience=30)
    incomplete = {**krylov, "pc_type": "bjacobi", "sub_pc_type": "icc" if symmetric else "ilu"}
    # A factor of a changing matrix must pay for itself sooner.
    strong = reused if 2 * size <= largest_factor else Method({**krylov, "pc_type": "gamg"}, setup_cost=35)
    middle = Method(incomplete, setup_cost=5, patience=35 if dimension == 2 else 50)
    return [diagonal, middle, strong, last_resort]


def chosen_method(options: Mapping[str, Any], default: Method) -> Method:
    """The user's PETSc options, over the default's where they leave the preconditioner open."""
    if "pc_type" not in options:
        return Method({**default.options, "ksp_max_it": 10_000, **options})
    factor = _MUMPS if options["pc_type"] in ("lu", "cholesky") else {}
    return Method({**factor, **options})
