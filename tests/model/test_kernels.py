"""Every kind of memory, on one mode of diffusion, against its Laplace transform or a closed form."""

import functools
import math

import mpmath
import numpy as np
import pytest
import ufl
from dolfinx import fem
from scipy.special import rgamma

import sfor_fem as sf
from sfor_fem.control.horizon import described
from sfor_fem.model.distributed_orders import order_rule

from ..problems import abscissae, nodal, peak, sine, space
from ..references import by_mittag_leffler, fitted_order, linear_element_eigenvalue

CELLS, TIMES = 16, np.array([0.01, 0.3, 2.0])
EIGENVALUE = linear_element_eigenvalue(1, CELLS)


def factor(number):
    """As a plain number it would make each case compile a form of its own."""
    return fem.Constant(space(1, CELLS).mesh, float(number))


def spread(s, low, high):
    """The integral of s^order over a range of orders."""
    return (s**high - s**low) / mpmath.log(s)


def bell(order):
    return math.exp(-(((order - 0.62) / 0.002) ** 2))


# Each takes the operand and the unit of time. Its transform at s, for u(0) = 1 and no velocity, is A u − B.
KERNELS = {
    "RL": (lambda f, T: factor(T**0.4) * sf.RL(f, 0.4), lambda s: (s**0.4, 0)),
    "RL of order 0": (lambda f, T: sf.RL(f, 0), lambda s: (1, 0)),
    "integral": (lambda f, T: factor(T**-0.3) * sf.RL(f, -0.3), lambda s: (s**-0.3, 0)),
    "whole integral": (lambda f, T: factor(1 / T) * sf.RL(f, -1), lambda s: (1 / s, 0)),
    "tempered": (
        lambda f, T: factor(T**0.6) * sf.tempered(f, 0.6, 2 / T),
        lambda s: ((s + 2) ** 0.6, (s + 2) ** -0.4),
    ),
    "prony": (
        lambda f, T: sf.prony(f, [1, 3, 0.5], [0, 1 / T, 1e4 / T]),
        lambda s: (s * (k := 1 / s + 3 / (s + 1) + 0.5 / (s + 1e4)), k),
    ),
    "distributed across 1": (
        lambda f, T: sf.distributed(f, lambda order: T**order, 0.2, 1.6),
        lambda s: (k := spread(s, 0.2, 1.6), k / s),
    ),
    "symbol": (
        lambda f, T: sf.memory(f, lambda s: (1 + (T * s) ** 0.8) ** 0.6 - 1),
        lambda s: (k := (1 + s**0.8) ** 0.6 - 1, k / s),
    ),
    "bounded symbol": (
        lambda f, T: sf.memory(f, lambda s: 4 / (1 + 3 * (T * s) ** -0.75)),
        lambda s: (k := 4 / (1 + 3 * s**-0.75), k / s),
    ),
    "stepped weight": (
        lambda f, T: sf.distributed(f, lambda order: T**order * (0.313 < order < 0.7), 0, 2),
        lambda s: (k := spread(s, 0.313, 0.7), k / s),
    ),
    "thin step": (
        lambda f, T: sf.distributed(f, lambda order: T**order * (1 + 500 * (0.6 < order < 0.602)), 0, 1),
        lambda s: (k := spread(s, 0, 1) + 500 * spread(s, 0.6, 0.602), k / s),
    ),
    "narrow weight": (
        lambda f, T: sf.distributed(f, lambda order: T**order * bell(order) / 0.002, 0, 1),
        lambda s: (k := mpmath.sqrt(mpmath.pi) * s**0.62 * mpmath.exp((0.001 * mpmath.log(s)) ** 2), k / s),
    ),
}


def inverted(transform):
    return np.array([float(mpmath.invertlaplace(transform, time, degree=40)) for time in TIMES])


def relaxation(leading, strain, unit, **options):
    """The amplitude of sin(x) under leading(u) = Δ strain(u)."""
    V = space(1, CELLS)
    u, v = fem.Function(V), ufl.TestFunction(V)
    u.interpolate(sine)
    F = (leading(u) * v + ufl.inner(ufl.grad(strain(u)), ufl.grad(v))) * ufl.dx
    equation = sf.Equation(F, u, bcs=[sf.DirichletBC(0)])
    return sf.solve(equation, end=TIMES[-1] * unit, save_at=TIMES * unit, tolerance=1e-10, **options)


def mismatch(solution, amplitudes):
    return peak(nodal(solution) - np.outer(amplitudes, np.sin(abscissae(space(1, CELLS)))))


@pytest.mark.fails_without("model.distributed_orders._SCAN_SPACING", 0.1)
@pytest.mark.fails_without("model.distributed_orders._MISSED_SHARE", np.inf)
@pytest.mark.fails_without("model.distributed_orders._MOST_PANELS", 20)
def test_a_thin_step_in_a_weight_is_found_anywhere():
    for start in np.random.default_rng(0).uniform(0, 1.9, 12):
        _, weights = order_rule(lambda order, start=start: 1 + 500 * (start < order < start + 0.002), 0, 2)
        assert weights.sum() == pytest.approx(3, rel=1e-10)


