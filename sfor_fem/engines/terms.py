"""The linear terms of an equation, as the engines see them: assembled matrices, each with a factor."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..formulas.clock import Amplitude
from ..parallel import on_any_rank
from ..solvers.methods import Structure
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


def symbols_at(space: Discretisation, rate: Any) -> Any:
    """The factor by which u and then each memory term multiplies exp(rate t). The rate may be an array."""
    rate = np.asarray(rate, dtype=complex)
    return np.array([np.ones_like(rate), *(term.kernel.symbol(rate) for term in space.description.terms)])


def structure_of(space: Discretisation, pieces: Sequence[Piece]) -> Structure:
    """Iterative solvers need a mass, or else one field whose diagonal is positive."""
    if not space.has_mass:
        diagonal = sum(piece.diagonal() for piece in pieces)
        if len(space.layout.dofs) > 1 or on_any_rank(space.comm, not np.all(diagonal > 0)):
            return Structure.INDEFINITE
    return Structure.SYMMETRIC if all(piece.symmetric for piece in pieces) else Structure.GENERAL
