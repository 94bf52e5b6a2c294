"""Derivatives through the solver are right, and cost no compilation and no new search."""

from pathlib import Path

import numpy as np
import pytest
from dolfinx import fem
from scipy.optimize import curve_fit
from scipy.special import erfcx

import sfor_fem as sf
from sfor_fem.engines.krylov import reuse
from sfor_fem.fitting import case_subject
from sfor_fem.fitting.case_subject import CaseSubject
from sfor_fem.fitting.measurements import raw_data
from sfor_fem.fitting.runs import Runs

from ..problems import COMM

TIMES = np.linspace(0.1, 2, 20)
SWITCH = """\
[parameters]
on = 0.5
p = 0.25

[fields.u]
equation = "Dt(u, 2*p) = (t > on) - u"

[time]
end = 2
tolerance = 1e-5
"""
LINE = """\
[parameters]
k = 0.5
c = 0.2
w = 0.6003

[equation]
alpha = 0.7
diffusion = "k"
reaction = "c"
source = "x < w"

[domain]
box = [[0, 1]]
cells = [1300]

[[boundary]]
on = "left"
dirichlet = 1

[time]
end = 2
tolerance = 1e-7

[solver]
engine = "krylov"

[output]
probes = [[0.3]]
"""


def loaded(folder, text, *overrides):
    if COMM.rank == 0:
        (folder / "case.toml").write_text(text)
    return sf.load_case(folder / "case.toml", overrides)


def fitted(case, data, start, **options):
    def build(**values):
        return case.with_parameters(**values).problem

    return sf.fit(build, (TIMES, data), start, probes=case.probes, **case.options, **options)


def runs_of(case, name, times=TIMES):
    subject = CaseSubject(COMM, case._case, raw_data(COMM, (times, times)), [name], relative=False)
    return Runs(subject, {name: case.parameters[name]}, lambda: None)


def test_the_time_of_a_jump_is_fitted_from_a_time_of_the_data(shared_folder):
    data = 1 - erfcx(np.sqrt(np.maximum(TIMES - 0.63, 0)))
    result = fitted(loaded(shared_folder, SWITCH), data, {"on": 0.5, "p": 0.2})
    assert [value for value, _ in result.parameters.values()] == pytest.approx([0.63, 0.25], rel=1e-4)


@pytest.mark.fails_without("fitting.runs._ERROR_SHARE", 0.0)
def test_a_level_at_which_the_solution_switches_is_fitted(shared_folder):
    """Differences that are too small hold the runs' errors, by chance, so several fits are made."""
    solutions = {
        "2": lambda t, on: t + 2 * np.maximum(t - on, 0),
        "2*u": lambda t, on: np.where(t < on, t, (on + 0.5) * np.exp(2 * (t - on)) - 0.5),
    }
    for boost, exact in solutions.items():
        data = exact(TIMES, 0.83) + np.random.default_rng(0).normal(0, 0.01, len(TIMES))
        (best,), ((variance,),) = curve_fit(exact, TIMES, data, [0.83])
        for tolerance in (1e-3, 1e-4):
            overrides = (f"fields.u.equation=Dt(u) = 1 + {boost}*(u > on)", f"time.tolerance={tolerance}")
            value, error = fitted(loaded(shared_folder, SWITCH, *overrides), data, {"on": 0.5}).parameters[
                "on"
            ]
            assert error == pytest.approx(np.sqrt(variance), rel=0.05)
            assert value == pytest.approx(best, abs=error)


def test_an_order_that_is_an_expression_stops_at_the_end_of_its_range(shared_folder):
    case = loaded(shared_folder, SWITCH, "parameters.on=0", "time.tolerance=1e-4")
    with pytest.warns(UserWarning, match="p ended on its upper bound, 1 "):
        result = fitted(case, 1 - np.cos(TIMES) * np.exp(0.2 * TIMES), {"p": 0.9})
    assert result.model[:, 0] == pytest.approx(1 - np.cos(TIMES), abs=2e-4)


@pytest.mark.ranks(2)
@pytest.mark.parametrize(("name", "new_bases"), [("alpha", 0), ("c", 0), ("w", 1)])
def test_modes_are_kept_while_they_hold(shared_folder, monkeypatch, name, new_bases):
    case, bases = loaded(shared_folder, LINE), []

    def counted(*arguments, basis=reuse.KrylovBasis):
        bases.append(arguments)
        return basis(*arguments)

    monkeypatch.setattr(reuse, "KrylovBasis", counted)
    runs, value = runs_of(case, name), np.array([case.parameters[name]])
    grid = runs.predict(value, None)[1]
    slope = (runs.predict(value, grid)[0] - runs.predict(value * (1 - 3e-5), grid)[0]) / 3e-5
    central = (runs.predict(value * 1.01, None)[0] - runs.predict(value * 0.99, None)[0]) / 0.02
    assert np.abs(slope - central).max() < 2e-3 * np.abs(central).max()
    assert len(bases) == new_bases