@pytest.mark.fails_without("model.distributed_orders._WIDEST_PANEL", 1.0)
def test_the_rule_over_orders_serves_time_scales_twenty_decades_apart():
    orders, weights = order_rule(lambda order: 1, 0, 1)
    assert weights @ 1e20**orders == pytest.approx(float(spread(1e20, 0, 1)), rel=1e-13)


@pytest.mark.fails_without("model.distributed_orders._INSET", 0.0)
def test_a_weight_may_have_a_pole_at_its_end():
    orders, weights = order_rule(lambda order: np.float64(order) ** -0.5, 0, 1)
    assert weights @ orders**2 == pytest.approx(2 / 5, rel=1e-12)
    assert weights.sum() == pytest.approx(2, rel=1e-11)


def test_a_weight_that_cannot_be_integrated_is_refused():
    with pytest.raises(sf.InputError, match="too rough or too singular"):
        order_rule(lambda order: 1 / order, 0, 1)


@pytest.mark.parametrize("unit", [1, 1e-6])
@pytest.mark.parametrize("name", KERNELS)
def test_kernel_on_the_stiffness(name, unit):
    operator, transform = KERNELS[name]
    exact = inverted(lambda s: (1 + EIGENVALUE * transform(s)[1]) / (s + EIGENVALUE * transform(s)[0]))
    for engine in ("auto", "condensed"):
        solution = relaxation(
            lambda u: factor(unit) * sf.Dt(u), lambda u: operator(u, unit), unit, engine=engine
        )
        assert solution.engine == engine.replace("auto", "krylov")
        assert mismatch(solution, exact) < 1e-9


@pytest.mark.parametrize("unit", [1, 1e-6])
@pytest.mark.parametrize("name", ["tempered", "prony", "distributed across 1", "stepped weight", "symbol"])
def test_kernel_as_the_leading_term(name, unit):
    operator, transform = KERNELS[name]
    exact = inverted(lambda s: transform(s)[1] / (transform(s)[0] + EIGENVALUE))
    solution = relaxation(lambda u: operator(u, unit), lambda u: u, unit)
    assert solution.engine == "krylov"
    assert mismatch(solution, exact) < 1e-9


@pytest.mark.parametrize("engine", ["krylov", "condensed", "mixed"])
@pytest.mark.parametrize("order", [0.4, 1.6])
def test_a_power_of_s_is_caputos_derivative(order, engine):
    solution = relaxation(lambda u: sf.memory(u, lambda s: s**order), lambda u: u, 1, engine=engine)
    assert mismatch(solution, by_mittag_leffler(order, [EIGENVALUE], TIMES, value=1)) < 1e-9


def test_a_derivative_in_space_acts_on_the_order_of_rl():
    V = space(1, 4, 7, length=1.0)
    u, v, t = fem.Function(V), ufl.TestFunction(V), fem.Constant(V.mesh, 0.0)
    order = 0.5 - 0.3 * ufl.SpatialCoordinate(V.mesh)[0]
    # RL(t², a) is 2 t^(2−a) / Γ(3−a), which is written out on the other side.
    known = 2 * ufl.exp((2 - order) * ufl.ln(t + 1e-300)) * reciprocal_gamma(3 - order, 2.4, 2.9)
    F = ((sf.Dt(u) - 2 * t) * v + (sf.RL(u, order) - known).dx(0) * v.dx(0)) * ufl.dx(degree=16)
    solution = sf.solve(sf.Equation(F, u, time=t), end=3, tolerance=1e-8)
    assert peak(nodal(solution) - 9) < 1e-7
    with pytest.raises(sf.InputError, match="RL may depend on x, but not on t"):
        sf.Equation((sf.Dt(u) + sf.RL(u, 0.1 * t)) * v * ufl.dx, u, time=t)


def reciprocal_gamma(argument, low, high):
    series = np.polynomial.Chebyshev.interpolate(rgamma, 16, [low, high]).convert(
        kind=np.polynomial.Polynomial, domain=[low, high]
    )
    z = (2 * argument - low - high) / (high - low)
    return functools.reduce(lambda total, c: total * z + float(c), series.coef[::-1], 0)


ORDERS = {
    "t": (lambda x, t: 1 - 0.4 * t, 1.5),
    "both": (lambda x, t: 1.3 + 0.03 * x + 0.05 * t, 2.2),
}


