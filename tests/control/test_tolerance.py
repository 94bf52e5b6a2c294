"""A part of the matrix in benchmarks/, and the ways a search can end."""

import numpy as np
import pytest
import ufl
from dolfinx import fem

import sfor_fem as sf
from benchmarks.tolerance_matrix import MATRIX, outcome_of, radau_outcomes
from tests.problems import distance, held, nodal, peak, rough, space, symbols


@pytest.mark.parametrize(
    "name",
    [
        *("early output 0.5", "early output 1", "early output 1.5", "long run 1.3", "long run 1.9"),
        *("near a wave 2", "l1 1.25", "l1 1.75", "v 1.5", "space-fractional 0.6", "telegraph"),
        *("two slow terms", "allen-cahn", "klein-gordon", "switched off 1.5"),
    ],
)
def test_error_is_within_the_tolerance_and_near_its_estimate(name):
    outcome = outcome_of(MATRIX[name])
    assert outcome.error <= 1
    assert outcome.misjudgement <= 3
    assert outcome.cost_in_steps <= 4


@pytest.mark.parametrize(
    "name", ["early output 0.5", "long run 1.3", "near a wave 2", "two slow terms", "klein-gordon"]
)
def test_radau_is_within_loose_and_tight_tolerances(name):
    for outcome in radau_outcomes(MATRIX[name], (1e-3, 1e-9)):
        assert outcome.error <= 1
        assert outcome.misjudgement <= 10


def test_unreachable_tolerance_gives_the_best_estimate():
    with pytest.raises(sf.SolveError, match=r"cannot be met.*best estimate reached is \d\.\d\de-0\d"):
        sf.solve(rough(space(), 1.5), end=1, tolerance=1e-13, scheme="l1")


def test_short_pulse_in_the_data_is_not_stepped_over():
    V = space()
    _, t, _, _ = symbols(V)
    problem = sf.Problem(V, 1, source=ufl.exp(-(((t - 0.7) / 0.002) ** 2)), time=t)
    assert peak(sf.solve(problem, end=1, tolerance=1e-3).u.x.array / (0.002 * np.sqrt(np.pi)) - 1) < 1e-3


def test_jumps_in_the_data_become_breaks():
    V = space()
    _, t, _, _ = symbols(V)
    solution = sf.solve(
        sf.Problem(V, 1, source=ufl.conditional(t < 0.3, 1, 0), time=t), end=1, tolerance=1e-6
    )
    assert solution.statistics["breaks"] == [0.3]
    assert peak(solution.u.x.array - 0.3) < 1e-9


def test_blow_up_ends_the_search_and_keeps_earlier_outputs():
    problem = sf.Problem(space(), 1, initial_value=1, nonlinear=lambda u: u**2)
    with pytest.raises(sf.SolveError) as failure:
        sf.solve(problem, end=2, tolerance=1e-3, save_at=[0.5, 2])
    assert failure.value.time == pytest.approx(1, abs=0.03)
    assert peak(nodal(failure.value.solution) - 2) < 2e-3


def test_data_past_the_limits_of_a_survey_still_run_with_given_steps():
    V = space()
    _, t, _, _ = symbols(V)
    problem = sf.Problem(V, 1, source=1 + 1e-12 * ufl.sin(1e8 * t), time=t)
    with pytest.raises(sf.InputError, match="past the limit of 1,000,000"):
        sf.solve(problem, end=1, tolerance=1e-3)
    with pytest.warns(UserWarning, match="the grid was not checked") as caught:
        assert peak(sf.solve(problem, end=1, steps=8).u.x.array - 1) < 1e-11
    assert caught[0].filename == __file__


def test_zero_solution_meets_any_tolerance():
    solution = sf.solve(held(space(), 1.5), end=1, tolerance=1e-10)
    assert peak(solution.u.x.array) == solution.error_estimate == 0


@pytest.mark.parametrize(
    ("alpha", "options"),
    [
        (0.2, {"tolerance": 1e-6}),
        (0.6, {"tolerance": 1e-6, "engine": "condensed"}),
        (1, {"tolerance": 1e-8}),
        (1.5, {"tolerance": 1e-6, "scheme": "radau"}),
        (1.5, {"tolerance": 1e-4}),
        (1.9, {"tolerance": 1e-3, "engine": "condensed"}),
        (0.1, {"tolerance": 1e-3, "scheme": "alikhanov"}),
        (0.5, {"tolerance": 1e-3, "scheme": "l1"}),
    ],
    ids=str,
)
def test_tolerance_of_a_stepper_holds_on_every_step(alpha, options):
    V = space()
    problem = rough(V, alpha)
    steps = list(sf.Stepper(problem, end=1, **options))
    exact = sf.solve(problem, end=1, scheme="exact", save_at=[0, *(step.t for step in steps)])
    errors = np.array([step.u.x.array for step in steps]) - nodal(exact)[1:]
    mass = fem.assemble_matrix(fem.form(ufl.TrialFunction(V) * ufl.TestFunction(V) * ufl.dx)).to_dense()
    error, size = (np.sqrt(((rows @ mass) * rows).sum(axis=1)).max() for rows in (errors, nodal(exact)))
    assert error < options["tolerance"] * size


def test_tolerance_holds_on_every_step_of_a_nonlinear_equation():
    V = space(1, 2)
    u = fem.Function(V)
    equation = sf.Equation((sf.Dt(u) - 5 * u * (1 - u)) * ufl.TestFunction(V) * ufl.dx, u, initial_value=1e-4)
    for step in sf.Stepper(equation, end=10, tolerance=1e-6):
        assert peak(step.u.x.array - 1 / (1 + 9999 * np.exp(-5 * step.t))) < 1e-6


def test_iterative_solves_cost_radau_no_accuracy_and_no_second_run():
    problem, options = rough(space(2, 50), 1.5), {"end": 1, "save_at": 8, "tolerance": 1e-8}
    stepped, on_modes = (sf.solve(problem, engine=name, **options) for name in ("condensed", "krylov"))
    assert stepped.statistics["linear_iterations"] > 0
    assert stepped.statistics["total_steps"] < 1.5 * on_modes.statistics["total_steps"]
    assert distance(stepped, on_modes) < 1e-8
