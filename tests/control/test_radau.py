"""The adaptive scheme against known answers: its tolerance, its estimate, and how it ends."""

import math

import mpmath
import numpy as np
import pytest
import ufl
from dolfinx import fem
from scipy.integrate import solve_ivp

import sfor_fem as sf
from tests.problems import abscissae, distance, hat, held, left_half, nodal, peak, rough, sine, space, symbols
from tests.references import by_laplace, fitted_order, linear_element_eigenvalue, semidiscrete

from .odes import attempts, final, solved

ENGINES = ["mixed", "condensed", "krylov"]


def point():
    """With no flux and uniform data, this is an ordinary differential equation."""
    return space(1, 3)


def rough_answer(alpha, cells, times):
    data = {"value": hat} | ({"velocity": left_half} if alpha > 1 else {})
    return semidiscrete(alpha, cells, times, abscissae(space(1, cells)), **data)


def assert_meets(solution, exact, tolerance, scale=None):
    """Nodal errors are within a factor √3 of those in L2, so a sharp estimate shows in them."""
    error = peak(nodal(solution) - exact) / (scale or peak(exact))
    assert error <= tolerance
    assert solution.error_estimate <= tolerance
    assert (
        error / 10 <= solution.error_estimate <= 10 * error
        or max(error, solution.error_estimate) < tolerance / 100
    )


@pytest.mark.parametrize("tolerance", [1e-3, 1e-7, 1e-11])
@pytest.mark.parametrize(
    ("alpha", "engine"),
    [(0.1, "krylov"), (0.7, "condensed"), (1, "krylov"), (1.5, "condensed"), (2, "krylov")],
)
def test_tolerance_holds_in_dozens_of_steps(alpha, engine, tolerance):
    times = [1e-3, 0.1, 1]
    solution = sf.solve(rough(space(), alpha), end=1, save_at=times, tolerance=tolerance, engine=engine)
    assert_meets(solution, rough_answer(alpha, 16, times), tolerance, np.pi / 2)
    assert (solution.statistics["scheme"], solution.statistics["grading"]) == ("radau", None)
    assert solution.statistics["total_steps"] < 100


@pytest.mark.fails_without("control.radau.allowance._INSIDE_SHARE", 4, case="0.4")
@pytest.mark.parametrize("alpha", [0.4, 1.6])
def test_thousands_of_outputs_take_no_more_steps_and_meet_the_tolerance(alpha):
    solution = sf.solve(rough(space(), alpha), end=2, save_at=2000, tolerance=1e-8)
    assert_meets(solution, rough_answer(alpha, 16, solution.times), 1e-8, np.pi / 2)
    assert attempts(solution) < 45


@pytest.mark.parametrize("alpha", [0.5, 1, 1.7])
def test_order_on_a_smooth_problem(alpha):
    V, counts = space(1, 4), [8, 16, 32]
    t = symbols(V)[1]
    source = math.gamma(9) / math.gamma(9 - alpha) * t ** fem.Constant(V.mesh, 8.0 - alpha) + ufl.sin(t**8)
    problem = sf.Problem(V, alpha, source=source, nonlinear=lambda u: -ufl.sin(u), time=t)
    errors = [
        peak(sf.solve(problem, end=1, steps=n, grading=1, scheme="radau").u.x.array - 1) for n in counts
    ]
    assert fitted_order(counts, errors) == pytest.approx(min(5, 4 + alpha), abs=0.3)
    assert errors[-1] < 3e-7


def test_converge_shows_the_order():
    study = sf.converge(held(space(), 1.5, initial_value=sine), end=1, steps=[8, 16, 32], scheme="radau")
    assert (study.predicted_l2, study.reference) == (5, "scheme")
    assert study.l2_orders[-1] == pytest.approx(5, abs=0.3)


