"""Names a system that has no unique solution, before any step is taken."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from ..arrays import Array
from ..errors import InputError, SolveError
from ..model.description import label_of
from ..parallel import largest, on_any_rank
from ..solvers.combination import Combination
from ..solvers.linear import UNSETTLED, LinearSolver
from ..solvers.methods import pivoting
from ..solvers.products import Multiplier
from .cells import size_ratio
from .discretisation import Discretisation
from .forms import ResidualForm
from .operators import CANCELLED, Piece
from .timed import SOME_TIME

# A nonlinear part is linearised this far from the start, relatively, where it may be degenerate.
_NUDGE = 0.01
# A regular system may look singular on a very long step, so its memory terms also get these factors.
_INERTIAS = (1.0, 1e6, 1e12)
# Iterative refinement shows a singular system. One round may change little by chance.
_REFINEMENTS = 3
# A single field may be stepped by iterative solvers. Past this size, a factor could cost more than the run.
_LARGEST_FACTORED = 10_000
# With cells further apart in size, the rounding of the smallest decides what a factorisation finds.
_WIDEST_SIZE_RATIO = 1e8


class _Part(NamedTuple):
    """One summand of the matrix of a step."""

    weight: float
    piece: Piece
    has_memory: bool


def require_regular(space: Discretisation) -> None:
    """A mass makes any system regular. Without one, a step's matrix is factored once."""
    if space.has_mass:
        return
    parts = list(_parts(space))
    space.clock.set(0.0)
    if not parts or not all(part.piece.is_finite for part in parts):
        return
    constants = space.layout.indicators(space.floating.values())
    free = [leaf for leaf, row in zip(space.floating, constants, strict=True) if _ignores(parts, space, row)]
    may_iterate = len(space.layout.dofs) == 1 and space.description.order > 0
    is_costly = may_iterate and space.global_size > _LARGEST_FACTORED
    is_graded = size_ratio(space.V.mesh) > _WIDEST_SIZE_RATIO
    if not free and (is_costly or is_graded):
        return
    if not is_graded and _is_regular_on_some_step(space, parts):
        return
    cause = (
        "the equations leave a part of the solution free; look for a missing boundary condition, "
        "an equation that is given twice, or a pair of elements that is not stable"
    )
    if free:
        cause = (
            f"nothing fixes the level of {label_of(free[0].path)}, as for a pressure in a closed vessel; "
            "hold it at one point or on a boundary, or add a tiny multiple of it to its equation"
        )
    raise InputError(f"{space.key('stiffness')}: the system is singular: {cause}")


def _parts(space: Discretisation) -> Iterator[_Part]:
    """Of one step over the whole run."""
    time = SOME_TIME * space.end
    symbols = [1.0, *(term.kernel.symbol(1 / space.end) for term in space.description.terms)]
    space.clock.set(time)
    for index, (scale, operator) in enumerate(space.summands):
        for weight, piece in operator.at(time):
            # A pulse is 0 at most times, and its matrix counts all the same.
            yield _Part(symbols[index] * scale * (weight or 1.0), piece, index > 0)
    if space.nonlinear is not None:
        start = space.initial.value
        shares, scales = np.random.default_rng(space.comm.rank).random(space.size), space.layout.scales(start)
        nudge = _NUDGE * shares * np.where(scales > 0, scales, 1.0)
        form = ResidualForm(-space.nonlinear, space.placeholders, space.clock)
        states = [start + nudge, *(symbol * nudge for symbol in symbols[1:])]
        form.set(time, {index: state[None] for index, state in enumerate(states)}, 0)
        for index, piece in form.jacobians().items():
            yield _Part(symbols[index], piece, index > 0)


def _is_regular_on_some_step(space: Discretisation, parts: list[_Part]) -> bool:
    combination = Combination([part.piece.matrix for part in parts], space.boundary.fixed)
    for inertia in _INERTIAS:
        weights = [part.weight * (inertia if part.has_memory else 1.0) for part in parts]
        if _is_regular(space, combination.set_weights(weights)):
            return True
    return False


def _is_regular(space: Discretisation, matrix: PETSc.Mat) -> bool:
    rhs = np.random.default_rng(space.comm.rank).normal(size=space.size)
    rhs[space.boundary.fixed] = 0
    solver, multiply = LinearSolver(matrix, pivoting(matrix)), Multiplier(matrix)
    try:
        solution = solver.solve(rhs)
        for _ in range(_REFINEMENTS):
            change = solver.solve(rhs - multiply(matrix, solution))
            if largest(space.comm, change) > UNSETTLED * largest(space.comm, solution):
                return False
            solution += change
    except SolveError:
        return False
    return True


def _ignores(parts: list[_Part], space: Discretisation, constant: Array) -> bool:
    """Whether every matrix takes this function to 0, though not others of the same field.

    Each row is judged by its own size, since a mass may show on the large cells alone.
    """
    images, sizes = np.stack([part.piece.image_and_sizes(constant) for part in parts], axis=1)
    images[:, space.boundary.fixed] = sizes[:, space.boundary.fixed] = 0
    is_felt = on_any_rank(space.comm, (np.abs(images) > CANCELLED * sizes).any())
    return not is_felt and on_any_rank(space.comm, sizes.any())
