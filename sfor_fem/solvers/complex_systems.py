"""Solves with complex sums of real matrices: one for each stage of a step, or for each frequency."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
from petsc4py import PETSc

from ..arrays import Array
from ..errors import SolveError
from ..parallel import largest
from .banded import BandedSolver
from .complex_sums import ComplexSums
from .gmres import gmres
from .linear import LinearSolver
from .methods import pivoting
from .systems import SystemSolver

# The relative error that a direct solve of a step's decoupled stages is trusted to have, at most.
DIRECT_PRECISION = 1e-8


class ComplexSolver:
    """Factors each sum if its band is narrow. Otherwise one real sum of `real` preconditions GMRES."""

    def __init__(self, real: SystemSolver) -> None:
        self._real, self._combination, self._comm = real, real.combination, real.combination.comm
        self._matrix_error = real.by_forms.matrix_error if real.by_forms else 0.0

    @cached_property
    def _band(self) -> BandedSolver | None:
        return None if self._real.options else BandedSolver.if_narrow(self._combination, self._real.dimension)

    @cached_property
    def _sums(self) -> ComplexSums:
        return ComplexSums(self._combination)

    @property
    def is_banded(self) -> bool:
        return self._band is not None

    @property
    def precision(self) -> float:
        """The relative error of `solve` whatever its tolerance, if that is small, or else 1."""
        return max(DIRECT_PRECISION, self._matrix_error) if self.is_banded else 1.0

    def set_weights(self, weights: Any, typical: Array, mass_weight: float = 1.0) -> None:
        """Take up the sums.

        Args:
            weights: A row for each sum.
            typical: Real weights that are typical of them all.
            mass_weight: The size of the mass term's weight.
        """
        self._weights = weights
        if self._band is not None:
            self._band.factor(weights)
            return
        self._real.set_weights(typical, mass_weight, only_preconditions=True)
        self._matrices = [self._sums.matrix(row) for row in weights]
        with np.errstate(divide="ignore", invalid="ignore"):
            self._inverse_diagonals = [1 / matrix.diagonal() for matrix in self._matrices]
        self._own_factors: dict[int, LinearSolver] = {}

    def solve(self, rows: Any, tolerance: float) -> Any:
        """A solution for each sum, from its own right-hand side, which is real if the sum is."""
        if self._band is not None and self._matrix_error <= tolerance:
            return self._band.solve(rows)
        return np.array([self._iterated(index, row, tolerance) for index, row in enumerate(rows)])

    def _iterated(self, index: int, rhs: Any, tolerance: float) -> Any:
        if not 0 < largest(self._comm, rhs) < np.inf:
            return rhs
        real, weights = self._real, self._weights[index]
        if not weights.imag.any():
            # The real stage of Radau's method costs half as much in real numbers.
            weights, rhs = weights.real, rhs.real
        apply: Callable[[Any], Any]
        if real.by_forms is not None and self._matrix_error > tolerance:
            apply, tolerance = partial(real.times_by_forms, weights), real.by_forms.tightened(tolerance)
        else:
            apply = partial(self._sums.times, self._matrices[index])
        if self._band is None and index not in self._own_factors:
            try:
                return real.ladder.solve_near(apply, rhs, tolerance, self._inverse_diagonals[index])
            except SolveError:
                if real.options:
                    raise
                self._own_factors[index] = self._factor_in_real_numbers(weights)
        return gmres(self._comm, apply, partial(self._by_own_factor, index), rhs + 0j, tolerance).solution

    def _factor_in_real_numbers(self, weights: Any) -> LinearSolver:
        """The last resort, for short waves. A + iB acts on the real and imaginary parts as [A −B; B A]."""
        parts = (weights.real, weights.imag, -weights.imag)
        typical = self._combination.matrix.copy()
        real, imaginary, negated = (self._combination.set_weights(part).copy() for part in parts)
        typical.copy(self._combination.matrix)
        matrix = PETSc.Mat().createNest([[real, negated], [imaginary, real]], comm=self._comm).convert("aij")
        return LinearSolver(matrix, pivoting(matrix))

    def _by_own_factor(self, index: int, vector: Any) -> Any:
        if self._band is not None:
            return self._band.solve(vector[None], slice(index, index + 1))[0]
        real, imaginary = np.split(self._own_factors[index].solve(np.append(vector.real, vector.imag)), 2)
        return real + 1j * imaginary
