"""Fractional derivatives in space, against closed forms and the stable law."""

import math

import numpy as np
import pytest
import ufl
from dolfinx import fem
from scipy.integrate import quad
from scipy.special import gamma

import sfor_fem as sf
from sfor_fem.meshes.boxes import graded_box
from sfor_fem.meshing import Domain
from sfor_fem.spatial.fractional_matrices import derivative_matrix, legendre_values

from ..problems import COMM
from .discretised import discretised

HALVINGS = 0.5 ** np.arange(24)
TOWARDS_ENDS = np.unique([-1, 1, *(HALVINGS - 1), *(1 - HALVINGS)])


def on(cuts, degree=6):
    domain = Domain(graded_box(COMM, [np.array(cuts, dtype=float)], ghosts=True))
    V = fem.functionspace(domain.mesh, ("Lagrange", degree))
    return domain, fem.Function(V), ufl.TestFunction(V), ufl.SpatialCoordinate(domain.mesh)[0]


def solved(F, u, bcs=None, initial_value=None, **options):
    equation = sf.Equation(F * ufl.dx, u, bcs=bcs or [sf.DirichletBC(0)], initial_value=initial_value)
    return sf.solve(equation, **options)


@pytest.mark.fails_without("spatial.fractional_matrices._LARGE", 1e300, case="graded-0.6")
@pytest.mark.fails_without("spatial.fractional_matrices._SHORTEST", 1e-3, case="even-0.6")
@pytest.mark.parametrize("order", [0.05, 0.6, 1, 1.0001, 1.4, 1.999, 2])
@pytest.mark.parametrize("cuts", [[0, 1, 2, 3], [0, 1e-9, 1e-4, 0.3, 0.301, 1.2, 2]], ids=["even", "graded"])
def test_the_matrix_differentiates_a_power_on_any_grading(cuts, order):
    nodes, count = np.array(cuts, dtype=float), 6
    points, weights = np.polynomial.legendre.leggauss(12)
    points, weights, widths = (points + 1) / 2, weights / 2, np.diff(nodes)
    cubic = (nodes[:-1, None] + widths[:, None] * points) ** 3 * weights @ legendre_values(points, count)
    found = (derivative_matrix(nodes, count, order, ("left",)) @ cubic.ravel()).reshape(-1, count)
    means = 6 / gamma(5 - order) * np.diff(nodes ** (4 - order)) / widths
    # The last cell has no flux through its end.
    np.testing.assert_allclose(found[:-1, 0], means[:-1], rtol=1e-8)


@pytest.mark.fails_without("spatial.fractional_matrices._NEAR_ONE", 0.1, case="1")
@pytest.mark.parametrize("order", [0.5, 1, 1.1, 1.5, 1.9])
def test_riesz_gives_the_mean_exit_time(order):
    domain, u, v, _ = on(TOWARDS_ENDS)
    solution = solved(
        (sf.Dt(u) - sf.riesz(u, fem.Constant(domain.mesh, float(order))) - 1) * v, u, end=60, tolerance=1e-8
    )
    points = np.array([0, 0.5, -0.9])
    exact = (1 - points**2) ** (order / 2) / gamma(1 + order)
    np.testing.assert_allclose(solution.at(points)[0], exact, atol=2e-6)


@pytest.mark.parametrize("operator", [sf.left_dx, sf.right_dx, sf.riesz])
def test_orders_near_two_approach_the_laplacian(operator):
    domain, u, v, x = on(TOWARDS_ENDS[::2])
    errors, gaps = [], [1e-2, 1e-3, 1e-4, 0]
    for gap in gaps:
        F = (sf.Dt(u, 0.5) - operator(u, fem.Constant(domain.mesh, 2.0 - gap))) * v
        solution = solved(F, u, initial_value=ufl.cos(np.pi * x / 2), end=0.1, tolerance=1e-9)
        z = np.pi**2 / 4 * math.sqrt(0.1)
        errors.append(abs(solution.at([0.3])[0, 0] - math.exp(z * z) * math.erfc(z) * math.cos(0.15 * np.pi)))
    assert errors[-1] < 1e-5 < errors[1] < 1e-3
    assert errors[0] / errors[1] == pytest.approx(10, rel=0.1)


