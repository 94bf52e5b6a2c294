"""The ladder of linear solvers and Newton's iteration, each rule on a problem that needs it."""

import numpy as np
import pytest
import ufl
from ufl import dx, grad, inner

import sfor_fem as sf
from sfor_fem.solvers.complex_systems import ComplexSolver
from sfor_fem.solvers.methods import Structure
from sfor_fem.solvers.systems import SystemSolver
from sfor_fem.spatial.operators import FormPiece
from tests.engines.test_slow_rates import unknown
from tests.problems import peak, space, symbols


def heat_solver(dimension=2, cells=128):
    V = space(dimension, cells)
    _, _, u, v = symbols(V)
    pieces = [FormPiece(form * dx) for form in (u * v, inner(grad(u), grad(v)))]
    matrices, none = [piece.matrix for piece in pieces], np.empty(0, np.int32)
    rhs = np.random.default_rng(V.mesh.comm.rank).random(V.dofmap.index_map.size_local)
    return SystemSolver(matrices, none, dimension, Structure.SYMMETRIC, {}), pieces, rhs


def iterations_at(solver, rhs, inertia, turn=1.0):
    """Those of the last of a few solves with `turn * inertia * M + K`, and its solution."""
    complex_solver = ComplexSolver(solver)
    for _ in range(8):
        before, weights = solver.ladder.iterations, np.array([inertia, 1.0])
        if turn == 1:
            solver.set_weights(weights, inertia)
            solution = solver.solve(rhs)
        else:
            complex_solver.set_weights(np.array([[turn * inertia, 1.0]]), weights, inertia)
            (solution,) = complex_solver.solve(rhs[None] + 0j, 1e-11)
    return solver.ladder.iterations - before, solution


@pytest.mark.ranks(2)
@pytest.mark.parametrize("turn", [1.0, np.exp(1j)])
def test_one_ladder_climbs_renews_and_comes_down(turn):
    solver, (mass, stiffness), rhs = heat_solver()
    # Jacobi would need hundreds of iterations on the long steps, and a stale factor dozens.
    for inertia, least, most in [(1e6, 8, 30), (3.0, 1, 16), (0.03, 1, 16), (1e5, 3, 30), (1e7, 18, 30)]:
        count, solution = iterations_at(solver, rhs, inertia, turn)
        assert least <= count <= most
        images = [piece @ solution.real + 1j * (piece @ solution.imag) for piece in (mass, stiffness)]
        assert peak(turn * inertia * images[0] + images[1] - rhs) < 1e-7


def test_a_matrix_in_tiny_units_keeps_its_first_factor():
    solver, (mass, _), rhs = heat_solver(1, 16)
    solver.set_weights(np.array([1e-20, 0.0]))
    assert peak(1e-20 * (mass @ solver.solve(rhs)) - rhs) < 1e-13
    assert solver.ladder._rung == 0


def test_a_root_is_left_although_the_jacobian_is_huge_there():
    # Torricelli's tank fills from almost empty to the level 1. The tanks beside it are there already.
    u, v = unknown(space(1, 4))
    F = (sf.Dt(u) + ufl.sqrt(abs(u)) - 1) * v * dx(scheme="vertex", degree=1)
    u.interpolate(lambda x: np.where(x[0] < 1, 1e-40, 1.0))
    solution = sf.solve(sf.Equation(F, u), end=1e9, steps=1, scheme="l1")
    assert peak(solution.u.x.array - 1) < 1e-6


def test_a_faint_field_is_solved_beside_the_rounding_of_a_large_one():
    w, test = unknown(space(1, 40, shape=(2,)))
    F = (inner(sf.Dt(w), test) + inner(grad(w), grad(test)) + 1e42 * w[1] ** 3 * test[1]) * dx
    equation = sf.Equation(F, w, initial_value=lambda x: np.array([np.cos(x[0]), 1e-20 + 0 * x[0]]))
    solution = sf.solve(equation, end=1, steps=1, scheme="l1")
    # One step of Euler's method leaves y + 100 y³ = 1.
    assert peak(solution.u.x.array[1::2] * 1e20 - 0.2) < 1e-12
    assert solution.statistics["newton_iterations"] < 12