@pytest.mark.fails_without("fitting.subject._NUDGE", 0.0)
def test_equal_orders_that_part_keep_their_scheme(shared_folder):
    overrides = (
        "fields.u.equation=Dt(u, 2*p) = w - u",
        "fields.w.equation=Dt(w, on) = 1 - w",
        "time.steps=20",
    )
    runs = runs_of(loaded(shared_folder, SWITCH, *overrides), "p")
    first, second, third = (runs.predict(np.array([0.25 - 1e-5 * k]), None)[0] for k in range(3))
    assert first - second == pytest.approx(second - third, abs=1e-8)


@pytest.mark.fails_without("fitting.runs._STEPS_OVER_LAST", 10**9)
def test_a_wild_trial_is_given_up(shared_folder, monkeypatch):
    monkeypatch.setattr("sfor_fem.fitting.runs._ALWAYS_ALLOWED_STEPS", 0)
    case = loaded(shared_folder, SWITCH, "fields.u.equation=Dt(u, 2) = 1 - p*u", "solver.engine=condensed")
    runs = runs_of(case, "p")
    runs.predict(np.array([1.0]), None)
    with pytest.raises(sf.SolveError, match="far more than the last"):
        runs.predict(np.array([4e4]), None)


@pytest.mark.fails_without("fitting.runs._ALWAYS_ALLOWED_STEPS", 0)
def test_a_trial_may_be_far_harder_than_a_trivial_start(shared_folder):
    case = loaded(
        shared_folder, SWITCH, "fields.u.equation=Dt(u, 2) = p^2*(1 - u)", "solver.engine=condensed"
    )
    runs = runs_of(case, "p", TIMES[-1:])
    runs.predict(np.array([0.0]), None)
    assert runs.predict(np.array([100.0]), None)[0].ravel() == pytest.approx([1 - np.cos(200)], abs=1e-4)


@pytest.mark.fails_without("fitting.runs._TIMES_FOR_A_MESH", 10**6)
def test_a_mesh_is_not_judged_at_every_time_of_a_long_record(shared_folder, monkeypatch):
    overrides = ("fields.u.equation=Dt(u) = laplace(u) + p", "domain.box=[[0, 1]]", "output.probes=[0.5]")
    searched, search_for = [], case_subject.search_for

    def noting(case, *arguments):
        searched.append(case.times)
        return search_for(case, *arguments)

    monkeypatch.setattr(case_subject, "search_for", noting)
    runs_of(loaded(shared_folder, SWITCH, *overrides), "p", np.linspace(0.1, 2, 500)).choose_mesh(np.ones(1))
    (times,) = searched
    assert len(times) < 100 and [times[0], times[-1]] == [0.1, 2]


@pytest.mark.fails_without("fitting.procedure._HARMLESS", 0.0)
def test_relative_residuals_ask_for_a_tolerance_that_covers_the_tail(shared_folder):
    decay = ("fields.u.equation=Dt(u) = -40*p*u", "fields.u.value=1", "time.tolerance=1e-3")
    case = loaded(shared_folder, SWITCH, *decay)
    with pytest.warns(UserWarning, match="tighten the tolerance"):
        fitted(case, np.exp(-10 * TIMES), {"p": 0.26}, relative=True)
    # Data without noise leave no residual, so any error is more than that.
    case = loaded(shared_folder, SWITCH, *decay, "time.tolerance=1e-6", "parameters.p=0.02")
    own = sf.solve(case.problem, save_at=TIMES, **case.options).at(case.probes)
    fitted(case, own, {"p": 0.02}, relative=True)


@pytest.mark.fails_without("fitting.function_subject._TOO_MANY_FORMS", np.inf)
def test_plain_numbers_in_forms_get_a_hint():
    V = fem.functionspace(sf.box_mesh([0, 1], 2).mesh, ("Lagrange", 1))

    def build(rate):
        return sf.Problem(V, 1, source=rate * fem.Constant(V.mesh, 1.0))

    with pytest.raises(UserWarning, match="compiles its forms again"):
        sf.fit(build, (TIMES, TIMES), {"rate": 2.0}, probes=[0.5], steps=4)


def test_the_demo_finds_the_order_that_made_its_data(cli):
    Path("tracer.toml").write_text(cli("example", "breakthrough").out, encoding="utf-8")
    result = cli("fit", "tracer.toml", "example:breakthrough.csv", "--vary", "order,capacity,D", "--json")
    assert result.json["warnings"] == []
    for (value, error), truth in zip(
        (entry.values() for entry in result.json["parameters"].values()), (0.45, 0.6, 0.02), strict=True
    ):
        assert abs(value - truth) < 2.5 * error < 0.2 * truth


@pytest.mark.fails_without("control.radau.plan._REPLAY_ACCURACY", 1.0)
def test_runs_of_a_nonlinear_equation_on_the_same_steps_differ_smoothly(shared_folder):
    overrides = "fields.u.equation=Dt(u, 0.5) = 1 - exp(8*p*u)/2", "time.tolerance=1e-2"
    runs = runs_of(loaded(shared_folder, SWITCH, *overrides), "p")
    grid = runs.predict(np.array([0.25]), None)[1]
    values = np.array([runs.predict(np.array([0.25 + 1e-3 * k]), grid)[0] for k in range(40)])
    assert np.abs(np.diff(values, 6, axis=0)).max() < 1e-9
