"""The sums of exponentials that stand for a symbol, checked off the line on which they are fitted."""

import numpy as np
import pytest

from sfor_fem import InputError, SolveError
from sfor_fem.temporal.symbols import symbol_kernel

SYMBOLS = {
    "Atangana-Baleanu": (lambda s: 4 * s**0.75 / (s**0.75 + 3), 0),
    "Caputo-Fabrizio": (lambda s: s / (s + 1.234), 0),
    "Cole-Davidson": (lambda s: s / np.sqrt(1 + s), 0.5),
    "Havriliak-Negami": (lambda s: (1 + s**0.8) ** 0.6 - 1, 0.48),
    "Prabhakar": (lambda s: s**0.6 * (1 + 2 * s**-0.7) ** 0.4, 0.6),
    "a finite film": (lambda s: np.sqrt(s) * np.tanh(np.sqrt(s)), 0.5),
    "above order 1": (lambda s: s**1.7 + s**0.3, 1.7),
    "a wave": (lambda s: s**2 + s**1.2, 2),
    "an integral": (lambda s: s**-0.5, 0),
}


@pytest.mark.fails_without("temporal.symbols._SLOWEST", 30, case="above order 1-10.0")
@pytest.mark.fails_without("temporal.symbols._FASTEST", 1e8, case="above order 1-10.0")
@pytest.mark.fails_without("temporal.symbols._SPACINGS", (0.8,), case="above order 1-10.0")
@pytest.mark.fails_without("temporal.symbols._POINTS_PER_RATE", 0.4, case="above order 1-10.0")
@pytest.mark.parametrize("end", [1e-3, 10.0, 1e4])
@pytest.mark.parametrize("name", SYMBOLS)
def test_a_fit_holds_in_the_right_half_plane(name, end):
    function, order = SYMBOLS[name]
    kernel, random = symbol_kernel(function), np.random.default_rng(1)
    assert kernel.order == pytest.approx(order, abs=1e-9)
    rates = (1 + 10 ** random.uniform(-1, 10, 200) * np.exp(1j * random.uniform(0, np.pi / 2, 200))) / end
    sizes = np.maximum(np.abs(function(rates)), abs(function(1 / end)))
    for accuracy in (1e-4, 1e-10):
        fitted = sum(law.symbol(rates) for law in kernel.laws_for(end, accuracy))
        assert (np.abs(fitted - function(rates)) / sizes).max() < 2 * accuracy


@pytest.mark.fails_without("temporal.symbols._BEYOND", 1)
@pytest.mark.fails_without("temporal.symbols._OVERSHOOT", np.inf)
@pytest.mark.fails_without("temporal.symbols._ROUNDING", 0)
def test_a_run_far_longer_than_the_relaxation_time_is_fitted_to_rounding():
    function, rates = SYMBOLS["Cole-Davidson"][0], np.logspace(-12, 1, 50) * (1 + 1j)
    fitted = sum(law.symbol(rates) for law in symbol_kernel(function).laws_for(1e12, 1e-15))
    np.testing.assert_allclose(fitted, function(rates), rtol=1e-11)


@pytest.mark.fails_without("temporal.symbols._WHOLE", 0)
def test_a_symbol_that_nears_a_wave_from_above_is_of_order_2():
    assert symbol_kernel(lambda s: s**2 / (1 + s**-0.1)).order == 2


@pytest.mark.parametrize("order", [0.3, 1, 1.5, 2])
def test_a_power_needs_no_exponentials(order):
    (law,) = symbol_kernel(lambda s: 3 * s**order).laws_for(2.0, 1e-12)
    assert (law.level + law.order, law.coefficient, law.shift) == pytest.approx((order, 3, 0))


@pytest.mark.fails_without("temporal.symbols._UNREACHABLE", np.inf, case="resonance")
@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (lambda s: s / (s * s + 0.2 * s + 25), "resonance"),
        (lambda s: s**0.5 * np.exp(-s), "delay"),
        (lambda s: s / (s - 3.3), "pole"),
        (lambda s: np.sqrt(s - 1), "real for real s"),
        (lambda s: s**2.5, "faster than s"),
        (lambda s: 0 * s, "is 0"),
        (lambda s: float(s), "NumPy array"),
    ],
)
def test_a_symbol_out_of_reach_is_refused(function, reason):
    with pytest.raises(InputError, match=reason):
        symbol_kernel(function).laws_for(10.0, 1e-6)


@pytest.mark.fails_without("temporal.symbols._SHORT", np.inf)
def test_a_fit_that_falls_short_fails_the_tolerance():
    kernel = symbol_kernel(lambda s: s**0.5 * (1 + 1e-7 / (s * s + 0.2 * s + 25)))
    assert kernel.laws_for(10.0, 1e-5)
    with pytest.raises(SolveError, match="tolerance: it cannot be met"):
        kernel.laws_for(10.0, 1e-11)