@pytest.mark.parametrize(("name", "unit"), [("t", 1), ("t", 1e-6), ("both", 1e-6)])
def test_variable_order_on_a_power_of_time(name, unit):
    V, (formula, power) = space(1, 4), ORDERS[name]
    u, v, t, T = (
        fem.Function(V),
        ufl.TestFunction(V),
        fem.Constant(V.mesh, 0.0),
        fem.Constant(V.mesh, 1.0 * unit),
    )
    (x,) = ufl.SpatialCoordinate(V.mesh)
    order, exact = formula(x, t / T), (1 + x) * (1 + (t / T) ** power)
    rate = math.gamma(1 + power) * reciprocal_gamma(1 + power - order, 0.8, 2.5) * (t / T) ** (power - order)
    F = (T**order * sf.Dt(u, order) - (1 + x) * rate + u - exact) * v * ufl.dx(degree=2)
    equation = sf.Equation(F, u, initial_value=1 + x, time=t)
    solution = sf.solve(equation, end=2 * unit, save_at=TIMES * unit, tolerance=1e-10)
    expected = np.outer(1 + TIMES**power, 1 + abscissae(V))
    assert peak(nodal(solution) - expected) < 1e-9 * peak(expected)


@pytest.mark.parametrize("unit", [1, 1e-6])
@pytest.mark.parametrize("orders", [(0.1, 1.0), (1.1, 2.0)])
def test_order_by_region(orders, unit):
    V = fem.functionspace(space(1, 4).mesh, ("DG", 0))
    u, order, T = fem.Function(V), fem.Function(V), fem.Constant(V.mesh, 1.0 * unit)
    order.interpolate(lambda x: np.where(x[0] < np.pi / 2, *orders))
    F = (T**order * sf.Dt(u, order) + u) * ufl.TestFunction(V) * ufl.dx
    solution = sf.solve(
        sf.Equation(F, u, initial_value=1), end=2 * unit, save_at=TIMES * unit, tolerance=1e-10
    )
    exact = [by_mittag_leffler(each, [1], TIMES, value=1)[:, 0] for each in order.x.array]
    assert peak(nodal(solution) - np.reshape(exact, (-1, len(TIMES))).T) < 1e-9


def graded_medium(least=0.05, slope=0.3):
    """Each cell relaxes on its own, with the order at its centre."""
    V = fem.functionspace(space(1, 4).mesh, ("DG", 0))
    u, (x,) = fem.Function(V), ufl.SpatialCoordinate(V.mesh)
    order = fem.Constant(V.mesh, least) + fem.Constant(V.mesh, slope) * x
    F = (sf.Dt(u, order) + u) * ufl.TestFunction(V) * ufl.dx(degree=1)
    exact = [by_mittag_leffler(least + slope * each, [1], TIMES, value=1)[:, 0] for each in abscissae(V)]
    return sf.Equation(F, u, initial_value=1), np.reshape(exact, (-1, len(TIMES))).T


def test_order_over_nearly_its_whole_range():
    equation, exact = graded_medium()
    assert peak(nodal(sf.solve(equation, end=2, save_at=TIMES, tolerance=1e-10)) - exact) < 1e-10


@pytest.mark.fails_without("model.orders._FINEST_SCALE", 1.0)
@pytest.mark.fails_without("model.orders._FIRST_STEPS", 1.0)
@pytest.mark.fails_without("model.orders._ROUGH_ACCURACY", np.inf)
def test_a_varying_order_holds_on_steps_far_shorter_than_the_first_output():
    equation, exact = graded_medium()
    assert peak(sf.solve(equation, end=2, tolerance=1e-10).u.x.array - exact[-1]) < 1e-10


@pytest.mark.fails_without("model.orders.ORDER_ACCURACY", 1e-3)
def test_an_order_that_varies_a_little_is_as_accurate():
    equation, exact = graded_medium(0.5, 0.01)
    assert peak(sf.solve(equation, end=2, tolerance=1e-10).u.x.array - exact[-1]) < 1e-10


@pytest.mark.fails_without("model.orders.ORDER_SLACK", 0.0)
@pytest.mark.fails_without("model.orders._MOST_VALUES", 0)
def test_an_order_with_two_values_has_two_kernels_though_rounding_passes_one():
    V = space(1, 4)
    u, (x,) = fem.Function(V), ufl.SpatialCoordinate(V.mesh)
    order = ufl.conditional(x < 1, 0.5, np.nextafter(1.0, 2.0))
    equation = sf.Equation((sf.Dt(u, order) + u) * ufl.TestFunction(V) * ufl.dx, u)
    assert described(equation, 1.0).varying_orders == [1.0, 0.5]


def test_l1_takes_a_variable_order():
    (equation, exact), counts = graded_medium(), [200, 800]
    runs = (sf.solve(equation, end=2, save_at=TIMES, steps=count, scheme="l1") for count in counts)
    errors = [peak(nodal(run) - exact) for run in runs]
    assert fitted_order(counts, errors) == pytest.approx(2 - (0.05 + 0.3 * 7 / 8 * np.pi), abs=0.1)
    assert errors[-1] < 1e-3


@pytest.mark.parametrize("scheme", ["l1", "alikhanov"])
@pytest.mark.parametrize("name", ["integral", "tempered", "prony"])
def test_two_level_schemes_refuse_other_kernels_by_name(name, scheme):
    with pytest.raises(sf.InputError, match=f"holds {name.replace('integral', 'RL')}; use 'radau'"):
        relaxation(sf.Dt, lambda u: KERNELS[name][0](u, 1), 1, scheme=scheme)
