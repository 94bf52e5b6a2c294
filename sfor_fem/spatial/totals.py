"""Finds the totals that an equation conserves, such as the heat in an insulated body.

A total belongs to a test function that is constant in each field, and that all but the memory terms vanish
on. The matrices show this only up to their rounding, which would hide a slow reaction beside diffusion. So
they only suggest a total, and the forms without the gradients of the test function decide.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import ufl
import ufl.classes as nodes
from ufl.algorithms import expand_derivatives
from ufl.algorithms.map_integrands import map_integrands
from ufl.corealg.traversal import unique_pre_traversal

from ..arrays import Array
from ..model.components import leaves_in, leaves_of
from ..model.linearity import rewritten, zero_like
from ..parallel import largest, summed
from .discretisation import Discretisation
from .operators import CANCELLED, PROBES, Operator, Piece


def conserved_by(space: Discretisation, operators: Sequence[Operator]) -> Array:
    """The constant test functions, a row each, that these operators and the nonlinear part vanish on."""
    if not space.floating:
        return np.empty((0, space.size))
    reassembled = [space.nonlinear, *(summand.operator.moving for summand in space.summands)]
    test, leaves, candidates = ufl.TestFunction(space.V), leaves_of(space.V), dict(space.floating)
    for form in (form for form in reassembled if form is not None):
        for leaf in leaves_in(on_constants(form), {test}, leaves)[test]:
            candidates.pop(leaf, None)
    constants = space.layout.indicators(candidates.values())
    if not len(_cancelling(space, constants, operators)):
        return constants[:0]
    plain = [space.assembler.operator(each.key, on_constants(each.form)) for each in operators]
    return _cancelling(space, constants, plain) @ constants


def on_constants(form: ufl.Form) -> ufl.Form:
    """The form as it acts on test functions that are constant in space."""

    def is_test_gradient(node: Any) -> bool:
        return isinstance(node, nodes.Grad) and node.ufl_operands[0] == form.arguments()[0]

    def reduced(integrand: Any) -> Any:
        gradients = filter(is_test_gradient, unique_pre_traversal(integrand))
        return rewritten(integrand, {gradient: zero_like(gradient) for gradient in gradients})

    return map_integrands(reduced, expand_derivatives(form))


def _cancelling(space: Discretisation, constants: Array, operators: Sequence[Operator]) -> Array:
    """The weights with which these test functions make every matrix vanish. Single ones are kept apart."""
    comm, count = space.comm, len(constants)
    pieces = [piece for operator in operators for piece in operator.pieces]
    if not count or not pieces:
        return np.eye(count)
    sums, sizes = np.concatenate([_column_sums(space, piece, constants) for piece in pieces], axis=2)

    def vanishes(weights: Array) -> bool:
        return not largest(comm, np.abs(weights @ sums) > CANCELLED * (np.abs(weights) @ sizes))

    is_single = np.array([*map(vanishes, np.eye(count))])
    combinations, others = [], np.flatnonzero(~is_single)
    if len(others) > 1:
        scales = np.array([largest(comm, sizes[index]) for index in others])[:, None]
        columns = (sizes[others] / scales).sum(axis=0)
        scaled = sums[others] / scales / np.where(columns > 0, columns, 1.0)
        own = np.linalg.qr(np.vstack([scaled.T, np.zeros((len(others),) * 2)]), mode="r")
        for vector in np.linalg.svd(np.vstack(comm.allgather(own)))[2]:
            weights = np.zeros(count)
            weights[others] = np.where(np.abs(vector) > CANCELLED, vector, 0.0) / scales[:, 0]
            # Every rank must take the same digits.
            weights = summed(comm, weights * (comm.rank == 0))
            combinations += [weights / np.abs(weights).max()] if vanishes(weights) else []
    return np.array([*np.eye(count)[is_single], *combinations]).reshape(-1, count)


def _column_sums(space: Discretisation, piece: Piece, constants: Array) -> Array:
    """For each test function, its product with the matrix, and the size of the terms in that."""
    probes = np.random.default_rng(space.comm.rank).normal(size=(PROBES, space.size))
    sizes = [np.abs(piece.transposed_times(probes * constant)).max(axis=0) for constant in constants]
    return np.array([piece.transposed_times(constants), sizes])
