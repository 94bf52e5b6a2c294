"""Each device of the step control, on a problem that is wrong, fails or is slow without it."""

import mpmath
import numpy as np
import pytest
import ufl
from dolfinx import fem

import sfor_fem as sf
from sfor_fem.control.settings import checked_settings
from sfor_fem.control.simulation import Simulation
from tests.problems import abscissae, peak, rough, space, symbols

from .odes import final, solved


def attempts(solution):
    return solution.statistics["total_steps"]


def test_a_jump_in_the_boundary_values_is_judged_by_the_size_that_it_leads_to():
    domain = sf.box_mesh([[0, 1]], 30).mesh
    domain.geometry.x[:, 0] **= 6
    V = fem.functionspace(domain, ("Lagrange", 5))
    problem = sf.Problem(V, 0.5, bcs=[sf.DirichletBC(1, lambda x: x[0] < 1e-30)])
    assert attempts(sf.solve(problem, end=1, save_at=16, tolerance=1e-3, engine="condensed")) < 45


def test_a_wave_has_few_rejections():
    solution = solved(lambda t, u: [sf.Dt(u, 2) + u], [1], end=100, tolerance=1e-7)
    assert final(solution) == pytest.approx([np.cos(100)], abs=1e-7)
    assert attempts(solution) < 1.2 * solution.steps


def test_steps_keep_pace_with_a_time_scale_that_grows_or_shrinks():
    assert attempts(sf.solve(rough(space(), 0.5), end=1, save_at=[0.01, 0.1, 1], tolerance=1e-10)) < 36
    assert attempts(solved(lambda t, u: [sf.Dt(u) - u**2 + u**3], [1e-3], end=2000, tolerance=1e-6)) < 50


@pytest.mark.parametrize("order", [0.6, 1.5])
def test_a_root_in_the_boundary_values(order):
    # Two cells have one free node. Its equation is (4 D^α u + 2 D^α g) h / 6 + (2 u − 2 g) / h = 0.
    V, rate = space(1, 2), 12 / np.pi**2
    t = symbols(V)[1]
    root = ufl.conditional(t > 0.5, (t - 0.5) ** fem.Constant(V.mesh, 0.2), 0)
    solution = sf.solve(sf.Problem(V, order, bcs=[sf.DirichletBC(root)], time=t), end=1.5, tolerance=1e-8)

    def transform(s):
        return mpmath.gamma(1.2) / s**1.2 * (rate - s**order / 2) / (rate + s**order)

    assert solution.at([np.pi / 2]).item() == pytest.approx(
        float(mpmath.invertlaplace(transform, 1)), abs=2e-8
    )
    assert attempts(solution) < 150


def test_the_first_step_does_not_damp_a_fast_oscillation():
    solution = solved(lambda t, u: [sf.Dt(u, 2) + 600**2 * (u - 1)], [1.05], end=1, tolerance=1e-2)
    assert final(solution) == pytest.approx([1 + 0.05 * np.cos(600)], abs=1e-2)


def beam():
    """u'' = −w_xx and w = u_xx, from sin x."""
    V = space(1, 20, 2, (2,))
    both, (v, z), x = fem.Function(V), ufl.TestFunctions(V), ufl.SpatialCoordinate(V.mesh)[0]
    u, w = both[0], both[1]
    F = (sf.Dt(u, 2) * v - w.dx(0) * v.dx(0) + w * z + u.dx(0) * z.dx(0)) * ufl.dx
    return sf.Equation(F, both, initial_value=ufl.as_vector([ufl.sin(x), 0]), bcs=[sf.DirichletBC(0)])


@pytest.mark.ranks(2)
def test_the_ringing_of_the_mesh_is_damped_and_measured():
    equation = beam()
    simulation = Simulation(
        equation, checked_settings({"end": 10, "tolerance": 1e-6}), np.array([10.0]), negligible=0.03
    )
    (output,) = simulation.outputs()
    exact = np.cos(10) * np.outer(np.sin(abscissae(equation.V)), [1, -1]).ravel()
    assert peak(output.values - exact[: len(output.values)]) < 5e-5
    assert 1e-3 < simulation.damped < 1e-2
    assert simulation.statistics()["total_steps"] < 100


def test_an_oscillation_that_is_not_negligible_is_followed():
    settings = checked_settings({"end": 0.2, "tolerance": 1e-4})
    simulation = Simulation(beam(), settings, np.array([0.2]), negligible=1e-3)
    list(simulation.outputs())
    assert simulation.damped == 0
    assert simulation.error_estimate < 1e-4
