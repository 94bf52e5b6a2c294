"""Each device of L1 and Alikhanov's formula, on a problem that goes wrong or slow without it."""

import math

import mpmath
import numpy as np
import pytest
import ufl
from dolfinx import fem

import sfor_fem as sf
from sfor_fem.control.settings import checked_settings
from sfor_fem.control.simulation import Simulation
from tests.problems import distance, held, nodal, peak, rough, space, symbols

V = space(1, 64)
x, t, _, _ = symbols(V)


def error(problem, save_at=None, **options):
    exact = sf.solve(problem, end=1, save_at=save_at, scheme="exact")
    return distance(sf.solve(problem, end=1, save_at=save_at, **options), exact)


def all_steps(problem, tolerance, save_at=(1,), **options):
    options = {"end": save_at[-1], "save_at": save_at, "scheme": "alikhanov", **options}
    return sf.solve(problem, tolerance=tolerance, **options).statistics["total_steps"]


def switched(condition, value=1.0):
    return ufl.conditional(condition, value, 0.0)


@pytest.mark.fails_without("control.two_level.plan._DAMPED_STEPS", 0, case="1-0.001")
@pytest.mark.fails_without("control.two_level.plan._RINGING_ORDER", 0.95, case="0.9-0.003")
@pytest.mark.parametrize(("alpha", "bound"), [(0.9, 3e-3), (1, 1e-3)])
def test_first_steps_damp_rough_data(alpha, bound):
    assert error(held(V, alpha, initial_value=1), steps=16) < bound


def test_outputs_between_steps_follow_the_bend_of_the_start():
    assert error(rough(V, 0.3), np.geomspace(1e-3, 1, 40), steps=32) < 5e-4


def test_step_that_overshoots_a_logarithm_is_followed_by_one_that_does_not():
    problem = sf.Problem(space(), 1, initial_value=1, nonlinear=lambda u: -ufl.ln(u / 1e-3))
    assert peak(nodal(sf.solve(problem, end=1, steps=10, grading=1))) < 0.1


@pytest.mark.fails_without("control.two_level.jumps._STILL_ABRUPT", math.inf, case="value1-12")
@pytest.mark.parametrize(
    ("value", "grading"), [(switched(t > 0), 8), (t**0.1, 12), (ufl.conditional(t > 0.5, 0.1, 0.7 * t), 12)]
)
def test_abrupt_boundary_values_leave_no_false_velocity(value, grading):
    """The modes take the values through a lift, which has no rounding to amplify."""
    problem = sf.Problem(V, 1.9, bcs=[sf.DirichletBC(value * (1 + x[0]))], time=t)
    options = {"end": 1, "steps": 100, "grading": grading, "breaks": [0.5]}
    stepped, on_modes = (sf.solve(problem, engine=name, **options) for name in ("condensed", "krylov"))
    assert distance(stepped, on_modes) < 1e-11


@pytest.mark.fails_without("control.two_level.jumps._HARMLESS", 0)
def test_smooth_boundary_values_need_no_second_history():
    problem = sf.Problem(V, 1.9, bcs=[sf.DirichletBC(ufl.sin(t))], time=t)
    march = Simulation(problem, checked_settings({"end": 1, "steps": 100}), None).march()
    for _ in range(3):
        march.advance()
    assert not len(march.state().vectors["jumps/fields"])


@pytest.mark.fails_without("control.two_level.search._grading_for_outputs", lambda *_: 1)
def test_search_grades_for_an_early_output():
    assert all_steps(rough(V, 1.5), 1e-5, [1e-2, 1e3]) < 800


@pytest.mark.fails_without("control.two_level.search._OVERSHOOT", 1)
def test_search_aims_below_its_tolerance():
    assert all_steps(rough(V, 0.3), 1e-4, grading=1) < 1300


@pytest.mark.fails_without("temporal.search_grids.STEPS_PER_STRETCH", 256)
@pytest.mark.fails_without("control.two_level.search._LONGEST_FORECAST", 1000)
def test_search_does_not_trust_a_coarse_run_far():
    assert all_steps(rough(space(), 0.9), 1e-4, [1e4 / 30, 1e4]) < 200


@pytest.mark.fails_without("control.two_level.search.TwoLevelSearch._has_its_order", lambda _: False)
def test_search_trusts_a_run_that_was_foretold():
    solution = sf.solve(rough(space(1, 48), 1.5), end=1, save_at=[0.5, 1], tolerance=1e-7, scheme="alikhanov")
    assert solution.statistics["total_steps"] < 1.1 * solution.steps


@pytest.mark.fails_without("temporal.search_grids._RELAXATION", 100)
def test_steps_change_gently_around_a_pulse():
    problem = held(V, 0.6, source=1 + 10 * ufl.exp(-(((t - 0.7) / 0.005) ** 2)), time=t)
    assert all_steps(problem, 1e-5, [0.72, 1]) < 1800


def test_steps_are_shared_between_short_and_long_stretches():
    problem = held(V, 1.5, source=switched(t < 1e-3, 100) + switched(t < 2e-3, 100), time=t)
    assert all_steps(problem, 1e-5, [3, 10]) < 1800


def test_every_step_after_a_jump_of_the_boundary_values_meets_the_tolerance():
    """The jump at t = 0.5 gives, from then on, what the exact scheme gives for one at t = 0."""
    late = sf.Problem(V, 1.5, bcs=[sf.DirichletBC(switched(t > 0.5))], time=t)
    steps = [step for step in sf.Stepper(late, end=1, tolerance=1e-3) if step.t > 0.5 + 1e-9]
    delays = [step.t - 0.5 for step in steps]
    exact = sf.solve(sf.Problem(V, 1.5, bcs=[sf.DirichletBC(1)]), end=0.5, save_at=delays, scheme="exact")
    errors = np.array([step.u.x.array for step in steps]) - nodal(exact)
    assert np.linalg.norm(errors, axis=1).max() < 2e-3 * np.linalg.norm(nodal(exact), axis=1).max()


