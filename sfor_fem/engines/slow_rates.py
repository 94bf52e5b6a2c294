"""Keeps the digits of slow rates beside fast ones.

The rows of a stiffness matrix sum to 0 only up to their rounding, which acts as a false reaction. That can
outweigh a slow decay, a weak Robin term or the leak through a clay layer. A form takes the gradient first,
and has no such error. So where the rounding would show, products come from forms, and the matrices only
precondition.
"""

from collections.abc import Callable, Sequence
from typing import Any, Final

import numpy as np
from dolfinx import fem

from ..arrays import Array
from ..errors import SolveError, warn
from ..model.description import applied
from ..parallel import largest, on_any_rank
from ..solvers.complex_systems import ComplexSolver
from ..solvers.linear import ROUGH_TOLERANCE
from ..solvers.petsc_options import TOLERANCE_SHARE
from ..solvers.products import in_parts
from ..solvers.systems import MARGIN, FormProducts, Products, SystemSolver
from ..spatial.discretisation import Discretisation
from ..spatial.forms import ResidualForm
from ..spatial.operators import Piece
from ..spatial.totals import conserved_by
from ..vectors import fill
from .terms import structure_of, symbols_at

# GMRES finds a slow mode on which the matrices are too large by up to this factor.
MOST_OVERESTIMATE = 1e10
# Turns a rate off both axes, where a growing mode or a resonance could meet it.
OFF_AXIS: Final = complex(np.exp(1j))
_EPSILON: Final = np.finfo(float).eps


def form_products_for_run(
    space: Discretisation, pieces: Sequence[Piece], shares: Array, accuracy: float
) -> FormProducts | None:
    """`form_products` at the slowest rate that the run shows.

    `shares` has a row for each piece, with its typical factor on u and on each memory term.
    """
    symbols = symbols_at(space, OFF_AXIS / space.end)
    is_known = space.has_mass and space.mass.is_constant
    mass_weight = abs(space.summands[1].scale * symbols[1]) if is_known else 0.0
    return form_products(space, pieces, shares @ symbols, mass_weight, accuracy)


def form_products(
    space: Discretisation,
    pieces: Sequence[Piece],
    weights: Any,
    mass_weight: float,
    accuracy: float,
    bound: Callable[[Array], float] = lambda _: np.inf,
) -> FormProducts | None:
    """The products with these pieces by their forms, or None if their matrices are good enough.

    Args:
        space: The problem.
        pieces: The terms of its operator.
        weights: Theirs, at the slowest rate that matters.
        mass_weight: That of `space.mass` in this sum, or 0 if it has none.
        accuracy: The relative error that rounding may cause.
        bound: From a false reaction to a bound on the change that it makes, if one is cheap to find.
    """
    diagonals = np.abs(weights)[:, None] * np.abs([piece.diagonal() for piece in pieces])
    diagonals[:, space.boundary.fixed] = 0
    # A false reaction does no harm while the mass term outweighs it.
    harmless = accuracy * mass_weight * space.mass.diagonal()
    suspects = [
        piece.form is not None and on_any_rank(space.comm, (_EPSILON * diagonal > harmless).any())
        for piece, diagonal in zip(pieces, diagonals, strict=True)
    ]
    diagonal = diagonals[suspects].sum(axis=0)
    if not any(suspects) or bound(_EPSILON * diagonal) <= accuracy:
        return None
    trial = _FalseReaction(space, pieces, weights, MARGIN * diagonal)
    # Rounding is seldom more than the last digit of the diagonal, well inside the margin.
    if trial.matrix_error * _EPSILON / MARGIN <= accuracy:
        return None
    products = [
        _by_form(space, piece) if is_suspect else piece.__matmul__
        for piece, is_suspect in zip(pieces, suspects, strict=True)
    ]
    overestimate = trial.overestimate(products)
    # A steady solve has checks of its own, and a nonlinear system without a mass may start out singular.
    if space.description.terms and (mass_weight or space.nonlinear is None):
        _warn_of_losses(space, overestimate, trial.exchange_error(products), accuracy)
    return FormProducts(products, trial.matrix_error, overestimate)


