"""Finds the totals that an equation conserves, such as the heat in an insulated body.

A total belongs to a test function that is constant in each field, and that all but the memory terms vanish
on. The matrices show this only up to their rounding, which would hide a slow reaction beside diffusion. So
they only suggest a total, and the forms without the gradients of the test function decide.
"""

from collections.abc import Iterator, Sequence
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
import ufl.classes as nodes
from ufl.algorithms import expand_derivatives
from ufl.algorithms.map_integrands import map_integrands
from ufl.corealg.traversal import unique_pre_traversal

from ..arrays import Array, Indices
from ..model.components import leaves_in, leaves_of
from ..model.linearity import rewritten, zero_like
from ..parallel import largest, on_root
from .discretisation import Discretisation
from .operators import CANCELLED, Operator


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
    # For each test function, its products with all the matrices in one row, and the sizes of their terms.
    pairs = [
        np.hstack([piece.image_and_sizes(row, transposed=True) for piece in pieces]) for row in constants
    ]
    sums, sizes = np.swapaxes(pairs, 0, 1)

    def vanishes(weights: Array) -> bool:
        return not largest(comm, np.abs(weights @ sums) > CANCELLED * (np.abs(weights) @ sizes))

    is_single = np.array([*map(vanishes, np.eye(count))])
    combinations = filter(vanishes, _least_combinations(comm, sums, sizes, np.flatnonzero(~is_single)))
    return np.array([*np.eye(count)[is_single], *combinations]).reshape(-1, count)


def _least_combinations(comm: MPI.Comm, sums: Array, sizes: Array, among: Indices) -> Iterator[Array]:
    """The singular vectors of these rows of `sums`, as weights of all rows. Any that cancel are there."""
    if len(among) < 2:
        return
    # Equations and cells may be in very different units, so rows and columns are scaled alike.
    row_sizes = np.array([largest(comm, sizes[index]) for index in among])[:, None]
    column_sizes = (sizes[among] / row_sizes).sum(axis=0)
    scaled = sums[among] / row_sizes / np.where(column_sizes > 0, column_sizes, 1.0)
    # Each rank reduces its columns to a triangle. The zeros keep that square on a rank that has few.
    triangle = np.linalg.qr(np.vstack([scaled.T, np.zeros((len(among), len(among)))]), mode="r")
    triangles = np.vstack(comm.allgather(triangle))
    for vector in on_root(comm, lambda: np.linalg.svd(triangles)[2]):
        weights = np.zeros(len(sums))
        weights[among] = np.where(np.abs(vector) > CANCELLED, vector, 0.0) / row_sizes[:, 0]
        yield weights / np.abs(weights).max()