@pytest.mark.fails_without("control.two_level.search._REFERENCE_SHARE", 0.99)
def test_search_leaves_most_of_the_tolerance_to_its_own_run(monkeypatch):
    monkeypatch.setattr("sfor_fem.control.two_level.search.MOST_STEPS", 2000)
    assert all_steps(rough(V, 1.5), 1e-4) < 500


def test_radau_grades_no_more_steeply_than_pays():
    assert error(rough(V, 0.1), steps=20, scheme="radau") < 1e-5


@pytest.mark.parametrize("engine", ["krylov", "condensed"])
def test_tolerance_is_met_in_a_formulation_whose_load_is_hardly_integrable(engine):
    assert error(rough(space(), 1.9), tolerance=1e-3, formulation="v", engine=engine) < 5e-3


def test_auto_leaves_a_jump_under_strong_damping_to_radau():
    """Kelvin and Voigt's solid with fractional inertia, held at 1 from rest."""
    W = space(1, 8, 4, length=1.0)
    problem = sf.Problem(W, 1.5, bcs=[sf.DirichletBC(1)], lower_terms=[(1, 0.2, "stiffness")])
    solution = sf.solve(problem, end=0.5, steps=40)
    exact = mpmath.invertlaplace(lambda s: 1 / s / mpmath.cosh(mpmath.sqrt(s**1.5 / (1 + 0.2 * s)) / 2), 0.5)
    assert solution.statistics["scheme"] == "radau"
    assert solution.at([0.5]).item() == pytest.approx(float(exact), abs=1e-6)
    with pytest.raises(sf.InputError, match="make them a ramp, or use scheme = 'radau'"):
        sf.solve(problem, end=0.5, steps=40, scheme="l1")


def kelvin_voigt(value):
    return sf.Problem(V, 1.5, bcs=[sf.DirichletBC(value)], lower_terms=[(1, 0.2, "stiffness")], time=t)


@pytest.mark.fails_without("control.two_level.scheme_checks._NEAR", 1e-7)
@pytest.mark.fails_without("control.two_level.scheme_checks._JUMP_SHARE", 0)
@pytest.mark.fails_without("control.two_level.scheme_checks._ROUNDING", 0)
def test_a_ramp_under_strong_damping_needs_no_other_scheme():
    problem = kelvin_voigt(ufl.min_value(t, 0.3))
    given = sf.solve(problem, end=1, steps=40, breaks=[0.3])
    accurate = sf.solve(problem, end=1, tolerance=1e-5)
    assert given.statistics["scheme"] == "alikhanov" and distance(given, accurate) < 1e-2


@pytest.mark.fails_without("control.two_level.scheme_checks._FAR", 0.5)
def test_a_small_jump_on_a_ramp_under_strong_damping_is_found():
    with pytest.raises(sf.InputError, match=r"jump or have no finite slope at t = 0\.3"):
        sf.solve(kelvin_voigt(t + switched(t > 0.3, 0.01)), end=1, steps=40, scheme="alikhanov")


def test_search_grades_for_a_jump_that_the_leading_term_passes_on():
    u, v = fem.Function(space()), ufl.TestFunction(space())
    F = (sf.Dt(u, 0.8) * v + (u.dx(0) + sf.Dt(u.dx(0)) / 2) * v.dx(0)) * ufl.dx
    assert all_steps(sf.Equation(F, u, bcs=[sf.DirichletBC(1)]), 1e-3) < 500


@pytest.mark.fails_without("control.two_level.search._STEEPEST_GRADING", math.inf)
def test_search_grades_no_more_steeply_than_floating_point_allows():
    """The first of N steps should be N^(−80) here."""
    assert error(rough(space(), 1.95), tolerance=1e-2, formulation="v") < 5e-2


@pytest.mark.fails_without("control.simulation._RUNS_IN_A_SEARCH", 1)
def test_first_look_counts_for_the_whole_search_when_modes_are_weighed_against_steps():
    assert sf.solve(rough(space(2, 64), 1.5), end=1, tolerance=1e-3, scheme="alikhanov").engine == "krylov"


@pytest.mark.fails_without("control.two_level.scheme_checks._RINGING_OFFSET", math.inf)
def test_part_without_the_leading_derivative_is_warned_of():
    W = space()
    u, v, position = fem.Function(W), ufl.TestFunction(W), ufl.SpatialCoordinate(W.mesh)
    F = (switched(position[0] < np.pi / 2) * sf.Dt(u) * v + u.dx(0) * v.dx(0)) * ufl.dx
    with pytest.warns(UserWarning, match="Alikhanov's formula may ring"):
        sf.solve(sf.Equation(F, u, initial_value=1, bcs=[sf.DirichletBC(0)]), end=1, steps=8, grading=1)


@pytest.mark.fails_without("control.two_level.reference._TIME_RESOLUTION", 0, case="alikhanov")
@pytest.mark.parametrize("scheme", ["radau", "alikhanov"])
def test_stepper_follows_a_low_order_after_a_break(scheme, monkeypatch):
    """The first steps after it are far shorter than the time itself can tell."""
    monkeypatch.setattr("sfor_fem.control.two_level.search.MOST_STEPS", 10_000)
    problem = sf.Problem(V, 0.1, source=switched(t > 0.5), time=t)
    for step in sf.Stepper(problem, end=1, tolerance=1e-5, scheme=scheme):
        if step.t > 0.5 + 1e-8:
            assert peak(step.u.x.array - (step.t - 0.5) ** 0.1 / math.gamma(1.1)) < 1e-5
