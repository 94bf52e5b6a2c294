"""Switches, kinks and narrow features that depend on the solution, against closed forms."""

import math

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from scipy.optimize import brentq

import sfor_fem as sf
from sfor_fem.formulas.tables import table_function
from tests.problems import COMM, abscissae, peak, space

from .odes import attempts, final, on, solved


@pytest.mark.parametrize("tolerance", [1e-6, 1e-9])
def test_a_latent_heat_is_not_skipped(tolerance):
    # u = exp(−t) reaches the band, takes 2001 times as long to cross it, and falls on.
    def residuals(t, u):
        return [(1 + 2000 * on(abs(u - 0.5) < 1e-4)) * sf.Dt(u) + u]

    delay = 2000 * math.log(0.5001 / 0.4999)
    solution = solved(residuals, [1], end=2, tolerance=tolerance)
    assert final(solution) == pytest.approx([math.exp(delay - 2)], abs=tolerance)
    assert attempts(solution) < 200


@pytest.mark.parametrize("engine", ["condensed", "mixed"])
def test_a_substrate_does_not_pass_the_pole_of_its_rate(engine):
    solution = solved(lambda t, s: [sf.Dt(s) + s / (1e-6 + s)], [1], end=3, tolerance=1e-3, engine=engine)
    assert final(solution) == pytest.approx([0], abs=1e-3)


@pytest.mark.fails_without("control.radau.judge._PROJECTED", 0, case="1")
@pytest.mark.parametrize("order", [0.3, 1, 1.6])
def test_a_field_that_starts_at_a_grazed_threshold(order):
    # sin t is above the level for only 0.03, between two stages.
    def residuals(t, u, w):
        return [sf.Dt(u) - ufl.cos(t), sf.Dt(w, order) - on(u > 0.9999)]

    opens = math.asin(0.9999)
    closes = math.pi - opens
    exact = ((3 - opens) ** order - (3 - closes) ** order) / math.gamma(1 + order)
    largest = max(exact, (closes - opens) ** order / math.gamma(1 + order))
    solution = solved(residuals, [0, 0], end=3, tolerance=1e-5)
    assert final(solution)[1] == pytest.approx(exact, abs=1e-5 * largest)


@pytest.mark.fails_without("control.radau.allowance.Allowance.fading", lambda *_: 1.0)
def test_a_switch_under_a_low_order():
    # u = t^α until the switch, which adds twice as much again from then on.
    def residuals(t, u):
        return [sf.Dt(u, 0.2) - math.gamma(1.2) * (1 + 2 * on(u > 0.4**0.2))]

    assert final(solved(residuals, [0], end=1, tolerance=1e-7)) == pytest.approx([1 + 2 * 0.6**0.2], rel=1e-7)


@pytest.mark.fails_without("control.radau.judge._NEAR_SHORTEST", 1e-9)
def test_a_tighter_run_still_crosses_a_switch():
    # u = exp(−t) is unstable, which takes a far tighter run. w is the time that it spends in a window.
    def residuals(t, u, w):
        return [sf.Dt(u) - u + 2 * ufl.exp(-t), sf.Dt(w) - on(abs(u - 0.5) < 1e-5)]

    u, w = final(solved(residuals, [1, 0], end=16, tolerance=1e-6))
    assert u == pytest.approx(math.exp(-16), abs=1e-6)
    assert w == pytest.approx(math.log(0.50001 / 0.49999), rel=1e-6)


def test_a_switch_in_a_field_without_a_derivative():
    def residuals(t, u, is_on, w):
        return [sf.Dt(u) + u, is_on - on(u < 0.3), sf.Dt(w) - is_on]

    solution = solved(residuals, [1, 0, 0], end=2, tolerance=1e-6)
    assert final(solution)[1:] == pytest.approx([1, 2 + math.log(0.3)], rel=1e-6)


@pytest.mark.fails_without("control.radau.features._SMOOTH_EXCESS", 1e99)
def test_a_narrow_peak_in_a_table_of_the_solution():
    keys, values = np.array([-1, 0.6, 0.6001, 0.6002, 2]), np.array([0, 1.6, 1001.6001, 1.6002, 3])
    table = table_function("rate", keys, values, linear=True)
    solution = solved(lambda t, u, w: [sf.Dt(u) - 1, sf.Dt(w) - table(u)], [0, 0], end=1, tolerance=1e-6)
    assert final(solution)[1] == pytest.approx(1.6, rel=1e-6)


