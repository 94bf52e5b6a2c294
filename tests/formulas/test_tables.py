"""A noisy table as a coefficient means the same to every engine."""

import numpy as np
import pytest
import ufl

import sfor_fem as sf
from sfor_fem.formulas.tables import table_function
from tests.problems import space, symbols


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
