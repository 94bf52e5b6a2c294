"""The linear solver that the user chooses by PETSc options."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from petsc4py import PETSc

from ..arrays import Array
from ..errors import InputError, warn
from ..parallel import length
from .linear import LinearSolver
from .methods import MUMPS, Method
from .petsc_options import petsc_cause


def linear_solver(matrix: PETSc.Mat, methods: list[Method], options: Mapping[str, Any]) -> LinearSolver:
    """The ladder of these methods, unless the user has given options."""
    if not options:
        return LinearSolver(matrix, methods)
    if "pc_type" not in options:
        # The options then change the strongest method short of the last resort.
        defaults = {**methods[-2:][0].options, "ksp_max_it": 10_000}
    else:
        defaults = MUMPS if options["pc_type"] in ("lu", "cholesky") else {}
    return _ChosenSolver(matrix, defaults, options)


class _ChosenSolver(LinearSolver):
    """Makes every solve just as the options say, with no fallback and no short cut, and checks the result."""

    _is_jacobi = False

    def __init__(self, matrix: PETSc.Mat, defaults: Mapping[str, Any], options: Mapping[str, Any]) -> None:
        super().__init__(matrix, [Method({**defaults, **options})])
        self._unchecked_names = list(options)

    def _is_stale(self) -> bool:
        return True

    def _build(self) -> None:
        """The first solve does that."""

    def _precondition(self, vector: Array) -> Array:
        return self.solve(vector)

    def solve_rows(self, rows: Array) -> Array:
        return np.array([self.solve(row) for row in rows]).reshape(rows.shape)

    def _attempt(self, negligible: float) -> str | None:
        try:
            self._ksp.solve(self._rhs, self._solution)
        except PETSc.Error as error:
            raise InputError(f"petsc_options: {petsc_cause(error)}") from None
        if failure := self._failure() or self._false_success():
            return failure
        self._warn_of_unused()
        return None

    def _false_success(self) -> str | None:
        """Options such as `preonly` with Jacobi report success without solving anything."""
        rhs, (tolerance, *_) = self._rhs.array_r, self._ksp.getTolerances()
        residual = rhs - self._multiply(self._matrix, self._solution.array_r)
        relative = length(self._comm, residual) / length(self._comm, rhs)
        # PETSc's tolerance is for the preconditioned residual, which may be far smaller than the true one.
        if relative <= np.clip(1e3 * tolerance, 1e-6, 1e-2):
            return None
        return f"petsc_options left a relative residual of {relative:.1e}"

    def _warn_of_unused(self) -> None:
        """PETSc passes over an option that is misspelt, or that does not apply to this solver."""
        names, self._unchecked_names = self._unchecked_names, []
        # Unlike the other methods of `Options`, `used` ignores the prefix that the object was made with.
        database, prefix = PETSc.Options(), self._ksp.getOptionsPrefix()
        # Asking whether an option is there counts as a use, so that comes second.
        unused = [name for name in names if not database.used(prefix + name)]
        if unused := [name for name in unused if database.hasName(prefix + name)]:
            warn(f"petsc_options: PETSc did not use {', '.join(unused)}")
