"""Projection in the mass product, onto functions that meet the Dirichlet values."""

from functools import cached_property

import numpy as np

from ..arrays import Array, Indices
from ..errors import InputError, SolveError
from ..parallel import largest
from ..solvers.combination import Combination
from ..solvers.linear import LinearSolver
from ..solvers.methods import Structure, default_methods
from .operators import Piece

# Initial data must be as accurate as the tightest tolerance.
_TOLERANCE = 1e-13


class Projector:
    """`mass` is the matrix at t = 0, and `fixed` has the held entries."""

    def __init__(self, mass: Piece, fixed: Indices, dimension: int) -> None:
        self._mass, self.fixed, self._dimension = mass, fixed, dimension
        self._comm = mass.matrix.comm.tompi4py()

    def __call__(self, load: Array, boundary_values: Array | float = 0.0) -> Array:
        """The function with these boundary values whose mass product with every test function is `load`."""
        result = np.zeros(len(load))
        result[self.fixed] = boundary_values
        rhs = load - self._mass @ result
        rhs[self.fixed] = 0
        if largest(self._comm, rhs) == 0:
            return result
        try:
            return result + self._solver.solve(rhs)
        except SolveError as error:
            raise InputError(f"mass: the form must be positive definite, but {error}") from None

    def extended(self, boundary_values: Array) -> Array:
        """The function with these boundary values that has the least norm in the mass product."""
        return self(np.zeros(self._mass.matrix.local_size[0]), boundary_values)

    @cached_property
    def _solver(self) -> LinearSolver:
        matrix = Combination([self._mass.matrix], self.fixed).set_weights([1.0])
        structure = Structure.SYMMETRIC if self._mass.symmetric else Structure.GENERAL
        methods = default_methods(matrix, self._dimension, structure, many_solves=False)
        return LinearSolver(matrix, methods, tolerance=_TOLERANCE)
