"""Special functions at the places where they change from one method to another, against mpmath."""

import mpmath as mp
import numpy as np
import pytest
import ufl
from ufl.algorithms import expand_derivatives

from sfor_fem.formulas.evaluation import evaluate
from sfor_fem.formulas.functions import BESSEL_J, ERFCX, MITTAG_LEFFLER
from tests.problems import space, symbols

_, TIME, _, _ = symbols(space(1, 1))


def slope(function, at):
    variable = ufl.variable(TIME)
    return evaluate(expand_derivatives(ufl.diff(function(variable), variable)), {TIME: np.float64(at)})


@pytest.mark.fails_without("formulas.functions._ERFCX_TAIL", 1e99)
def test_the_slope_of_erfcx_keeps_its_digits_far_out():
    with mp.workdps(50):
        expected = float(mp.diff(lambda x: mp.exp(x * x) * mp.erfc(x), 10_000))
    assert slope(ERFCX, 1e4) == pytest.approx(expected, rel=1e-12, abs=0)


@pytest.mark.fails_without("formulas.numeric._PARAMETER_STEP", 1e-9)
def test_a_function_has_a_slope_in_its_order():
    expected = float(mp.diff(lambda order: mp.besselj(order, 3), 0.4))
    assert slope(lambda order: BESSEL_J(order, 3), 0.4) == pytest.approx(expected, rel=1e-10)


@pytest.mark.fails_without("formulas.mittag_leffler._SERIES_RADIUS", 0.0, case="near 0")
@pytest.mark.fails_without("formulas.mittag_leffler._SERIES_TERMS", 10, case="end of the series")
@pytest.mark.fails_without("formulas.mittag_leffler._FAR_TERMS", 4, case="start of the tail")
@pytest.mark.fails_without("formulas.mittag_leffler._FAR", np.inf, case="far out")
@pytest.mark.parametrize(
    "z", [-1e-9, -0.5, -7, -1e9], ids=["near 0", "end of the series", "start of the tail", "far out"]
)
def test_the_slope_of_mittag_leffler_keeps_its_digits(z):
    """E_(1/2,1/2)(z) is 1/√π + z erfcx(−z)."""
    with mp.workdps(80):
        expected = float(mp.diff(lambda z: z * mp.exp(z * z) * mp.erfc(-z), mp.mpf(z)))
    assert MITTAG_LEFFLER.values(1, 0.5, 0.5, z) == pytest.approx(expected, rel=1e-12, abs=0)


@pytest.mark.fails_without("formulas.mittag_leffler._BOUND_SAMPLES", 3)
def test_the_bounds_of_a_swinging_mittag_leffler_are_tight():
    samples = MITTAG_LEFFLER.values(0, 1.9, 1, np.linspace(-40, -4, 500))
    low, high = MITTAG_LEFFLER.range(0, 1.9, 1, (np.array([-40.0]), np.array([-4.0])))
    assert samples.min() - 0.2 < low <= samples.min()
    assert samples.max() <= high < samples.max() + 0.2
