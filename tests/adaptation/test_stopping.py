"""Searches that cannot meet their accuracy must end soon and say why. Others must not be given up."""

import math

import numpy as np
import pytest
import ufl
from dolfinx import fem
from scipy.special import erfc

import sfor_fem as sf
from sfor_fem.adaptation import stopping

from .models import LINE, SQUARE, crack, harmonic, heated_end, l2_error, stiffness, symbols


@pytest.mark.fails_without("adaptation.refining._SMALLEST_AT_POSITION", 0)
def test_an_infinite_value_at_a_probe_gets_a_warning_and_the_best_run():
    def build(domain, degree):
        u, v, _ = symbols(domain, degree)
        F = (stiffness(u, v) - sf.delta(domain.mesh, [0.5, 0.5]) * v) * ufl.dx
        return sf.Equation(F, u, bcs=[sf.DirichletBC(0)])

    with pytest.warns(UserWarning, match=r"not reached.*a probe of.*\(0.5, 0.5\).*singular"):
        solution = sf.adapt(build, sf.box_mesh(SQUARE, 1), accuracy=1e-3, probes=[[0.5, 0.5]])
    modes = np.pi * np.arange(1, 60, 2)
    exact = (np.sin(modes / 2) ** 2 * np.sinh(modes / 4) / np.cosh(modes / 2) / modes).sum()
    assert solution.at([[0.5, 0.25]])[0, 0] == pytest.approx(exact, rel=1e-3)


def test_the_limit_on_unknowns_ends_the_search(limit):
    limit(3000)
    with pytest.warns(UserWarning, match="not reached.*limit of 3,000 unknowns"):
        solution = sf.adapt(harmonic(crack), sf.box_mesh([[-1, 1], [0, 1]], 2), accuracy=1e-6)
    assert solution.statistics["dofs"] <= 3200
    assert 1e-6 < solution.space_error_estimate < 0.1


def test_the_degree_rises_where_halving_would_pass_the_limit(limit):
    def exact(x, y):
        return ufl.exp(9 * x) * ufl.sin(9 * y)

    limit(2400)
    solution = sf.adapt(harmonic(exact), sf.box_mesh(SQUARE, 4), accuracy=1e-4)
    assert l2_error(solution, exact) < 1e-4 and solution.statistics["degree"] > 4


def test_no_accuracy_below_rounding_is_claimed():
    with pytest.warns(UserWarning, match="rounding") as caught:
        solution = sf.adapt(heated_end, sf.box_mesh([[0, 20]], 1), accuracy=1e-14, end=1)
    assert "no less than 1e-12" in str(caught[0].message)
    assert solution.at([1])[0, 0] == pytest.approx(erfc(0.5), abs=1e-12)


def test_a_blow_up_is_raised_with_the_outputs_before_it():
    def build(domain, degree):
        u, v, _ = symbols(domain, degree)
        return sf.Equation(((sf.Dt(u) - u * u) * v + stiffness(u, v)) * ufl.dx, u, initial_value=1)

    with pytest.raises(sf.SolveError) as caught:
        sf.adapt(build, sf.box_mesh(LINE, 1), accuracy=1e-3, end=2, save_at=[0.5, 2])
    assert caught.value.time == pytest.approx(1, abs=1e-2)
    assert caught.value.solution.at([0.5])[0, 0] == pytest.approx(2, abs=1e-3)


def test_a_steady_problem_with_no_solution_fails_on_every_mesh():
    def build(domain, degree):
        u, v, _ = symbols(domain, degree)
        return sf.Equation((stiffness(u, v) - 4 * ufl.exp(u) * v) * ufl.dx, u, bcs=[sf.DirichletBC(0)])

    with pytest.raises(sf.SolveError):
        sf.adapt(build, sf.box_mesh(LINE, 1), accuracy=1e-3)


@pytest.mark.fails_without("adaptation.refining._SMALLEST_IN_MESH", 0)
def test_cells_at_the_origin_have_a_least_size_too():
    def build(domain, degree):
        u, v, (x,) = symbols(domain, degree)
        F = x * stiffness(u, v) * ufl.dx - v * ufl.ds
        return sf.Equation(F, u, bcs=[sf.DirichletBC(0, domain.facets("right"))])

    with pytest.warns(UserWarning, match=r"the cells at \(0\) are as small as rounding allows"):
        sf.adapt(build, sf.box_mesh(LINE, 1), accuracy=1e-3, probes=[0])


@pytest.mark.fails_without("adaptation.stopping._BYTES_PER_UNKNOWN", {2: 0})
def test_a_small_memory_ends_the_search(monkeypatch):
    monkeypatch.setattr(stopping, "available_memory", lambda _: 50e6)
    with pytest.warns(UserWarning, match=r"not reached.*limit of \d,\d+ unknowns"):
        sf.adapt(harmonic(crack), sf.box_mesh([[-1, 1], [0, 1]], 2), accuracy=1e-6)


