"""The memory terms that outputs carry, against closed forms."""

import numpy as np
import pytest
from dolfinx import fem
from pymittagleffler import mittag_leffler
from scipy.special import rgamma

import sfor_fem as sf
from sfor_fem.control.settings import checked_settings
from sfor_fem.control.simulating import simulation_for
from sfor_fem.restart.checkpoints import Checkpoints
from tests.problems import abscissae, peak, space

TIMES = np.array([0.0, 0.013, 0.37, 1.0])
CELLS = 16
WIDTH = np.pi / CELLS
# The nodal cosine is an eigenvector of linear elements on even cells.
EIGENVALUE = 6 / WIDTH**2 * (1 - np.cos(WIDTH)) / (2 + np.cos(WIDTH))


def simulation(problem, times=TIMES, **options):
    return simulation_for(problem, checked_settings({"end": 1, **options}), times, with_terms=True)


def relaxing(alpha):
    V = space(1, CELLS)
    start = fem.Function(V)
    start.interpolate(lambda x: np.cos(x[0]))
    return sf.Problem(V, alpha, initial_value=start)


def worst_error(outputs, alpha):
    shape = np.cos(abscissae(space(1, CELLS)))
    errors = []
    for time, values, (term,) in outputs:
        exact = -EIGENVALUE * mittag_leffler(-EIGENVALUE * time**alpha, alpha, 1).real
        errors.append(peak(term - exact * shape[: len(values)]))
    return max(errors)


@pytest.mark.parametrize("alpha", [0.6, 1.5])
@pytest.mark.parametrize(
    ("options", "bound"),
    [
        ({"scheme": "exact"}, 1e-8),
        ({"tolerance": 1e-7}, 1e-7),
        pytest.param({"tolerance": 1e-7, "engine": "condensed"}, 1e-7, marks=pytest.mark.ranks(2)),
        ({"scheme": "radau", "steps": 40, "engine": "mixed"}, 1e-4),
        ({"tolerance": 1e-4, "scheme": "alikhanov"}, 1e-4),
        ({"steps": 200, "engine": "mixed"}, 2e-4),
        ({"steps": 200, "scheme": "l1", "engine": "condensed"}, 5e-3),
    ],
    ids=str,
)
def test_term_is_the_derivative_at_each_output(alpha, options, bound):
    assert worst_error(simulation(relaxing(alpha), **options).outputs(), alpha) < bound


def test_alikhanovs_terms_are_of_second_order_between_steps():
    coarse, fine = (worst_error(simulation(relaxing(1.5), steps=n).outputs(), 1.5) for n in (100, 400))
    assert 10 < coarse / fine < 25


def test_term_holds_a_jump_of_the_boundary_values_on_every_engine():
    V = space(1, CELLS)
    problem = sf.Problem(V, 1.4, bcs=[sf.DirichletBC(lambda x, t: (t > 0) + 0 * x[0])])
    (output,) = simulation(problem, np.ones(1), steps=400, engine="condensed").outputs()
    on_boundary = np.abs(abscissae(V)[: len(output.values)] - np.pi / 2) > 1.5
    assert peak(output.terms[0, on_boundary] - rgamma(1 - 1.4)) < 1e-3


def test_terms_that_ring_are_reported():
    problem = sf.Problem(space(1, CELLS), 2, bcs=[sf.DirichletBC(lambda x, t: (t > 0) + 0 * x[0])])
    with pytest.warns(UserWarning, match="makes fluxes ring"):
        simulation(problem, steps=10)


@pytest.mark.parametrize("value", [1, lambda x, t: (t > 0) + 0 * x[0]])
def test_terms_without_a_limit_at_the_start_are_reported(value):
    problem = sf.Problem(space(1, CELLS), 0.5, bcs=[sf.DirichletBC(value)])
    with pytest.warns(UserWarning, match="no limit at t = 0"):
        next(simulation(problem, tolerance=1e-3).outputs())


@pytest.mark.parametrize(
    "options", [{"steps": 30}, {"tolerance": 1e-5}, {"tolerance": 1e-2, "scheme": "alikhanov"}], ids=str
)
def test_resumed_run_gives_the_same_terms(tmp_path, options):
    times = np.linspace(0.01, 1, 100)
    whole, resumed = (simulation(relaxing(0.6), times, engine="condensed", **options) for _ in range(2))

    def save(progress):
        if progress.has_history and 0 < progress.fraction < 0.9:
            Checkpoints(whole).save(tmp_path / "run.zip")

    expected = {time: terms for time, _, terms in whole.outputs(save)}
    Checkpoints(resumed).load(tmp_path / "run.zip")
    assert max(peak(terms - expected[time]) for time, _, terms in resumed.outputs()) < 1e-8


def test_terms_of_another_formulation_are_held_to_the_tolerance():
    """In `v`, the term is the derivative of u without the velocity taken out, here that of u = t."""
    problem = sf.Problem(space(1, CELLS), 1.5, initial_velocity=1)
    (output,) = simulation(problem, np.array([0.7]), tolerance=1e-3, formulation="v").outputs()
    assert peak(output.terms - 0.7**-0.5 * rgamma(0.5)) < 1e-3
