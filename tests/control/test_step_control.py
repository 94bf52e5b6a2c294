"""Each device of the step control, on a problem that is wrong, fails or is slow without it."""

import math

import mpmath
import numpy as np
import pytest
import ufl
from dolfinx import fem
from scipy.special import ellipj

import sfor_fem as sf
from sfor_fem.control.radau.steps import RadauSteps
from sfor_fem.control.settings import checked_settings
from sfor_fem.control.simulation import Simulation
from tests.problems import abscissae, peak, rough, space, symbols

from .odes import attempts, equation, final, on, solved


@pytest.mark.fails_without("control.radau.first_look._FIRST_SHARE", 1, case="logistic")
@pytest.mark.fails_without("control.radau.first_look._GROWTH", 1e9, case="logistic")
@pytest.mark.parametrize("reaction", [None, lambda u: 30 * u * (1 - u)], ids=["linear", "logistic"])
def test_a_jump_in_the_boundary_values_is_judged_by_the_size_that_it_leads_to(reaction):
    domain = sf.box_mesh([[0, 1]], 30).mesh
    domain.geometry.x[:, 0] **= 6
    V = fem.functionspace(domain, ("Lagrange", 5))
    problem = sf.Problem(V, 0.5, bcs=[sf.DirichletBC(1, lambda x: x[0] < 1e-30)], nonlinear=reaction)
    assert attempts(sf.solve(problem, end=1, tolerance=1e-3, engine="condensed")) < 45


@pytest.mark.fails_without("control.radau.controller._SAFETY", 1)
def test_a_wave_has_few_rejections():
    solution = solved(lambda t, u: [sf.Dt(u, 2) + u], [1], end=100, tolerance=1e-7)
    assert final(solution) == pytest.approx([np.cos(100)], abs=1e-7)
    assert attempts(solution) < 1.2 * solution.steps


def test_steps_keep_pace_with_a_time_scale_that_grows_or_shrinks():
    assert attempts(sf.solve(rough(space(), 0.5), end=1, save_at=[0.01, 0.1, 1], tolerance=1e-10)) < 36
    assert attempts(solved(lambda t, u: [sf.Dt(u) - u**2 + u**3], [1e-3], end=2000, tolerance=1e-6)) < 50


@pytest.mark.fails_without("control.radau.step_control._SOON", 0, case="1.5")
@pytest.mark.fails_without(
    "control.radau.truncation._beyond_held", lambda engine, omitted, change: omitted, case="1.5"
)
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


def swing(amplitude, time):
    """The angle of a pendulum of frequency 1 that is let go at this one."""
    modulus = math.sin(amplitude / 2)
    _, cn, dn, _ = ellipj(time, modulus**2)
    return 2 * math.asin(modulus * cn / dn)


@pytest.mark.fails_without("control.radau.step_control._MOST_PERIODS", 1)
def test_nor_does_it_damp_one_whose_frequency_has_no_bound():
    solution = solved(lambda t, u: [sf.Dt(u, 2) + 600**2 * ufl.sin(u - 1)], [1.02], end=1, tolerance=1e-2)
    assert final(solution) == pytest.approx([1 + swing(0.02, 600)], abs=1e-2)


@pytest.mark.fails_without("control.radau.growth.Growth._is_stable", lambda *_: False)
@pytest.mark.fails_without("control.radau.step_control._LIFETIMES", math.inf)
def test_the_first_step_is_long_where_nothing_can_oscillate_or_grow():
    assert attempts(solved(lambda t, u: [sf.Dt(u, 0.5) + u**3], [1], end=1, tolerance=1e-3)) < 9
    assert attempts(solved(lambda t, u: [sf.Dt(u, 0.1) + u], [1], end=1, tolerance=1e-3)) < 12


@pytest.mark.fails_without("control.radau.growth._FASTEST_INSTABILITY", 0)
def test_a_low_order_is_not_taken_for_an_instability_at_every_length():
    def residuals(t, u, w):
        return [sf.Dt(u, 0.02) + u - w, sf.Dt(w, 0.02) + w]

    assert attempts(solved(residuals, [1, 1], end=1, tolerance=1e-3)) < 60


@pytest.mark.fails_without(
    "control.radau.steps.RadauSteps._extrapolated",
    lambda steps, span: 0 * steps.recurrence.increments + steps.recurrence.coasting,
)
@pytest.mark.fails_without("control.radau.adaptive._ACCURACY_SHARE", 10)
@pytest.mark.fails_without("control.radau.adaptive.STAGES", ((0.0, 3),))
def test_a_pendulum_near_its_top_takes_one_run_of_long_steps():
    solution = solved(lambda t, u: [sf.Dt(u, 2) + ufl.sin(u)], [3], end=20, tolerance=1e-6)
    assert final(solution) == pytest.approx([swing(3, 20)], abs=3e-6)
    assert attempts(solution) < 100
    assert solution.statistics["newton_iterations"] < 360


@pytest.mark.fails_without("control.radau.allowance._END_SHARE", 40, case="slow")
@pytest.mark.fails_without("control.radau.allowance._WAVE_SHARE", 4, case="wave")
@pytest.mark.fails_without("control.radau.allowance._LASTING", 0, case="wave")
@pytest.mark.parametrize(("order", "times"), [(0.1, [1, 10, 100]), (1.9, [0.5, 1])], ids=["slow", "wave"])
def test_an_ordinary_problem_takes_one_run(order, times):
    solution = sf.solve(rough(space(1, 48), order), end=times[-1], save_at=times, tolerance=1e-6)
    assert attempts(solution) < 1.3 * solution.steps