def test_engines_agree_on_a_given_grid():
    V = space(1, 12)
    x, t, _, _ = symbols(V)
    bcs, terms = (
        [sf.DirichletBC(ufl.sin(2 * t) + 0.5, lambda x: x[0] < 1e-9)],
        [(1.2, 0.5), (0.3, 0.2, "stiffness")],
    )
    problem = sf.Problem(
        V, 1.7, initial_velocity=ufl.cos(x[0]), singular_source=x[0], bcs=bcs, lower_terms=terms, time=t
    )
    first, *others = (
        sf.solve(problem, grid=[0, 0.1, 0.15, 0.6, 1], save_at=[0.3, 1], scheme="radau", engine=e)
        for e in ENGINES
    )
    assert max(distance(other, first) for other in others) < 1e-10


@pytest.mark.parametrize(("dimension", "cells", "alpha"), [(2, 48, 0.6), (2, 48, 1.8), (3, 12, 1.2)])
def test_iterative_solves_meet_the_tolerance(dimension, cells, alpha):
    problem, options = rough(space(dimension, cells), alpha), {"end": 0.2, "save_at": [0.05, 0.2]}
    solution = sf.solve(problem, tolerance=1e-5, engine="condensed", **options)
    assert solution.statistics["linear_iterations"] > 0
    assert distance(solution, sf.solve(problem, scheme="exact", **options)) < 1e-4


@pytest.mark.parametrize("engine", ["condensed", "krylov"])
@pytest.mark.parametrize(("alpha", "terms"), [(0.6, []), (1.9, []), (1.9, [(1, 0.2)]), (2, [(1.4, 0.2)])])
def test_jump_in_the_boundary_values(alpha, terms, engine):
    # Two cells have one free node. Its equation is (4 D^α u + 2 D^α g) h / 6 + (1 + c D^γ)(2 u − 2 g) / h =
    # 0.
    V, h = space(1, 2), np.pi / 2
    t = symbols(V)[1]
    bcs, lower = [sf.DirichletBC(ufl.conditional(t > 0.5, 1, 0))], [(*term, "stiffness") for term in terms]
    solution = sf.solve(
        sf.Problem(V, alpha, bcs=bcs, lower_terms=lower, time=t), end=1.5, tolerance=1e-8, engine=engine
    )
    free = jump_response(alpha, 3 / h**2, terms)
    exact = np.where(np.abs(abscissae(V) - h) < 0.1, free, 1.0)
    assert peak(solution.u.x.array - exact) < 2e-8


def jump_response(alpha, rate, terms):
    def transform(s):
        stiffness = rate * (1 + sum(c * s**order for order, c in terms))
        return (stiffness - s**alpha / 2) / (s**alpha + stiffness) / s

    return float(mpmath.invertlaplace(transform, 1, method="talbot", degree=40))


@pytest.mark.parametrize(("alpha", "power"), [(1, -0.5), (0.4, -0.3), (1.5, -0.7), (0.8, 0.2)])
def test_singular_source(alpha, power):
    V = point()
    t = symbols(V)[1]
    solution = sf.solve(
        sf.Problem(V, alpha, source=t ** fem.Constant(V.mesh, power), time=t), end=1, tolerance=1e-8
    )
    assert_meets(solution, math.gamma(1 + power) / math.gamma(1 + power + alpha), 1e-8)


@pytest.mark.parametrize(
    ("alpha", "data", "time"),
    [
        (1, {"initial_value": 1, "nonlinear": lambda u: u**2}, 1),
        (1, {"nonlinear": ufl.exp}, 1),
        (2, {"initial_value": 1, "initial_velocity": 1, "nonlinear": lambda u: 2 * u**3}, 1),
    ],
)
def test_blow_up_time(alpha, data, time):
    with pytest.raises(sf.SolveError, match="blows up at t = ") as failure:
        sf.solve(sf.Problem(point(), alpha, **data), end=2, tolerance=1e-8, save_at=[0.5, 0.99, 1.5])
    assert failure.value.time == pytest.approx(time, abs=1e-8)
    kept = failure.value.solution
    exact = 1 / (1 - kept.times) if "initial_value" in data else -np.log(1 - kept.times)
    assert kept.times.tolist() == [0.5, 0.99]
    assert peak(nodal(kept) / exact[:, None] - 1) < 1e-8