@pytest.mark.fails_without("spatial.dense._EXTRA_DEGREES", 0, case="left")
@pytest.mark.ranks(2)
@pytest.mark.parametrize("side", ["left", "right"])
def test_a_factor_in_front_and_a_far_end_that_is_not_zero(side):
    _, u, v, x = on([0, 0.1, 0.45, 1], degree=3)
    operator, y = (sf.left_dx, x) if side == "left" else (sf.right_dx, 1 - x)
    F = (sf.Dt(u) - gamma(2.2) / 6 * (1 + y) * operator(u, 1.8) + (1 + y) * y**1.2) * v
    solution = solved(F, u, [sf.DirichletBC(y**3)], y**3, end=1, tolerance=1e-9)
    assert solution.at([0.5])[0, 0] == pytest.approx(0.125, abs=1e-6)


@pytest.mark.ranks(2)
def test_a_spreading_point_follows_the_stable_law():
    reach = 0.25 * 2.0 ** np.arange(-2, 13)
    domain, u, v, _ = on([*-reach[::-1], 0, *reach])
    F = (sf.Dt(u) - sf.riesz(u, 1.5)) * v
    solution = solved(F, u, initial_value=sf.delta(domain.mesh, 0), end=1, tolerance=1e-7)
    points = [0, 1, 3, 10]
    law = [quad(lambda k: math.exp(-(k**1.5)) / np.pi, 0, 40, weight="cos", wvar=x)[0] for x in points]
    np.testing.assert_allclose(solution.at(points)[0], law, atol=1e-6)


@pytest.mark.fails_without("spatial.boundary._SAMPLE_TIMES", (1.0,))
@pytest.mark.ranks(2)
def test_a_field_must_be_zero_where_its_derivative_starts():
    domain, u, v, x = on([0, 0.5, 1], degree=2)
    F = (sf.Dt(u) - sf.left_dx(u, 1.5)) * v
    for bcs in ([sf.DirichletBC(1)], [sf.DirichletBC(0, domain.facets("right"))]):
        with pytest.raises(sf.InputError, match="held at 0 on the left end"):
            solved(F, u, bcs, end=1, steps=2)
    t = fem.Constant(domain.mesh, 0.0)
    early = sf.DirichletBC(ufl.max_value(0.1 + x - t, 0))
    with pytest.raises(sf.InputError, match="held at 0 on the left end"):
        sf.solve(sf.Equation(F * ufl.dx, u, bcs=[early], time=t), end=1, steps=2)
    with pytest.raises(sf.InputError, match="'mixed' needs forms"):
        solved(F, u, end=1, steps=2, engine="mixed")
    with pytest.raises(sf.InputError, match="enter linearly"):
        solved((sf.Dt(u) - u * sf.riesz(u, 1.5)) * v, u, end=1, steps=2)
    with pytest.raises(sf.InputError, match="no other function"):
        solved((sf.Dt(u) - u * sf.riesz(u.copy(), 1.5)) * v, u, end=1, steps=2)
    with pytest.raises(sf.InputError, match="may hold no x"):
        sf.left_dx(x * u, 1.5)
    with pytest.raises(sf.InputError, match="PyNucleus"):
        sf.riesz(fem.Function(fem.functionspace(sf.box_mesh([[0, 1], [0, 1]], 2).mesh, ("Lagrange", 1))), 1.5)


@pytest.mark.fails_without("spatial.dense._NEARLY_SYMMETRIC", 0.0)
def test_riesz_has_a_symmetric_matrix_and_so_the_quick_solvers():
    _, u, v, _ = on(TOWARDS_ENDS[::4])
    equation = sf.Equation(-sf.riesz(u, 0.5) * v * ufl.dx, u, bcs=[sf.DirichletBC(0)])
    (stiffness,) = discretised(equation, in_time=False).operators
    assert stiffness.is_symmetric