@pytest.mark.fails_without("control.radau.features._ZOOMS", 1, case="ds")
@pytest.mark.fails_without("control.radau.features._PARTS", 2, case="ds")
@pytest.mark.ranks(2)
@pytest.mark.parametrize("place", ["dx", "ds"])
def test_a_window_in_a_diffusing_field(place):
    """u = exp(−λ t) cos x on the nodes, and the total of w adds up the time that each point spends in it."""
    V = space(1, 4, 1, (2,))
    both, (v, z) = fem.Function(V), ufl.TestFunctions(V)
    u, w, h = both[0], both[1], np.pi / 4
    measure = ufl.Measure(place, metadata={"quadrature_degree": 1})
    F = (sf.Dt(u) * v + u.dx(0) * v.dx(0) + sf.Dt(w) * z) * ufl.dx - on(abs(u - 0.3) < 1e-3) * z * measure
    both.x.array[::2] = np.cos(abscissae(V))
    found = sf.solve(sf.Equation(F, both), end=2, tolerance=1e-5).u
    stay = math.log(0.301 / 0.299) * h**2 * (2 + math.cos(h)) / (6 * (1 - math.cos(h)))
    total = COMM.allreduce(fem.assemble_scalar(fem.form(found[1] * ufl.dx)))
    assert total == pytest.approx(2 * h * stay if place == "dx" else stay, rel=3e-5)


def test_a_switch_on_interior_facets_is_met_without_bounds():
    V = fem.functionspace(
        mesh.create_unit_interval(COMM, 2, ghost_mode=mesh.GhostMode.shared_facet), ("DG", 0)
    )
    u, v = fem.Function(V), ufl.TestFunction(V)
    F = (sf.Dt(u) - 1) * v * ufl.dx - on(ufl.avg(u) > 0.37) * ufl.avg(v) * ufl.dS
    assert peak(sf.solve(sf.Equation(F, u), end=1, tolerance=1e-6).u.x.array - 1.63) < 1e-6


def test_a_smooth_term_takes_no_more_steps_than_its_polynomial():
    def steps(restoring):
        return attempts(solved(lambda t, u: [sf.Dt(u, 2) + restoring(u)], [1], end=20, tolerance=1e-8))

    assert steps(ufl.sin) <= 1.1 * steps(lambda u: u - u**3 / 6 + u**5 / 120 - u**7 / 5040)


def test_a_stepper_takes_the_steps_across_a_switch_again():
    V = space(1, 2)
    problem = sf.Problem(V, 1, initial_value=1, nonlinear=lambda u: -u * (1 - 0.9 * on(u < 0.5)))
    for step in sf.Stepper(problem, end=2, tolerance=1e-5, scheme="radau"):
        exact = max(math.exp(-step.t), 0.5 * math.exp(-0.1 * (step.t - math.log(2))) * (step.t > math.log(2)))
        assert peak(step.u.x.array - exact) < 1e-5


@pytest.mark.fails_without("control.radau.endings._BRIEF", math.inf)
def test_passing_a_band_again_and_again_is_no_sticking():
    # The heat, u plus 0.4 beyond the band, is sin t.
    def residuals(t, u):
        return [(1 + 2000 * on(abs(u - 0.5) < 1e-4)) * sf.Dt(u) - ufl.cos(t)]

    assert final(solved(residuals, [0], end=16, tolerance=1e-3)) == pytest.approx([math.sin(16)], abs=6e-4)


@pytest.mark.fails_without("control.radau.endings._FAILURES", math.inf)
def test_sticking_at_a_switch_fails_soon_and_the_smooth_form_works():
    with pytest.raises(sf.SolveError, match=r"sticks at a switch .* tanh") as failure:
        solved(lambda t, u: [sf.Dt(u) + u - 3 * on(u < 1)], [0], end=10, tolerance=1e-4)
    assert failure.value.time == pytest.approx(math.log(1.5), rel=0.02)

    def rate(u, tanh):
        return 3 * (1 + tanh((1 - u) / 1e-4)) / 2 - u

    solution = solved(lambda t, u: [sf.Dt(u) - rate(u, ufl.tanh)], [0], end=10, tolerance=1e-6)
    assert final(solution) == pytest.approx([brentq(rate, 0, 2, math.tanh)], abs=1e-6)


def test_sticking_where_the_steps_collapse_names_the_smooth_form_too():
    with pytest.raises(sf.SolveError, match=r"past t = 1 .* tanh\(a/w\) for sign"):
        solved(lambda t, u: [sf.Dt(u) + ufl.sign(u)], [1], end=3, tolerance=1e-6)