@pytest.mark.fails_without("control.radau.controller._AFTER_FAILURE", 0.99)
@pytest.mark.fails_without("control.radau.endings._SHRINKING", 1)
def test_fractional_blow_up_time():
    # The half derivative of u = 1 / √(1 − t) is √(t / π) u².
    V = point()
    t = symbols(V)[1]
    problem = sf.Problem(
        V, 0.5, initial_value=1, nonlinear=lambda u: u**2 / np.sqrt(np.pi) * ufl.sqrt(t), time=t
    )
    with pytest.raises(sf.SolveError, match="blows up at t = ") as failure:
        sf.solve(problem, end=2, tolerance=1e-6)
    assert failure.value.time == pytest.approx(1, abs=1e-5)


def test_ignition_is_no_blow_up():
    # A flame of radius 0.001 smoulders until t = 1000, and then flares up to 1.
    problem = sf.Problem(point(), 1, initial_value=1e-3, nonlinear=lambda u: u**2 - u**3)
    times, tolerance = [500, 1005, 2000], 1e-6
    exact = solve_ivp(lambda _, u: u**2 - u**3, [0, 2000], [1e-3], "DOP853", times, rtol=1e-13, atol=0).y.T
    solution = sf.solve(problem, end=2000, save_at=times, tolerance=tolerance)
    assert peak(nodal(solution) - exact) < tolerance


def system(rates, orders, values):
    """Ordinary differential equations, with `None` for the order of a field that has no derivative."""
    V = space(1, 3, 1, (len(values),))
    u, v = fem.Function(V), ufl.TestFunction(V)
    changes = [u[i] if order is None else sf.Dt(u[i], order) for i, order in enumerate(orders)]
    return sf.Equation(
        ufl.inner(ufl.as_vector(changes) - ufl.as_vector(rates(*u)), v) * ufl.dx, u, initial_value=values
    )


def test_robertsons_reaction_over_sixteen_decades():
    def rates(a, b, c):
        return 1e4 * b * c - 0.04 * a, 0.04 * a - 1e4 * b * c - 3e7 * b**2, 3e7 * b**2

    u = sf.solve(system(rates, (1, 1, 1), (1.0, 0.0, 0.0)), end=1e11, tolerance=1e-9).u
    # The reference values of Hairer and Wanner's test set, against each species' largest value.
    assert (
        peak((u.x.array.reshape(-1, 3) - [2.083340e-8, 8.333361e-14, 0.99999997917]) / [1, 3.6e-5, 1]) < 1e-9
    )


@pytest.mark.fails_without("control.radau.judge.VANISHING", 1)
def test_fields_that_are_only_rounding_do_not_hold_up_the_run():
    equation = system(
        lambda a, b, c, d: (-a, -(b / 3) * 3, a - b, a - b), (0.5, 0.5, 0.7, None), (1.0, 1.0, 0.0, 2.0)
    )
    solution = sf.solve(equation, end=2, tolerance=1e-8)
    decayed = math.exp(2) * math.erfc(math.sqrt(2))
    assert peak(solution.u.x.array.reshape(-1, 4) - [decayed, decayed, 0, 0]) < 1e-8
    assert solution.steps < 40


@pytest.mark.fails_without("control.radau.growth._LEAP", math.inf, case="1e-09")
@pytest.mark.parametrize("start", [1e-3, 1e-9])
def test_first_step_does_not_leap_over_an_instability(start):
    problem = sf.Problem(point(), 0.5, initial_value=start, nonlinear=lambda u: u * (1 - u))
    assert peak(sf.solve(problem, end=1e12, tolerance=1e-3).u.x.array - 1) < 1e-3


@pytest.mark.fails_without("control.radau.adaptive._NEARLY_TOO_LARGE", math.inf)
@pytest.mark.fails_without("control.radau.allowance._LOOSEST", math.inf)
def test_endless_growth_is_no_blow_up():
    with pytest.raises(sf.SolveError, match="grown past") as failure:
        solved(lambda t, u: [sf.Dt(u) - u], [1], end=1e12, tolerance=1e-3)
    assert 290 < failure.value.time < math.log(1e150)


