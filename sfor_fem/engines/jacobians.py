"""The equation's operator as a sum of assembled matrices, with the solver that suits it."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..formulas.clock import Amplitude
from ..parallel import on_any_rank
from ..solvers.methods import Structure
from ..solvers.systems import ExactProducts, SystemSolver
from ..spatial.discretisation import Discretisation
from ..spatial.operators import Piece


class OperatorProduct(NamedTuple):
    """`scale * amplitude(t) * piece`, applied to u or to the memory term that `argument` counts."""

    argument: int
    scale: float
    amplitude: Amplitude
    piece: Piece
    key: str


def operator_products(space: Discretisation) -> list[OperatorProduct]:
    """The leading term's come first, since a sum of matrices is quickest if the first weight is 1."""
    return [
        OperatorProduct(argument, scale, amplitude, piece, operator.key)
        for argument, (scale, operator) in (*enumerate(space.summands[1:], 1), (0, space.summands[0]))
        for amplitude, piece in operator.products
    ]


def placements(space: Discretisation, products: list[OperatorProduct], pieces: list[Piece]) -> Array:
    """Times the products' factors, a row for each piece with its factor on u and on each memory term."""
    ones = np.zeros((len(pieces), len(space.summands), len(products)))
    for index, product in enumerate(products):
        ones[pieces.index(product.piece), product.argument, index] = 1
    return ones


class Jacobian:
    """Holds the pieces, of which the first `constant` never change.

    Attributes:
        solver: For their weighted sums. It is replaced if they stop being symmetric.
    """

    def __init__(
        self,
        space: Discretisation,
        pieces: list[Piece],
        constant: int,
        options: Mapping[str, Any],
        exact: ExactProducts | None,
        *,
        many_solves: bool = False,
    ) -> None:
        self._many_solves = many_solves
        self._space, self._pieces, self._options, self._exact = space, pieces, options, exact
        self._changing = range(constant, len(pieces))
        self._earlier_iterations = 0
        self._choose_solver()

    def _choose_solver(self) -> None:
        space, self._structure = self._space, structure_of(self._space, self._pieces)
        matrices, fixed = [piece.matrix for piece in self._pieces], space.boundary.fixed
        self.solver = SystemSolver(
            matrices,
            fixed,
            space.dimension,
            self._structure,
            self._options,
            many_solves=self._many_solves,
            exact=self._exact,
        )

    def refresh(self) -> None:
        """Take up the pieces that have been assembled again."""
        if self._structure is Structure.SYMMETRIC and not self.is_symmetric:
            self._earlier_iterations = self.iterations
            self._choose_solver()
        else:
            for index in self._changing:
                self.solver.update(index)

    @property
    def is_symmetric(self) -> bool:
        return all(piece.symmetric for piece in self._pieces)

    @property
    def iterations(self) -> int:
        return self._earlier_iterations + self.solver.iterations


def inertia_of(symbols: Any) -> float:
    """The largest weight of a memory term, which falls as the steps grow."""
    return float(np.abs(symbols[1:]).max(initial=0.0)) or 1.0


def structure_of(space: Discretisation, pieces: Sequence[Piece]) -> Structure:
    """Iterative solvers need a mass, or else one field whose diagonal is positive."""
    if not space.has_mass:
        diagonal = sum(piece.matrix.getDiagonal().array for piece in pieces)
        if len(space.layout.dofs) > 1 or on_any_rank(space.comm, not (diagonal > 0).all()):
            return Structure.INDEFINITE
    return Structure.SYMMETRIC if all(piece.symmetric for piece in pieces) else Structure.GENERAL
