"""Solves with real weighted sums of the same matrices, such as c M + K for each step's own c."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Final, NamedTuple

import numpy as np
from petsc4py import PETSc

from ..arrays import Array, Indices
from .chosen import linear_solver
from .combination import Combination
from .linear import TOLERANCE
from .methods import Structure, default_methods
from .products import Multiplier, in_parts

# Assembly leaves less than this share of the diagonal in the sum of a row. Diagonals that are raised by it
# keep a matrix regular, whatever its rounding.
MARGIN: Final = 16 * np.finfo(float).eps

Products = Sequence[Callable[[Array], Array]]


class FormProducts(NamedTuple):
    """Products that are assembled from forms, and so are free of the rounding in the matrices' entries.

    Attributes:
        products: One for each matrix.
        matrix_error: The relative error that the matrices, with their margin, leave in a slow mode. Up to 1.
        overestimate: How many times larger the matrices are on that mode than the true operator is.
    """

    products: Products
    matrix_error: float
    overestimate: float

    def tightened(self, tolerance: float) -> float:
        """What GMRES must aim at to reach this tolerance, since the matrices shrink that mode's residual."""
        return max(tolerance / self.overestimate, MARGIN)


class SystemSolver:
    """Right-hand sides and solutions are 0 in the held entries.

    Args:
        matrices: The terms of the sums.
        fixed: The held entries.
        dimension: That of the mesh.
        structure: What is known of the sums.
        options: The user's PETSc options.
        many_solves: Whether the weights will stay as they are.
        by_forms: If given, the solutions are those for these products, and the matrices only precondition.
        margin: The share by which the diagonals are raised. It is `MARGIN` if they only precondition.
    """

    def __init__(
        self,
        matrices: Sequence[PETSc.Mat],
        fixed: Indices,
        dimension: int,
        structure: Structure,
        options: Mapping[str, Any],
        *,
        many_solves: bool = False,
        by_forms: FormProducts | None = None,
        margin: float = 0.0,
    ) -> None:
        self.dimension, self.options, self.by_forms = dimension, options, by_forms
        self.combination = Combination(matrices, fixed, MARGIN if by_forms else margin)
        matrix = self.combination.matrix
        methods = default_methods(matrix, dimension, structure, many_solves=many_solves or bool(by_forms))
        # The cheap preconditioners do not see slow modes at all.
        self.ladder = linear_solver(matrix, methods[-2:] if by_forms else methods, options)
        self._multiply = Multiplier(matrix)

    def set_weights(
        self, weights: Array, mass_weight: float = 1.0, *, only_preconditions: bool = False
    ) -> None:
        """Take up a sum. The other arguments are those of `LinearSolver.matrix_changed`."""
        # Divided thus, the sum barely changes while the mass dominates, and its preconditioner lasts.
        self._weights, self._mass_weight = weights / mass_weight, mass_weight
        self.combination.set_weights(self._weights)
        self.ladder.matrix_changed(mass_weight, only_preconditions=only_preconditions)

    def solve(self, rhs: Array, guess: Array | None = None, negligible: float = 0.0) -> Array:
        """As `LinearSolver.solve`."""
        rhs = rhs / self._mass_weight
        if self.by_forms is None:
            return self.ladder.solve(rhs, guess, negligible)
        return self.ladder.solve_near(self.times, rhs, self.by_forms.tightened(TOLERANCE))

    def solve_rows(self, rows: Array) -> Array:
        if self.by_forms is None:
            return self.ladder.solve_rows(rows / self._mass_weight)
        return np.array([self.solve(row) for row in rows]).reshape(rows.shape)

    def times(self, vector: Array) -> Array:
        """The product with the sum, divided by the weight of its mass."""
        if self.by_forms is None:
            return self._multiply(self.combination.matrix, vector)
        return self.times_by_forms(self._weights, vector)

    def times_by_forms(self, weights: Any, vector: Any) -> Any:
        """The product with any sum, real or complex."""
        assert self.by_forms is not None
        image = np.zeros(len(vector), np.result_type(weights, vector))
        for weight, product in zip(weights, self.by_forms.products, strict=True):
            image += weight * in_parts(product, vector)
        image[self.combination.fixed] = 0
        return image
