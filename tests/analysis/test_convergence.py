"""Convergence studies from Python."""

import csv

import numpy as np
import pytest
import ufl
from dolfinx import fem

import sfor_fem as sf
from tests.model.linear_systems import element, space_of
from tests.problems import held, rough, space, symbols
from tests.references import caputo_of_power


def manufactured(V, alpha=1.5):
    x, t, _, _ = symbols(V)
    shape = ufl.sin(x[0])
    return held(
        V, alpha, initial_value=shape, source=(caputo_of_power(alpha, 2, t) + 1 + t**2) * shape, time=t
    )


def solution(x, t):
    return (1 + t**2) * ufl.sin(x[0])


def test_references_in_time_agree():
    problem, options = rough(space(1, 6), 1.5), {"end": 1, "steps": [32, 64, 128]}
    scheme, fine = sf.converge(problem, **options), sf.converge(problem, reference="fine", **options)
    assert (scheme.reference, fine.reference, scheme.predicted_l2) == ("scheme", "fine", 2)
    assert fine.l2 == pytest.approx(scheme.l2, rel=0.02)
    assert scheme.h1_semi_orders[-1] == pytest.approx(2, abs=0.1)


def test_time_study_against_a_formula():
    study = sf.converge(
        manufactured(space(1, 40, 4)), end=1, steps=[32, 64, 128], exact=solution, scheme="l1"
    )
    assert (study.reference, study.predicted_l2) == ("exact", 1.25)
    assert study.l2_orders[-1] == pytest.approx(1.25, abs=0.1)


def test_problem_without_a_closed_form_falls_back_on_a_fine_run():
    study = sf.converge(rough(space(1, 6), 1.5, nonlinear=ufl.sin), end=1, steps=[16, 32])
    assert study.reference == "fine"
    assert study.l2_orders[-1] == pytest.approx(2, abs=0.2)


def test_weak_grading_is_warned_of_and_predicted():
    with pytest.warns(UserWarning, match=r"r = 1 will lose order, giving 0.25 instead of 1.25.*r >= 5"):
        study = sf.converge(
            rough(space(1, 6), 1.5), end=1, steps=[16, 32], scheme="l1", formulation="v", grading=1
        )
    assert study.predicted_h1_semi == 0.25
    assert study.l2_orders[-1] < 0.8


@pytest.mark.fails_without("analysis.convergence._SAME_ORDER", 0.0)
def test_the_best_grading_may_be_typed_with_few_digits():
    """It is (2 − α) / α."""
    study = sf.converge(rough(space(1, 6), 0.6), end=1, steps=[16, 32], scheme="l1", grading=2.333)
    assert study.predicted_l2 == pytest.approx(1.4, abs=1e-3)


@pytest.mark.parametrize("exact", [solution, None])
@pytest.mark.ranks(2)
def test_space_study(exact):
    problems = [manufactured(space(1, cells, 2)) for cells in (4, 8, 16, 64)]
    study = sf.converge(problems[: 3 if exact else 4], end=1, steps=1000, exact=exact)
    assert (study.sizes, study.predicted_l2, study.predicted_h1_semi) == ([4, 8, 16], 3, 2)
    assert (study.l2_orders[-1], study.h1_semi_orders[-1]) == pytest.approx((3, 2), abs=0.05)


def test_table_csv_latex_and_plot(tmp_path):
    study = sf.converge(rough(space(1, 6), 1.5), end=1, steps=[8, 16])
    assert [float(row["l2"]) for row in csv.DictReader(study.to_csv().splitlines())] == study.l2
    assert f"16 & {study.l2[1]:.4e} & {study.l2_orders[1]:.2f}" in study.to_latex()
    assert str(study).splitlines()[-1].split() == ["predicted", "2.00", "2.00"]
    study.plot(tmp_path / "study.png", r"costs $5 or $\bad")
    assert (tmp_path / "study.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("exact", [None, lambda x, t: ufl.exp(-t) * ufl.sin(x[0])])
def test_errors_are_measured_with_the_weight_of_the_coordinates(exact):
    V = space()

    def errors(weight):
        problem = held(V, 1, initial_value=ufl.sin(symbols(V)[0][0]), _weight=fem.Constant(V.mesh, weight))
        return np.array(sf.converge(problem, end=1, steps=[2, 4], exact=exact).l2)

    assert errors(4.0) == pytest.approx(2 * errors(1.0))


def test_a_mixed_space_takes_its_exact_solution_whole_or_by_fields():
    W = space_of(element(1, degree=2), element(1))
    w, (p, q), (x,) = fem.Function(W), ufl.TestFunctions(W), ufl.SpatialCoordinate(W.mesh)
    (a, b), t = ufl.split(w), fem.Constant(W.mesh, 0.0)
    equation = sf.Equation(
        ((sf.Dt(a) + a) * p + (b - x * a) * q) * ufl.dx, w, initial_value=(1, None), time=t
    )
    exact = ufl.exp(-t), x * ufl.exp(-t)
    whole, by_fields = (
        sf.converge(equation, end=1, steps=[8, 16], scheme="l1", exact=each)
        for each in (ufl.as_vector(exact), exact)
    )
    assert whole.to_csv() == by_fields.to_csv()
    assert whole.fields[1].l2 == pytest.approx(np.array(whole.fields[0].l2) / np.sqrt(3))
