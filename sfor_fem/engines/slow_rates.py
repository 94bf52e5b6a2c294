"""Keeps the digits of slow rates beside fast ones.

The rows of a stiffness matrix sum to 0 only up to their rounding, which acts as a reaction. That can outweigh
a slow decay, a weak Robin term or the leak through a clay layer. A form takes the gradient first, and has no
such error. So where the rounding would show, products come from forms, and the matrices only precondition.
"""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from dolfinx import fem

from ..arrays import Array
from ..errors import SolveError
from ..model.description import applied
from ..parallel import largest, on_any_rank
from ..solvers.systems import MARGIN, ExactProducts, SystemSolver, times
from ..spatial.discretisation import Discretisation
from ..spatial.forms import ResidualForm
from ..spatial.operators import Piece
from ..vectors import fill
from .jacobians import structure_of

# Turns a rate off both axes, where a growing mode or a resonance could meet it.
OFF_AXIS = complex(np.exp(1j))
_EPSILON = np.finfo(float).eps
# The order of magnitude of the blur is all that is needed.
_ROUGH = 1e-2
# GMRES finds a slow mode that the preconditioner hides by up to this factor.
_MOST_HIDDEN = 1e10


def symbols_at(space: Discretisation, rate: Any) -> Any:
    """The factor by which u and then each memory term multiplies exp(rate t). The rate may be an array."""
    rate = np.asarray(rate, dtype=complex)
    return np.array([np.ones_like(rate), *(term.kernel.symbol(rate) for term in space.description.terms)])


def exact_products_of(
    space: Discretisation, pieces: Sequence[Piece], shares: Array, accuracy: float
) -> ExactProducts | None:
    """`shares` has a row for each piece, with its typical factor on u and on each memory term."""
    symbols = symbols_at(space, OFF_AXIS / space.end)
    is_known = space.has_mass and space.mass.is_constant
    inertia = abs(space.summands[1].scale * symbols[1]) if is_known else 0.0
    return exact_products(space, pieces, shares @ symbols, inertia, accuracy)


def exact_products(
    space: Discretisation,
    pieces: Sequence[Piece],
    weights: Any,
    inertia: float,
    accuracy: float,
    bound: Callable[[Array], float] = lambda _: np.inf,
) -> ExactProducts | None:
    """None if the matrices of these pieces are good enough.

    Args:
        space: The problem.
        pieces: The terms of its operator.
        weights: Theirs, at the slowest rate that matters.
        inertia: The weight that `space.mass` has in that sum, or 0 if it has none.
        accuracy: The relative error that rounding may cause.
        bound: From a false reaction to a bound on what it does, where that is cheaper than a trial.
    """
    diagonals = np.abs(
        [weight * piece.matrix.getDiagonal().array for weight, piece in zip(weights, pieces, strict=True)]
    )
    diagonals[:, space.boundary.fixed] = 0
    bearable = accuracy * inertia * space.mass.diagonal()
    suspects = [
        piece.form is not None and on_any_rank(space.comm, (_EPSILON * diagonal > bearable).any())
        for piece, diagonal in zip(pieces, diagonals, strict=True)
    ]
    diagonal = diagonals[suspects].sum(axis=0)
    if not any(suspects) or bound(_EPSILON * diagonal) <= accuracy:
        return None
    trial = _Trial(space, pieces, weights)
    blur = trial.blur(MARGIN * diagonal)
    # Rounding is seldom more than one digit of the diagonal, well inside the margin.
    if blur * _EPSILON / MARGIN <= accuracy:
        return None
    products = [
        _by_form(space, piece) if is_suspect else piece.__matmul__
        for piece, is_suspect in zip(pieces, suspects, strict=True)
    ]
    hides_a_mode = trial.hides_a_mode(products)
    if hides_a_mode and inertia:
        warnings.warn(
            f"{space.key('stiffness')}: the rates on this mesh are more than 1e24 apart, "
            "so rounding may have changed the slow part of the solution",
            stacklevel=2,
        )
    return ExactProducts(products, blur, hides_a_mode)


class _Trial:
    """Solves once with the sum of the matrices, to see what a false reaction would do."""

    def __init__(self, space: Discretisation, pieces: Sequence[Piece], weights: Any) -> None:
        self._space, self._weights = space, weights
        structure = structure_of(space, pieces)
        matrices = [piece.matrix for piece in pieces]
        self._solver = SystemSolver(
            matrices, space.boundary.fixed, space.dimension, structure, {}, many_solves=True, margin=MARGIN
        )
        self._drifts: list[tuple[Any, Any]] = []

    def blur(self, reaction: Array) -> float:
        """The largest change that this reaction makes in a field whose value is 1."""
        space, weights = self._space, self._weights
        try:
            self._solver.prepare(weights[None], np.copysign(np.abs(weights), weights.real))
            for dofs, indicator in zip(
                space.layout.dofs, space.layout.indicators(space.layout.dofs), strict=True
            ):
                self._drifts.append((dofs, self._solved(reaction * indicator)))
        except SolveError:
            return 1.0
        return min(max(largest(space.comm, drift[dofs]) for dofs, drift in self._drifts), 1.0)

    def hides_a_mode(self, products: Sequence[Callable[[Array], Array]]) -> bool:
        """Whether the true operator, preconditioned by the matrices, all but vanishes on such a change."""
        comm = self._space.comm
        for dofs, drift in self._drifts:
            image = self._weights @ np.array([times(product, drift) for product in products])
            image[self._space.boundary.fixed] = 0
            if _MOST_HIDDEN * largest(comm, self._solved(image)[dofs]) < largest(comm, drift[dofs]):
                return True
        return False

    def _solved(self, rhs: Any) -> Any:
        return self._solver.solve_each(rhs[None] + 0j, _ROUGH)[0]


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
