"""Names a system that has no unique solution, before any step is taken."""

from collections.abc import Iterator

import numpy as np
from petsc4py import PETSc

from ..arrays import Array
from ..errors import InputError, SolveError
from ..model.description import label_of
from ..parallel import largest, on_any_rank
from ..solvers.combination import Combination
from ..solvers.linear import LinearSolver
from ..solvers.methods import pivoting
from ..solvers.products import Multiplier
from .cells import size_ratio
from .discretisation import Discretisation
from .forms import ResidualForm
from .operators import CANCELLED, PROBES, Piece

# Coefficients are read at this share of the run, where none is likely to be 0 by design.
_SOME_TIME = 0.382
# A nonlinear part is linearised this far from the start, relatively, where it may be degenerate.
_NUDGE = 0.01
# A regular system may look singular on a very long step, so shorter ones are tried too.
_INERTIAS = (1.0, 1e6, 1e12)
# Refinement changes the solution of a singular system by about its own size, each time.
_REFINEMENTS, _UNSETTLED = 3, 0.02
# A single field may be stepped by iterative solvers. Past this size, a factor could cost more than the run.
_LARGEST_FACTORED = 10_000
# With cells further apart in size, the rounding of the smallest decides what a factorisation finds.
_WIDEST_SIZE_RATIO = 1e8

# A matrix with its weight, and whether it belongs to a memory term.
Part = tuple[float, Piece, bool]


def require_regular(space: Discretisation) -> None:
    """A mass makes any system regular. Without one, a step's matrix is factored once."""
    if space.has_mass:
        return
    parts = list(_parts(space))
    space.clock.set(0.0)
    if not parts or not all(piece.is_finite for _, piece, _ in parts):
        return
    pieces, constants = [piece for _, piece, _ in parts], space.layout.indicators(space.floating.values())
    free = [leaf for leaf, row in zip(space.floating, constants, strict=True) if _ignores(pieces, space, row)]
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


def _parts(space: Discretisation) -> Iterator[Part]:
    time = _SOME_TIME * space.end
    symbols = [1.0, *(term.kernel.symbol(1 / space.end) for term in space.description.terms)]
    space.clock.set(time)
    for index, (scale, operator) in enumerate(space.summands):
        for weight, piece in space.assembler.at_present(operator):
            # A pulse is 0 at most times, and its matrix counts all the same.
            yield symbols[index] * scale * (weight or 1.0), piece, index > 0
    if space.nonlinear is not None:
        start = space.initial.value
        shares = np.random.default_rng(space.comm.rank).random(space.size)
        sizes = np.empty(space.size)
        for dofs in space.layout.dofs:
            sizes[dofs] = largest(space.comm, start[dofs]) or 1.0
        nudge, form = _NUDGE * shares * sizes, ResidualForm(-space.nonlinear, space.placeholders, space.clock)
        states = [start + nudge, *(symbol * nudge for symbol in symbols[1:])]
        form.set(time, {index: state[None] for index, state in enumerate(states)}, 0)
        yield from ((symbols[index], piece, index > 0) for index, piece in form.jacobians().items())


def _is_regular_on_some_step(space: Discretisation, parts: list[Part]) -> bool:
    combination = Combination([piece.matrix for _, piece, _ in parts], space.boundary.fixed)
    for inertia in _INERTIAS:
        weights = [weight * (inertia if is_memory else 1.0) for weight, _, is_memory in parts]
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
            if largest(space.comm, change) > _UNSETTLED * largest(space.comm, solution):
                return False
            solution += change
    except SolveError:
        return False
    return True


def _ignores(pieces: list[Piece], space: Discretisation, constant: Array) -> bool:
    """Whether every matrix takes this function to 0, though not others of the same field.

    Each row is judged by its own size, since a mass may show on the large cells alone.
    """
    rough = constant * np.random.default_rng(space.comm.rank).normal(size=(PROBES, space.size))
    images = np.abs([piece @ np.vstack([constant, rough]) for piece in pieces])
    images[:, :, space.boundary.fixed] = 0
    own, sizes = images[:, 0], images[:, 1:].max(axis=1)
    return on_any_rank(space.comm, sizes.any()) and not on_any_rank(
        space.comm, (own > CANCELLED * sizes).any()
    )
