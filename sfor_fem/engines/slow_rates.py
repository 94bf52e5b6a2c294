"""Keeps the digits of slow rates beside fast ones.

The rows of a stiffness matrix sum to 0 only up to their rounding, which acts as a reaction. That can outweigh
a slow decay, a weak Robin term or the leak through a clay layer. A form takes the gradient first, and has no
such error. So where the rounding would show, products come from forms, and the matrices only precondition.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from dolfinx import fem

from ..arrays import Array
from ..errors import SolveError, warn
from ..model.description import applied
from ..parallel import largest, on_any_rank
from ..solvers.systems import MARGIN, MOST_HIDDEN, ExactProducts, SystemSolver, times
from ..spatial.discretisation import Discretisation
from ..spatial.forms import ResidualForm
from ..spatial.operators import Piece
from ..spatial.totals import conserved_by
from ..vectors import fill
from .jacobians import structure_of

Products = Sequence[Callable[[Array], Array]]

# Turns a rate off both axes, where a growing mode or a resonance could meet it.
OFF_AXIS = complex(np.exp(1j))
_EPSILON = np.finfo(float).eps
# The order of magnitude of the blur is all that is needed.
_ROUGH = 1e-2
# The tolerance is this many times an engine's accuracy.
_NOTICEABLE = 10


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
    hidden = trial.hidden_factor(products)
    # A steady solve has checks of its own, and a nonlinear system without a mass may start out singular.
    if space.description.terms and (inertia or space.nonlinear is None):
        _warn_of_losses(space, hidden, trial.cancellation(products), accuracy)
    return ExactProducts(products, blur, hidden)


def _warn_of_losses(space: Discretisation, hidden: float, cancellation: float, accuracy: float) -> None:
    if hidden > MOST_HIDDEN:
        loss = "the rates on this mesh are more than 1e24 apart, so rounding may have changed the slowest"
    elif (error := hidden * cancellation) > _NOTICEABLE * accuracy and not _conserves_a_total(space):
        loss = (
            "a slow rate is what is left when far faster terms cancel, so their rounding may change the "
            f"solution by up to {min(error, 1.0):.0e}; write an equation for the slow total itself"
        )
    else:
        return
    warn(f"{space.key('stiffness')}: {loss}")


def _conserves_a_total(space: Discretisation) -> bool:
    """Then the fast terms cancel to nothing, and the engines keep that total exactly."""
    return bool(len(conserved_by(space, [space.summands[0].operator])))


class _Trial:
    """Solves once with the sum of the matrices, to see what a false reaction would do."""

    def __init__(self, space: Discretisation, pieces: Sequence[Piece], weights: Any) -> None:
        self._space, self._weights = space, weights
        structure = structure_of(space, pieces)
        matrices = [piece.matrix for piece in pieces]
        self._solver = SystemSolver(
            matrices, space.boundary.fixed, space.dimension, structure, {}, many_solves=True, margin=MARGIN
        )
        self._fields = list(zip(space.layout.dofs, space.layout.indicators(space.layout.dofs), strict=True))
        self._drifts: list[Any] = []

    def blur(self, reaction: Array) -> float:
        """The largest change that this reaction makes in a field whose value is 1."""
        weights = self._weights
        try:
            self._solver.prepare(weights[None], np.copysign(np.abs(weights), weights.real))
            self._drifts = [self._solved(reaction * constant) for _, constant in self._fields]
        except SolveError:
            return 1.0
        return min(self._sizes(self._drifts).max(), 1.0)

    def hidden_factor(self, products: Products) -> float:
        """How much smaller the true operator is on such a change than the matrices are."""
        if not self._drifts:
            return 1.0
        images = (
            self._weights @ np.array([times(each, drift) for each in products]) for drift in self._drifts
        )
        returned = self._sizes([self._solved(image) for image in images])
        return max((self._sizes(self._drifts) / np.maximum(returned, np.finfo(float).tiny)).max(), 1.0)

    def cancellation(self, products: Products) -> float:
        """The change that the last digit of an exchange between fields makes. No form can avoid that."""
        if len(self._drifts) < 2:
            return 0.0
        reactions = (
            np.abs(self._weights) @ np.abs([each(one) for each in products]) * one for _, one in self._fields
        )
        return _EPSILON / 2 * self._sizes([self._solved(reaction) for reaction in reactions]).max()

    def _sizes(self, vectors: list[Any]) -> Array:
        """That of each field in its own vector."""
        pairs = zip(self._fields, vectors, strict=True)
        return np.array([largest(self._space.comm, vector[dofs]) for (dofs, _), vector in pairs])

    def _solved(self, rhs: Any) -> Any:
        rows = rhs[None] + 0j
        rows[:, self._space.boundary.fixed] = 0
        return self._solver.solve_each(rows, _ROUGH)[0]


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
