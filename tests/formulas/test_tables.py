"""Measured tables: their values at the ends, and their averages over a step."""

import numpy as np
import pytest
import ufl

import sfor_fem as sf
from sfor_fem.formulas.averages import Averages
from sfor_fem.formulas.tables import table_function
from tests.problems import space, symbols

_, TIME, _, _ = symbols(space(1, 1))


def table(keys, values, linear=True):
    return table_function("table", np.array(keys, dtype=float), np.array(values, dtype=float), linear=linear)


@pytest.mark.fails_without("formulas.tables._SLACK", 0.0)
def test_rounding_may_pass_the_last_row_and_nothing_else_may():
    ramp = table([0, 0.3], [0, 1]).values
    assert ramp(0.1 + 0.2) == 1
    assert np.isnan(ramp(0.3001))


@pytest.mark.fails_without("formulas.averages._ROUNDING", 0.0)
def test_a_step_that_ends_on_a_jump_reads_its_own_side():
    stairs = Averages(table([0, 0.3, 1], [1, 2, 2], linear=False)(TIME), TIME)
    assert stairs.at_stages(0.1, 0.3, np.array([0.2, 0.3])).tolist() == [1, 1]


@pytest.mark.fails_without("formulas.averages._SAMPLES", 2)
@pytest.mark.fails_without("formulas.averages._CHORD_STEPS", 1)
def test_rows_are_found_through_a_curved_argument():
    keys = np.linspace(-0.05, 2.95, 31)
    found = Averages(table(keys, np.arange(31) % 2)(ufl.ln(TIME)), TIME).rows(1, 10)
    assert found == pytest.approx(np.exp(keys[1:24]), rel=1e-5)


@pytest.mark.fails_without("formulas.averages.TERMS", 7)
def test_the_series_goes_well_beyond_the_stages():
    """What a step leaves out of a kink is read from the terms that its stages cannot hold."""
    series = Averages(table([0, 0.5, 1], [1, 0, 1])(TIME), TIME).series(0, 1)
    assert series.coefficients[:5] == pytest.approx([1 / 2, 0, 5 / 8, 0, -3 / 16])
    assert series.mean_square_rest < 1e-4


@pytest.mark.fails_without("formulas.averages._CLOSE", 0.0)
@pytest.mark.fails_without("formulas.averages._FEW_POINTS", 1)
def test_dense_rows_are_averaged_exactly_from_few_points(monkeypatch):
    keys, values = np.linspace(0, 1, 2001), np.random.default_rng(0).normal(size=2001)
    averages, points = Averages(table(keys, values)(TIME) ** 2, TIME), []
    factor = averages.factor
    monkeypatch.setattr(averages, "factor", lambda times: points.extend(times) or factor(times))
    left, right = values[:-1], values[1:]
    expected = np.mean(left**2 + left * right + right**2) / 3
    assert averages.series(0, 1).coefficients[0] == pytest.approx(expected, rel=1e-12)
    assert len(points) < 4 * len(keys)


@pytest.mark.parametrize("engine", ["mixed", "condensed"])
def test_every_row_of_a_noisy_rate_counts(engine):
    V = space(1, 2)
    _, t, u, v = symbols(V)
    times = np.linspace(0, 1, 5001)
    rates = 1 + 0.3 * np.random.default_rng(0).normal(size=len(times))
    decay = table_function("rate", times, rates, linear=True)(t) * u * v * ufl.dx
    problem = sf.Problem(V, 1, initial_value=1, stiffness=decay, time=t)
    solution = sf.solve(problem, end=1, steps=8, scheme="radau", engine=engine)
    integral = np.diff(times) @ (rates[1:] + rates[:-1]) / 2
    np.testing.assert_allclose(solution.u.x.array, np.exp(-integral), rtol=2e-5)
