"""Newton's iteration, simplified and full, each rule on a problem that needs it."""

import numpy as np
import pytest
import ufl
from ufl import dx, grad, inner

import sfor_fem as sf
from sfor_fem.engines.condensed import CondensedEngine
from tests.engines.counting import calls_of
from tests.engines.test_slow_rates import unknown
from tests.model.test_newton import equation
from tests.problems import peak, rough, space


@pytest.mark.fails_without("solvers.anderson._DEPTH", 0)
@pytest.mark.fails_without("solvers.newton._MOST_SIMPLIFIED", 3)
def test_one_jacobian_serves_long_steps():
    wells = equation(lambda u: u - u**3, lambda _: 1e-3, initial_value=lambda x: (0.5 - x[0]) / 5)
    with calls_of(CondensedEngine, "full_update") as full_updates:
        solution = sf.solve(wells, end=30, steps=30, scheme="radau")
    assert not full_updates
    assert solution.statistics["newton_iterations"] < 170


@pytest.mark.fails_without("solvers.newton._LINEAR_TOLERANCE", 1e-11)
def test_linear_stages_are_solved_roughly():
    solution = sf.solve(rough(space(2, 48), 1.5), end=1, tolerance=1e-3, engine="condensed")
    assert solution.statistics["linear_iterations"] < 1000


@pytest.mark.fails_without("solvers.linear.ROUGH_TOLERANCE", 1e-11)
def test_nonlinear_stages_are_solved_roughly():
    solution = sf.solve(rough(space(2, 48), 1, nonlinear=ufl.sin), end=0.1, tolerance=1e-3)
    assert solution.statistics["linear_iterations"] < 1000


@pytest.mark.fails_without("solvers.complex_systems.DIRECT_PRECISION", 1.0)
def test_a_direct_solve_of_linear_stages_needs_no_second():
    with calls_of(CondensedEngine, "response") as solves:
        solution = sf.solve(rough(space(), 1), end=1, tolerance=1e-4, engine="condensed")
    assert len(solves) < 2.5 * solution.statistics["total_steps"]


@pytest.mark.fails_without("solvers.newton.NOISE_MARGIN", 0.0)
@pytest.mark.fails_without("solvers.newton.STALLED", np.inf)
@pytest.mark.fails_without("solvers.newton._ONLY_ROUNDING", 0.0)
@pytest.mark.parametrize("scheme", ["l1", "radau"])
def test_a_field_that_is_nothing_but_rounding_ends_the_iteration(scheme):
    w, test = unknown(space(1, 20, shape=(3,)))
    a, b, _ = w
    reactions = ufl.as_vector([-(a**2), -3 * b**2, a - 3 * b])
    F = (inner(sf.Dt(w) - reactions, test) + inner(grad(w), grad(test))) * dx
    equation = sf.Equation(F, w, initial_value=lambda x: np.outer([1, 1 / 3, 0], 1 + x[0]))
    solution = sf.solve(equation, end=1, steps=8, scheme=scheme)
    assert peak(solution.u.x.array[2::3]) < 1e-13


@pytest.mark.fails_without("solvers.full_newton._BALANCED", np.inf)
def test_a_root_is_left_although_the_jacobian_is_huge_there():
    # Torricelli's tank fills from almost empty to the level 1. The tanks beside it are there already.
    u, v = unknown(space(1, 4))
    F = (sf.Dt(u) + ufl.sqrt(abs(u)) - 1) * v * dx(scheme="vertex", degree=1)
    u.interpolate(lambda x: np.where(x[0] < 1, 1e-40, 1.0))
    solution = sf.solve(sf.Equation(F, u), end=1e9, steps=1, scheme="l1")
    assert peak(solution.u.x.array - 1) < 1e-6


@pytest.mark.fails_without("solvers.full_newton._Full._shrinks_the_update", lambda *_: False)
def test_a_faint_field_is_solved_beside_the_rounding_of_a_large_one():
    w, test = unknown(space(1, 40, shape=(2,)))
    F = (inner(sf.Dt(w), test) + inner(grad(w), grad(test)) + 1e42 * w[1] ** 3 * test[1]) * dx
    equation = sf.Equation(F, w, initial_value=lambda x: np.array([np.cos(x[0]), 1e-20 + 0 * x[0]]))
    solution = sf.solve(equation, end=1, steps=1, scheme="l1")
    # One step of Euler's method leaves y + 100 y³ = 1.
    assert peak(solution.u.x.array[1::2] * 1e20 - 0.2) < 1e-12
    assert solution.statistics["newton_iterations"] < 12