@pytest.mark.fails_without("control.radau.judge._NEARLY_REJECTED", 0)
@pytest.mark.fails_without("control.radau.judge.MAY_BE_ROUNDING", 1)
def test_rounding_is_not_measured_where_it_cannot_matter(monkeypatch):
    measures, measure = [], RadauSteps.rounding
    monkeypatch.setattr(RadauSteps, "rounding", lambda *given: measures.append(1) or measure(*given))
    sf.solve(rough(space(), 0.5), end=1, tolerance=1e-13, engine="condensed")
    solved(lambda t, u: [sf.Dt(u, 2) + u], [1], end=100, tolerance=1e-3)
    assert len(measures) < 12


@pytest.mark.fails_without("control.radau.adaptive._FAILURES_BEFORE_NEWTON", 1000)
def test_a_jump_that_no_short_step_cures_gets_newtons_full_method():
    # The root of the cubic jumps from 0 to 5.
    def residuals(t, u, root, w):
        return [sf.Dt(u) + u, root**3 + root - 130 * on(u < 0.3), sf.Dt(w) - root]

    solution = solved(residuals, [1, 0, 0], end=2, tolerance=1e-4)
    assert final(solution)[1:] == pytest.approx([5, 5 * (2 + math.log(0.3))], rel=1e-4)


@pytest.mark.fails_without("control.radau.adaptive._MOST_FIRST_FAILURES", 1000)
def test_a_first_step_without_a_root_is_soon_given_up(monkeypatch):
    tries, attempt = [], RadauSteps.attempt
    monkeypatch.setattr(RadauSteps, "attempt", lambda *a, **k: tries.append(1) or attempt(*a, **k))
    with pytest.raises(sf.SolveError, match="no step, however short, gets past t = 0"):
        solved(lambda t, u, w: [sf.Dt(u) + w, w**2 + 1 + u**2], [1, 1], end=1, tolerance=1e-4)
    assert len(tries) < 20


@pytest.mark.fails_without("control.radau.controller._AFTER_FIRST_FAILURE", 0.4)
def test_a_first_step_that_is_too_long_by_decades_is_cut_until_it_has_a_root():
    with pytest.raises(sf.SolveError, match="blows up") as failure:
        solved(lambda t, u: [sf.Dt(u) - u**2], [1], end=1e14, tolerance=1e-3)
    assert failure.value.time == pytest.approx(1, abs=1e-3)


def beam():
    """u'' = −w_xx and w = u_xx, from sin x."""
    V = space(1, 20, 2, (2,))
    both, (v, z), x = fem.Function(V), ufl.TestFunctions(V), ufl.SpatialCoordinate(V.mesh)[0]
    u, w = both[0], both[1]
    F = (sf.Dt(u, 2) * v - w.dx(0) * v.dx(0) + w * z + u.dx(0) * z.dx(0)) * ufl.dx
    return sf.Equation(F, both, initial_value=ufl.as_vector([ufl.sin(x), 0]), bcs=[sf.DirichletBC(0)])


@pytest.mark.fails_without("control.radau.ringing._FACTORS", (8, 4096))
@pytest.mark.fails_without("control.radau.judge.RINGING_MARGIN", 0.0)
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


@pytest.mark.fails_without("control.radau.ringing._FLAT", 1e9, case="brief")
@pytest.mark.fails_without("control.radau.ringing._FIRST_PROBE", 1, case="faint")
@pytest.mark.parametrize(
    ("start", "end", "tolerance"), [(2, 50, 1e-12), (1.01, 400, 1e-6)], ids=["brief", "faint"]
)
def test_a_wave_that_is_the_solution_itself_is_not_damped(start, end, tolerance):
    wave = equation(lambda t, u: [sf.Dt(u, 2) + u - 1], [start])
    settings = checked_settings({"end": end, "tolerance": tolerance})
    (output,) = Simulation(wave, settings, np.array([1.0 * end]), negligible=0.03).outputs()
    assert peak(output.values - 1 - (start - 1) * np.cos(end)) < 2 * tolerance


@pytest.mark.fails_without("control.radau.allowance._TERMS_SHARE", 1)
def test_outputs_with_their_terms_take_one_run():
    driven = equation(lambda t, u: [sf.Dt(u, 0.5) + u - ufl.cos(5 * t)], [0])
    settings, times = checked_settings({"end": 2, "tolerance": 1e-8}), np.linspace(0.1, 2, 20)
    simulation = Simulation(driven, settings, times, with_terms=True)
    for time, values, terms in simulation.outputs():
        assert peak(terms[0] + values - np.cos(5 * time)) < 1e-8
    assert simulation.statistics()["total_steps"] < 60


@pytest.mark.fails_without("control.radau.controller._MOST_GROWTH", 1e6)
def test_steps_do_not_outrun_a_slow_instability():
    solution = solved(lambda t, u: [sf.Dt(u) - (u - 1) * (2 - u)], [1 + 1e-10], end=1e4, tolerance=1e-4)
    assert peak(final(solution) - 2) < 2e-4
    assert attempts(solution) < 250
