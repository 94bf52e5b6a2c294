"""Totals last over times at which the rounding of the stiffness far outweighs the mass."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from ufl import dx, grad, inner

import sfor_fem as sf

from ..problems import abscissae, left_half, norm, peak, space

RUNS = [
    {"steps": 30, "scheme": "l1"},
    {"steps": 30, "scheme": "alikhanov"},
    {"steps": 12, "scheme": "radau"},
    {"tolerance": 1e-5},
]
ENGINES = ["mixed", "condensed", "krylov"]


def total(u):
    """Of all components, by the trapezoid rule, which is exact for linear elements."""
    V, count = u.function_space, u.x.index_map.size_local
    at_ends = np.isclose(np.cos(abscissae(V)[:count]) ** 2, 1, rtol=0, atol=1e-12)
    values = u.x.array.reshape(-1, u.x.block_size)[:count].sum(axis=1)
    return V.mesh.comm.allreduce(values @ np.where(at_ends, 0.5, 1.0))


def loss(F, u, end, engine):
    solutions = (sf.solve(sf.Equation(F, u), end=end, engine=engine, **run) for run in RUNS)
    return max(abs(total(solution.u) / total(u) - 1) for solution in solutions)


def half_full():
    u = fem.Function(space(1, 100))
    u.interpolate(left_half)
    return u, ufl.TestFunction(u.function_space)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(("order", "end"), [(1.8, 1e7), (1, 1e14)])
def test_insulated_bar(order, end, engine):
    u, v = half_full()
    assert loss((sf.Dt(u, order) * v + inner(grad(u), grad(v))) * dx, u, end, engine) < 1e-9


@pytest.mark.parametrize("engine", ENGINES[1:])
def test_advection_against_a_wall(engine):
    u, v = half_full()
    assert loss((sf.Dt(u) * v + (u.dx(0) - u) * v.dx(0)) * dx, u, 1e13, engine) < 1e-12


def test_nonlinear_diffusion():
    u, v = half_full()
    assert loss((sf.Dt(u) * v + (1 + u**2) * inner(grad(u), grad(v))) * dx, u, 1e13, "condensed") < 1e-12


@pytest.mark.ranks(2)
@pytest.mark.parametrize("engine", ENGINES[1:])
def test_two_species_that_turn_into_each_other(engine):
    w = fem.Function(space(1, 100, shape=(2,)))
    w.interpolate(lambda x: np.array([left_half(x), 0 * x[0]]))
    test = ufl.TestFunction(w.function_space)
    F = (inner(sf.Dt(w), test) + inner(grad(w), grad(test)) + (w[0] - 2 * w[1]) * (test[0] - test[1])) * dx
    assert loss(F, w, 1e13, engine) < 1e-12


@pytest.mark.parametrize(("end", "least_iterations"), [(1e3, 40), (1e13, 1)])
def test_the_mean_is_kept_in_a_plane(end, least_iterations):
    problem = sf.Problem(space(2, 40), 1, initial_value=lambda x: x[0])
    solution = sf.solve(problem, end=end, steps=12, scheme="l1", engine="condensed")
    assert solution.statistics["linear_iterations"] >= least_iterations
    assert peak(solution.u.x.array - np.pi / 2) < 1e-12


def test_rough_iterative_solves_keep_the_mean():
    problem = sf.Problem(space(2, 48), 1, initial_value=lambda x: np.abs(x[0] - np.pi / 4))
    solution = sf.solve(problem, end=1, tolerance=1e-2, engine="condensed")
    mean = norm(ufl.sqrt(solution.u), problem.V) ** 2 / np.pi**2
    assert mean == pytest.approx(5 * np.pi / 16, abs=1e-12)


@pytest.mark.fails_without("engines.conservation._SLIGHT", 1e300)
def test_a_total_is_mended_along_the_steady_state():
    w = fem.Function(space(1, 100, shape=(2,)))
    w.interpolate(lambda x: np.array([left_half(x), 0 * x[0]]))
    test, (x,) = ufl.TestFunction(w.function_space), ufl.SpatialCoordinate(w.function_space.mesh)
    exchange = (w[0] - (2 + x) * w[1]) * (test[0] - test[1])
    equation = sf.Equation((inner(sf.Dt(w), test) + inner(grad(w), grad(test)) + exchange) * dx, w)
    soon, late = (
        sf.solve(equation, end=end, steps=20, scheme="l1", engine="condensed") for end in (1e3, 1e15)
    )
    assert peak(late.u.x.array - soon.u.x.array) < 1e-10


def test_a_field_that_is_zero_gets_none_of_the_mending():
    w = fem.Function(space(1, 80, 7, shape=(3,)))
    test = ufl.TestFunction(w.function_space)
    F = (inner(sf.Dt(w), test) + inner(grad(w), grad(test)) - test[0]) * dx
    solution = sf.solve(sf.Equation(F, w), end=1, steps=1, scheme="radau", engine="condensed")
    assert peak(solution.u.x.array.reshape(-1, 3) - [1, 0, 0]) < 1e-12


def test_a_flow_that_has_come_to_rest_is_not_taken_for_growth():
    u, v = half_full()
    equation = sf.Equation((sf.Dt(u) * v + (u.dx(0) - u) * v.dx(0)) * dx, u)
    solution = sf.solve(equation, end=1e3, steps=40, scheme="l1", engine="condensed")
    assert total(solution.u) == pytest.approx(total(u), rel=1e-12)
