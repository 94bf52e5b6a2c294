"""The equation's Jacobian as a weighted sum of assembled matrices, with the solvers that suit it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..arrays import Array
from ..solvers.complex_systems import ComplexSolver
from ..solvers.methods import Structure
from ..solvers.petsc_options import SolverOptions
from ..solvers.systems import SystemSolver
from ..spatial.discretisation import Discretisation
from ..spatial.operators import Piece
from .slow_rates import form_products_for_run
from .terms import operator_products, structure_of


class Jacobian:
    """A matrix's weight is its factor times the symbol of what it acts on, which is u or a memory term.

    Args:
        space: The problem.
        options: For the solvers.
        factors: A typical one for each of the problem's `operator_products`.
        derivatives: The matrices that are assembled anew, by the argument that each acts on.
        many_solves: Whether a factorisation will serve for long.

    Attributes:
        times: For each matrix, the function that multiplies by it.
        by_forms: Those functions, if they are assembled from forms because the matrices' rounding would show.
        real: Solves after `weigh`.
        complex: Solves after `weigh_each`.
    """

    def __init__(
        self,
        space: Discretisation,
        options: SolverOptions,
        factors: Any,
        derivatives: Mapping[int, Piece],
        *,
        many_solves: bool,
    ) -> None:
        self._space, self._options, self._many_solves = space, options.linear, many_solves
        self._products, self._derivatives = operator_products(space), derivatives
        self._pieces = [*dict.fromkeys(product.piece for product in self._products), *derivatives.values()]
        self.by_forms = form_products_for_run(space, self._pieces, self._shares(factors), options.accuracy)
        times = self.by_forms.products if self.by_forms else [piece.__matmul__ for piece in self._pieces]
        self.times = dict(zip(self._pieces, times, strict=True))
        self._earlier_iterations = 0
        self._choose_solvers()

    def _shares(self, factors: Any) -> Array:
        """For each matrix, a row with its factor on u and on each memory term."""
        shares = np.zeros((len(self._pieces), len(self._space.summands)))
        for product, factor in zip(self._products, factors, strict=True):
            shares[self._pieces.index(product.piece), product.argument] += factor
        for argument, piece in self._derivatives.items():
            shares[self._pieces.index(piece), argument] = 1
        return shares

    def _choose_solvers(self) -> None:
        space, self._structure = self._space, structure_of(self._space, self._pieces)
        self.real = SystemSolver(
            [piece.matrix for piece in self._pieces],
            space.boundary.fixed,
            space.dimension,
            self._structure,
            self._options,
            many_solves=self._many_solves,
            by_forms=self.by_forms,
        )
        self.complex = ComplexSolver(self.real)

    def refresh(self) -> None:
        """Take up the derivatives, which have been assembled again."""
        if self._structure is Structure.SYMMETRIC and not self.is_symmetric:
            self._earlier_iterations = self.iterations
            self._choose_solvers()
        else:
            for piece in self._derivatives.values():
                self.real.combination.update(self._pieces.index(piece))

    def weigh(self, factors: Any, symbols: Array) -> None:
        """Take up the real sum for these symbols of u and of each memory term."""
        self.real.set_weights(self._shares(factors) @ symbols, _mass_weight(symbols))

    def weigh_each(self, factors: Any, symbols: Any, typical: Array) -> Any:
        """Take up a complex sum for each column of symbols, and give each a row of the matrices' weights.

        `typical` are real symbols of about the same size.
        """
        shares = self._shares(factors)
        weights = (shares @ symbols).T
        self.complex.set_weights(weights, shares @ typical, _mass_weight(typical))
        return weights

    @property
    def is_symmetric(self) -> bool:
        return all(piece.symmetric for piece in self._pieces)

    @property
    def iterations(self) -> int:
        return self._earlier_iterations + self.real.ladder.iterations


def _mass_weight(symbols: Any) -> float:
    """The largest weight of a memory term, which falls as the steps grow."""
    return float(np.abs(symbols[1:]).max(initial=0.0)) or 1.0