@pytest.mark.fails_without("control.radau.growth._SPEEDING_UP", 1e99)
def test_instability_from_a_tiny_seed_is_followed():
    # u = 1 is unstable, and the solution leaves it for 2 near t = 23, long after the steps have grown.
    solution = solved(lambda t, u: [sf.Dt(u) - (u - 1) * (2 - u)], [1 + 1e-10], end=1e4, tolerance=1e-2)
    assert peak(final(solution) - 2) < 2e-2
    assert attempts(solution) < 100


@pytest.mark.parametrize(("scheme", "tolerance"), [("radau", 1e-2), ("alikhanov", 1e-2), ("l1", 0.5)])
def test_rotation_is_not_damped_away(scheme, tolerance):
    W = space(1, 3, 1, (2,))
    _, _, a, b = symbols(W)
    problem = sf.Problem(W, 1, initial_value=(1.0, 0.0), stiffness=8 * (a[1] * b[0] - a[0] * b[1]) * ufl.dx)
    u = sf.solve(problem, end=5, tolerance=tolerance, scheme=scheme).u
    assert peak(u.x.array.reshape(-1, 2) - [np.cos(40), np.sin(40)]) < tolerance


def test_rounding_that_forbids_the_tolerance_is_reported():
    with pytest.warns(UserWarning, match=r"rounding keeps 1e-17 from being met; \d\.\de-1\d was reached"):
        solution = sf.solve(rough(space(), 0.5), end=1, tolerance=1e-17)
    assert peak(nodal(solution) - rough_answer(0.5, 16, [1])) < 1e-12


@pytest.mark.parametrize(
    ("options", "scheme", "reason"),
    [
        ({"steps": 8}, "alikhanov", "steps"),
        ({"tolerance": 1e-6}, "radau", "fewest steps"),
        ({"tolerance": 1e-2, "grading": 2}, "alikhanov", "grading"),
        ({"tolerance": 1e-2, "formulation": "z"}, "alikhanov", "formulation"),
        ({"tolerance": 1e-2, "history": "direct"}, "alikhanov", "history"),
    ],
)
def test_auto_says_which_scheme_it_chose(options, scheme, reason):
    statistics = sf.solve(rough(space(), 1.5), end=1, **options).statistics
    assert statistics["scheme"] == scheme
    assert reason in statistics["scheme_reason"]


@pytest.mark.parametrize("option", [{"grading": 2}, {"formulation": "v"}, {"history": "direct"}], ids=str)
def test_options_of_the_other_schemes_are_refused(option):
    with pytest.raises(sf.InputError, match=rf"^{next(iter(option))}: .*'radau'"):
        sf.solve(rough(space(), 1.5), end=1, tolerance=1e-3, scheme="radau", **option)


@pytest.mark.parametrize("engine", ["auto", "condensed", "krylov"])
def test_stepper_resumes(shared_folder, engine):
    problem = held(space(), 1.5, initial_value=sine, lower_terms=[(0.5, 0.3)])
    options = {
        "end": 1,
        "tolerance": 1e-9,
        "scheme": "radau",
        "engine": engine,
        "checkpoint": shared_folder / "run.zip",
    }
    first = sf.Stepper(problem, checkpoint_every=5, **options)
    assert next(step for step in first if step.index == 7).auxiliary is None
    rest = list(sf.Stepper(problem, resume=True, **options))
    assert [step.t for step in rest] == first.times[6:].tolist()
    (amplitude,) = by_laplace(1.5, linear_element_eigenvalue(1, 16), [1], 1, lower=[(0.5, 0.3)])
    assert peak(rest[-1].u.x.array - amplitude * np.sin(abscissae(space()))) < 1e-9


def singular_after(start, power, alpha, tolerance):
    """The solution for the source (t − start)^power, and its relative error."""

    def residuals(t, u):
        at, exponent = (fem.Constant(t.ufl_domain(), float(number)) for number in (start, power))
        return [sf.Dt(u, alpha) - ufl.conditional(t > at, (t - at) ** exponent, 0)]

    solution = solved(residuals, [0], end=1, tolerance=tolerance)
    exact = (1 - start) ** (alpha + power) * math.gamma(1 + power) / math.gamma(1 + power + alpha)
    return solution, peak(final(solution) / exact - 1)


