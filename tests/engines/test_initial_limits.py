"""At t = 0, fields without a time derivative and memory terms take their limits."""

import numpy as np
import pytest
import ufl
from ufl import dx

import sfor_fem as sf
from sfor_fem.control.initial_limits import consistent_start, initial_terms
from sfor_fem.control.settings import checked_settings
from sfor_fem.control.simulating import simulation_for
from sfor_fem.engines.condensed import CondensedEngine
from sfor_fem.solvers.petsc_options import split_options
from tests.engines.test_slow_rates import unknown
from tests.problems import abscissae, peak, space


def engine_for(problem):
    simulation = simulation_for(problem, checked_settings({"end": 1, "steps": 4}), np.array([0.0, 1.0]))
    return CondensedEngine(simulation.space, split_options({}))


def decay_with(second_equation):
    """A first field that falls from 2 as the root of t."""
    w, test = unknown(space(1, 2, shape=(2,)))
    F = ((sf.Dt(w[0], 0.5) + 100 * w[0]) * test[0] + second_equation(*w) * test[1]) * dx
    return engine_for(sf.Equation(F, w, initial_value=(2.0, 0.0)))


@pytest.mark.fails_without("control.initial_limits._VALUE_SHARES", (1e-5, 1e-7))
def test_a_field_without_a_derivative_starts_at_its_limit():
    start = consistent_start(decay_with(lambda a, b: b - a**2))
    assert peak(start.reshape(-1, 2) - [2, 4]) < 1e-8


@pytest.mark.fails_without("control.initial_limits._AGREEMENT", np.inf)
def test_a_field_without_a_limit_is_named():
    engine = decay_with(lambda a, b: b - sf.Dt(a, 0.8))
    with pytest.warns(UserWarning, match="no limit at t = 0 was found"):
        assert peak(consistent_start(engine).reshape(-1, 2) - [2, 0]) < 1e-12


@pytest.mark.fails_without("control.initial_limits._TERM_SHARES", (1e-3, 1e-5))
@pytest.mark.parametrize("dimension", [1, 2])
def test_a_term_starts_at_its_limit(dimension):
    V = space(dimension, 48)
    problem = sf.Problem(V, 0.7, initial_value=1.0, source=ufl.SpatialCoordinate(V.mesh)[0])
    (term,) = initial_terms(engine_for(problem))
    assert peak(term - abscissae(V)[: len(term)]) < 1e-7


@pytest.mark.fails_without("control.initial_limits._UNBOUNDED", np.inf)
def test_a_term_without_a_limit_is_named():
    with pytest.warns(UserWarning, match="no limit at t = 0"):
        assert not initial_terms(decay_with(lambda a, b: b - sf.Dt(a, 0.8))).any()