def warn_of_lost_rate(space: Discretisation) -> None:
    warn(
        f"{space.key('stiffness')}: the rates on this mesh are about 1e24 apart or more, so rounding may "
        "have changed the slowest"
    )


def _warn_of_losses(
    space: Discretisation, overestimate: float, exchange_error: float, accuracy: float
) -> None:
    key, error = space.key("stiffness"), overestimate * exchange_error
    if overestimate > MOST_OVERESTIMATE:
        warn_of_lost_rate(space)
    # Fast terms that cancel to nothing conserve a total, which the engines keep exactly.
    elif error > accuracy / TOLERANCE_SHARE and not len(conserved_by(space, [space.summands[0].operator])):
        warn(
            f"{key}: a slow rate is what is left when far faster terms cancel, so their rounding may change "
            f"the solution by up to {min(error, 1.0):.0e}; write an equation for the slow total itself"
        )


class _FalseReaction:
    """Trial solves with the sum of the matrices, to see how a reaction changes each field where that is 1.

    Attributes:
        matrix_error: The largest such change, up to 1.
    """

    def __init__(self, space: Discretisation, pieces: Sequence[Piece], weights: Any, reaction: Array) -> None:
        self._space, self._weights = space, weights
        self._constants = space.layout.indicators(space.layout.dofs)
        matrices, structure = [piece.matrix for piece in pieces], structure_of(space, pieces)
        self._solver = ComplexSolver(
            SystemSolver(
                matrices,
                space.boundary.fixed,
                space.dimension,
                structure,
                {},
                many_solves=True,
                margin=MARGIN,
            )
        )
        try:
            self._solver.set_weights(weights[None], np.copysign(np.abs(weights), weights.real))
            self._changes = [self._solved(reaction * constant) for constant in self._constants]
            self.matrix_error = min(self._sizes(self._changes).max(), 1.0)
        except SolveError:
            self._changes, self.matrix_error = [], 1.0

    def overestimate(self, products: Products) -> float:
        """How many times larger the matrices are on those changes than the true operator is."""
        if not self._changes:
            return 1.0
        images = (self._weights @ [in_parts(each, change) for each in products] for change in self._changes)
        returned = self._sizes([self._solved(image) for image in images])
        return max((self._sizes(self._changes) / np.maximum(returned, np.finfo(float).tiny)).max(), 1.0)

    def exchange_error(self, products: Products) -> float:
        """The change that the last digit of an exchange between fields makes. No form can avoid that."""
        if len(self._changes) < 2:
            return 0.0
        exchanges = (
            np.abs(self._weights) @ np.abs([each(constant) for each in products]) * constant
            for constant in self._constants
        )
        return _EPSILON / 2 * self._sizes([self._solved(exchange) for exchange in exchanges]).max()

    def _sizes(self, vectors: list[Any]) -> Array:
        """That of each field in its own vector."""
        pairs = zip(self._space.layout.dofs, vectors, strict=True)
        return np.array([largest(self._space.comm, vector[dofs]) for dofs, vector in pairs])

    def _solved(self, rhs: Any) -> Any:
        rows = rhs[None] + 0j
        rows[:, self._space.boundary.fixed] = 0
        return self._solver.solve(rows, ROUGH_TOLERANCE)[0]


def _by_form(space: Discretisation, piece: Piece) -> Callable[[Array], Array]:
    assert piece.form is not None
    operand = fem.Function(space.V)
    form = ResidualForm(applied(piece.form, operand), [operand], space.clock)

    def product(vectors: Array) -> Array:
        if vectors.ndim > 1:
            return np.array([product(vector) for vector in vectors]).reshape(vectors.shape)
        fill(operand, vectors)
        return form.vector() if piece.is_finite else np.zeros_like(vectors)

    return product