@pytest.mark.parametrize(
    ("start", "alpha", "power"), [(0.5, 1, -0.9), (0.5, 1, -0.7), (0.5, 1.5, -0.7), (0, 1.2, -0.85)]
)
def test_a_singularity_that_the_time_cannot_resolve_is_reported(start, alpha, power):
    with pytest.warns(UserWarning, match="rounding keeps 1e-07 from being met, since the time cannot"):
        solution, error = singular_after(start, power, alpha, 1e-7)
    assert error / 2 < solution.error_estimate < 20 * error


@pytest.mark.fails_without("control.radau.allowance.SINGULAR_SHARE", 4, case="0-1.5--0.9")
@pytest.mark.fails_without("control.radau.search._SAFETY", 1, case="0-1.85--0.9")
@pytest.mark.parametrize(
    ("start", "alpha", "power", "tolerance"),
    [
        (0.5, 1, -0.5, 1e-6),
        (0.5, 1.5, -0.5, 1e-6),
        (0, 1.3, -0.7, 1e-7),
        (0, 1.85, -0.9, 1e-7),
        (0, 1.5, -0.9, 1e-6),
    ],
)
def test_one_that_it_can_resolve_meets_the_tolerance(start, alpha, power, tolerance):
    assert singular_after(start, power, alpha, tolerance)[1] < tolerance


@pytest.mark.fails_without("control.radau.endings._AS_MUCH", 1e-9)
@pytest.mark.fails_without("control.radau.endings._FLIPS", 0)
def test_a_pole_is_neither_a_blow_up_nor_a_switch():
    with pytest.raises(sf.SolveError, match="as when u reaches a pole") as failure:
        solved(lambda t, u: [sf.Dt(u) - 1 / (1 - u)], [0], end=1, tolerance=1e-3)
    assert failure.value.time == pytest.approx(0.5, abs=1e-4)


@pytest.mark.fails_without("control.radau.search._PARTED", 1e9)
def test_a_search_goes_on_while_its_runs_part_and_fails_if_they_always_do():
    # u = exp(−t), and any error grows like exp(t).
    def residuals(t, u):
        return [sf.Dt(u) - u + 2 * ufl.exp(-t)]

    assert peak(final(solved(residuals, [1], end=28, tolerance=1e-2))) < 1e-2
    with pytest.raises(sf.SolveError, match=r"0\.01 cannot be met"):
        solved(residuals, [1], end=45, tolerance=1e-2)


@pytest.mark.fails_without("control.radau.search._SAME_END", math.inf)
def test_a_blow_up_of_a_runs_own_error_is_not_reported():
    # u = cos t, and any error grows without bound.
    def residuals(t, u):
        error = u - ufl.cos(t)
        return [sf.Dt(u) + ufl.sin(t) - error * (1 + error)]

    assert final(solved(residuals, [1], end=20, tolerance=1e-2)) == pytest.approx([math.cos(20)], abs=1e-2)


@pytest.mark.fails_without("control.radau.search._MOST_STALLS", 99)
def test_a_search_ends_soon_once_it_has_reached_rounding():
    # The third field gathers a difference of 1e-8 between the others. Many nodes make its rounding steady.
    V = space(1, 60, 1, (3,))
    u, v, x = fem.Function(V), ufl.TestFunction(V), ufl.SpatialCoordinate(V.mesh)[0]
    rates = ufl.as_vector([-u[0], 1e-8 * u[0] - u[1], u[1] - u[0]])
    F = sum((sf.Dt(u[i]) - rates[i]) * v[i] for i in range(3)) * ufl.dx
    equation = sf.Equation(F, u, initial_value=ufl.as_vector([1 + x, 1 + x, 0]))
    with pytest.warns(UserWarning, match="rounding keeps 5e-09 from being met"):
        solution = sf.solve(equation, end=2, tolerance=5e-9, engine="condensed")
    assert solution.at([1.0])[0, 0, 2] == pytest.approx(2e-8 * (1 - 3 * math.exp(-2)), rel=1e-6)
    assert attempts(solution) < 55