@pytest.mark.fails_without("adaptation.start._FIRST_SHARE", 1e9)
def test_data_that_are_too_fine_for_the_limit_get_a_warning(limit):
    def build(domain, degree):
        u, v, (x,) = symbols(domain, degree)
        return sf.Equation((stiffness(u, v) + (u - 1 - ufl.sin(3000 * x)) * v) * ufl.dx, u)

    limit(1000)
    with pytest.warns(UserWarning, match="features too fine for any mesh"):
        assert sf.adapt(build, sf.box_mesh(LINE, 1), accuracy=1e-3).statistics["dofs"] < 1000


@pytest.mark.fails_without("adaptation.stopping._PATIENCE", 99)
@pytest.mark.fails_without("adaptation.stopping._PROGRESS", 1e-9)
def test_a_flux_that_is_zero_by_symmetry_has_no_digits_to_find(limit):
    def build(domain, degree):
        u, v, (x,) = symbols(domain, degree)
        F = (stiffness(u, v) + (u - (2 * x - 1) ** 3) * v) * ufl.dx
        return sf.Equation(F, u, bcs=[sf.DirichletBC(0)])

    limit(5000)
    with pytest.warns(UserWarning, match="the quantity net.*the value may be 0"):
        sf.adapt(build, sf.box_mesh(LINE, 1), accuracy=1e-4, fluxes={"net": None})


@pytest.mark.fails_without("adaptation.stopping._NEAR_ROUNDING", 0)
def test_an_error_that_stalls_at_rounding_ends_the_search(limit):
    limit(5000)
    with pytest.warns(UserWarning, match="rounding keeps it from falling"):
        sf.adapt(heated_end, sf.box_mesh(LINE, 1), accuracy=1e-12, end=0.1, steps=4)


@pytest.mark.fails_without("adaptation.stopping._HOPELESS", math.inf)
def test_a_search_whose_trend_is_far_past_the_limit_ends_before_it(limit):
    def build(domain, degree):
        u, v, _ = symbols(domain, degree)
        return sf.Equation((stiffness(u, v) + u * v) * ufl.dx, u, bcs=[sf.DirichletBC(1)])

    limit(5000)
    with pytest.warns(UserWarning, match="more than the limit of 5,000 unknowns"):
        assert sf.adapt(build, sf.box_mesh(LINE, 1), accuracy=1e-12, degree=1).statistics["dofs"] < 1000


@pytest.mark.fails_without("adaptation.stopping._RESOLVED", math.inf, case="strong")
@pytest.mark.fails_without("adaptation.stopping._LARGE", 0, case="faint")
@pytest.mark.parametrize(
    ("height", "accuracy", "unknowns"), [(1, 1e-9, 16_000), (0.01, 1e-10, 200_000)], ids=["strong", "faint"]
)
def test_short_waves_are_not_given_up_before_the_cells_resolve_them(limit, height, accuracy, unknowns):
    def build(domain, degree):
        u, v, _ = symbols(domain, degree)
        F = (stiffness(u, v) - 1e6 * (u - 1) * v) * ufl.dx
        return sf.Equation(F, u, bcs=[sf.DirichletBC(1 + height)])

    limit(unknowns)
    solution = sf.adapt(build, sf.box_mesh(LINE, 1), accuracy=accuracy)
    assert solution.at([0.5])[0, 0] == pytest.approx(1 + height / math.cos(500), abs=accuracy)


@pytest.mark.fails_without("adaptation.stopping._MOST_FAILURES", math.inf)
@pytest.mark.fails_without("adaptation.stopping._SAME_ENDING", math.inf)
def test_a_root_that_fails_later_on_each_mesh_gets_advice(limit):
    """The layer gets ever thinner, and u dips below 0 once the cells cannot hold it."""

    def build(domain, degree):
        (u, v, _), t = symbols(domain, degree), fem.Constant(domain.mesh, 0.0)
        F = (sf.Dt(u) * v + ufl.exp(-t) * stiffness(u, v) + (100 * u - ufl.sqrt(u)) * v) * ufl.dx
        return sf.Equation(F, u, initial_value=1, bcs=[sf.DirichletBC(1, domain.facets("left"))], time=t)

    limit(5000)
    with pytest.raises(sf.SolveError, match=r"each mesh fails at another time.*max\(u, 0\)"):
        sf.adapt(build, sf.box_mesh(LINE, 1), accuracy=1e-2, end=60, steps=30, scheme="l1", grading=1)
