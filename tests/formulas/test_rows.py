"""One row, with only a function's values and its derivative, is all that the solver needs."""

import numpy as np
import pytest
import ufl
from scipy.integrate import quad
from scipy.special import exp1

import sfor_fem as sf
from sfor_fem.expressions.functions import FUNCTIONS
from sfor_fem.formulas.functions import TABLE
from sfor_fem.formulas.numeric import NumericFunction
from tests.problems import space, symbols


def test_expressions_can_call_every_row():
    assert TABLE.keys() <= FUNCTIONS.keys()


def test_a_new_function_hides_no_pulse_in_time_or_in_space():
    row = NumericFunction("exp1", exp1, lambda call, x: -ufl.exp(-x) / x, scipy_name="exp1")
    V = space(1, 1)
    (x,), t, _, _ = symbols(V)
    source = 1e8 * row(1 + ((t - 0.6) / 1e-4) ** 2) * row(1 + ((x - 0.3) / 1e-4) ** 2)
    heat = sf.solve(sf.Problem(V, 1, source=source, time=t), end=1, tolerance=1e-8).u.x.array.mean()
    length = np.ptp(V.mesh.geometry.x[:, 0])
    assert heat * length == pytest.approx(quad(lambda z: exp1(1 + z * z), -8, 8)[0] ** 2, rel=1e-7)
