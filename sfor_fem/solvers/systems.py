"""Solves with weighted sums of the same matrices, whether the weights are real or complex."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc

from ..arrays import Array, Indices
from ..errors import SolveError
from ..parallel import largest
from .banded import BandedSolver
from .combination import Combination
from .complex_sums import ComplexSums
from .gmres import gmres
from .linear import TOLERANCE, LinearSolver
from .methods import Structure, default_methods, pivoting
from .products import Multiplier

# Assembly leaves less than this share of the diagonal in the sum of a row.
MARGIN = 16 * np.finfo(float).eps
# GMRES gains no more than this in one pass.
_TIGHTEST = 1e-14
# It finds a slow mode that the preconditioner hides by up to this factor.
MOST_HIDDEN = 1e10


class ExactProducts(NamedTuple):
    """Products that are free of the rounding in the matrices' entries.

    Attributes:
        products: One for each matrix.
        blur: The relative error that the matrices, with their margin, leave in a slow mode. Up to 1.
        hidden: How many times smaller the true operator is on that mode than the matrices are.
    """

    products: Sequence[Callable[[Array], Array]]
    blur: float
    hidden: float

    def tightened(self, tolerance: float) -> float:
        """What GMRES must aim at, to reach this tolerance."""
        return max(tolerance / self.hidden, _TIGHTEST)


class SystemSolver:
    """Right-hand sides and solutions are 0 in the held entries.

    Args:
        matrices: The terms of the sums.
        fixed: The held entries.
        dimension: That of the mesh.
        structure: What is known of the real sums.
        options: The user's PETSc options. For complex sums they choose the real solve that preconditions.
        many_solves: Whether the weights will stay as they are.
        exact: If given, the solutions are those for these products, and the matrices only precondition.
        margin: As for `Combination`.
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
        exact: ExactProducts | None = None,
        margin: float = 0.0,
    ) -> None:
        self._combination = Combination(matrices, fixed, margin if exact is None else MARGIN)
        self.matrix, self._comm = self._combination.matrix, self._combination.comm
        self._dimension, self._options, self._exact = dimension, options, exact
        self._blur = 0.0 if exact is None else exact.blur
        # The cheap preconditioners do not see slow modes at all.
        methods = default_methods(self.matrix, dimension, structure, many_solves=many_solves or bool(exact))
        self._methods = methods if exact is None else methods[-2:]
        self._multiply = Multiplier(self.matrix)
        self._readers: list[BandedSolver | ComplexSums] = []
        self._ladder: LinearSolver | None = None

    @property
    def iterations(self) -> int:
        return 0 if self._ladder is None else self._ladder.iterations

    @property
    def is_direct(self) -> bool:
        """Whether real sums are solved by a factor."""
        return self._ladder is not None and self._ladder.is_direct

    @property
    def is_banded(self) -> bool:
        """Whether each complex sum gets a factor of its own."""
        return self._band is not None

    @property
    def precision(self) -> float:
        """The relative error of `solve_each` whatever its tolerance, if that is small, or else 1."""
        return 1.0 if self._band is None else max(self._band.precision, self._blur)

    @cached_property
    def _band(self) -> BandedSolver | None:
        band = None if self._options else BandedSolver.if_narrow(self._combination, self._dimension)
        self._readers += [] if band is None else [band]
        return band

    @cached_property
    def _sums(self) -> ComplexSums:
        self._readers.append(sums := ComplexSums(self._combination))
        return sums

    def update(self, index: int) -> None:
        """Read one of the matrices again, after it has changed."""
        self._combination.update(index)
        for reader in self._readers:
            reader.update(index)

    def _ladder_for(self, weights: Array, inertia: float, *, only_preconditions: bool) -> LinearSolver:
        """The sum is divided by the inertia, so that it barely changes while the mass dominates."""
        self._combination.set_weights(weights / inertia)
        self._ladder = self._ladder or LinearSolver(self.matrix, self._methods, self._options)
        self._ladder.matrix_changed(inertia, only_preconditions=only_preconditions)
        return self._ladder

    def set_weights(self, weights: Array, inertia: float = 1.0) -> None:
        """Take one real sum for `solve`. `inertia` is the size of the mass term's weight."""
        self._weights, self._inertia = weights / inertia, inertia
        self._ladder_for(weights, inertia, only_preconditions=False)

    def solve(self, rhs: Array, guess: Array | None = None, negligible: float = 0.0) -> Array:
        """As `LinearSolver.solve`. Several rows may be given, without a guess."""
        assert self._ladder is not None
        if self._exact is None:
            rhs = rhs / self._inertia
            return (
                self._ladder.solve_rows(rhs) if rhs.ndim > 1 else self._ladder.solve(rhs, guess, negligible)
            )
        if rhs.ndim > 1:
            return np.array([self.solve(row) for row in rhs]).reshape(rhs.shape)
        return self._ladder.solve_near(self.times, rhs / self._inertia, self._exact.tightened(TOLERANCE))

    def times(self, vector: Array) -> Array:
        """The product with that sum, divided by its inertia."""
        if self._exact is None:
            return self._multiply(self.matrix, vector)
        return self._exactly_times(self._weights, vector)

    def prepare(self, weights: Any, typical: Array, inertia: float = 1.0) -> None:
        """Take a complex sum for each row of `weights`, for `solve_each`.

        Args:
            weights: A row for each sum.
            typical: Real weights that are typical of them all.
            inertia: The size of the mass term's weight.
        """
        self._all_weights = weights
        if self._band is not None:
            self._band.prepare(weights)
            return
        self._ladder_for(typical, inertia, only_preconditions=True)
        self._matrices = [self._sums.matrix(row) for row in weights]
        self._factors: dict[int, LinearSolver] = {}

    def solve_each(self, rows: Any, tolerance: float) -> Any:
        """A solution for each complex sum, from its own right-hand side, which is real if the sum is."""
        if self._band is not None and self._blur <= tolerance:
            return self._band.solve(rows)
        return np.array([self._solve_one(index, row, tolerance) for index, row in enumerate(rows)])

    def _solve_one(self, index: int, rhs: Any, tolerance: float) -> Any:
        if not 0 < largest(self._comm, rhs) < np.inf:
            return rhs
        weights = self._all_weights[index]
        if not weights.imag.any():
            # The real stage of Radau's method costs half as much in real numbers.
            weights, rhs = weights.real, rhs.real
        apply: Callable[[Any], Any] = partial(self._exactly_times, weights)
        if self._exact is not None and self._blur > tolerance:
            tolerance = self._exact.tightened(tolerance)
        else:
            apply = partial(self._sums.times, self._matrices[index])
        if self._band is None and index not in self._factors:
            assert self._ladder is not None
            try:
                return self._ladder.solve_near(apply, rhs, tolerance, self._matrices[index].diagonal)
            except SolveError:
                if self._options:
                    raise
                self._factors[index] = self._factor_in_real_numbers(weights)
        return gmres(self._comm, apply, partial(self._by_factor, index), rhs + 0j, tolerance).solution

    def _factor_in_real_numbers(self, weights: Any) -> LinearSolver:
        """The last resort, for short waves. A + iB acts on the real and imaginary parts as [A −B; B A]."""
        parts = (weights.real, weights.imag, -weights.imag)
        typical = self.matrix.copy()
        real, imaginary, negated = (self._combination.set_weights(part).copy() for part in parts)
        typical.copy(self.matrix)
        matrix = PETSc.Mat().createNest([[real, negated], [imaginary, real]], comm=self._comm).convert("aij")
        return LinearSolver(matrix, pivoting(matrix))

    def _by_factor(self, index: int, vector: Any) -> Any:
        if self._band is not None:
            return self._band.solve(vector[None], slice(index, index + 1))[0]
        real, imaginary = np.split(self._factors[index].solve(np.append(vector.real, vector.imag)), 2)
        return real + 1j * imaginary

    def _exactly_times(self, weights: Any, vector: Any) -> Any:
        assert self._exact is not None
        image = np.zeros(len(vector), np.result_type(weights, vector))
        for weight, product in zip(weights, self._exact.products, strict=True):
            image += weight * times(product, vector)
        image[self._combination.fixed] = 0
        return image


def times(product: Callable[[Array], Array], vectors: Any) -> Any:
    """A real operator's product with real or complex vectors."""
    if np.iscomplexobj(vectors):
        return product(vectors.real) + 1j * product(vectors.imag)
    return product(vectors)
