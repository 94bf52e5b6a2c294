"""The functions of the language against mpmath: as numbers, in NumPy, and in compiled kernels."""

import functools

import mpmath as mp
import numpy as np
import pytest
import ufl
from dolfinx import fem
from ufl.algorithms import expand_derivatives

from sfor_fem import InputError
from sfor_fem.expressions.parameters import Parameters
from sfor_fem.expressions.symbols import Symbols
from sfor_fem.expressions.syntax import expression_of
from sfor_fem.expressions.translation import translate
from sfor_fem.formulas import functions
from sfor_fem.formulas.clock import Clock
from sfor_fem.formulas.evaluation import evaluate
from sfor_fem.formulas.numeric import NumericFunction
from sfor_fem.formulas.tables import table_function
from sfor_fem.spatial.separation import separate_expression
from tests.problems import space, symbols

V = space(1, 4)
POSITION, TIME, _, TEST = symbols(V)
constant = functools.cache(lambda number: fem.Constant(V.mesh, float(number)))


def translated(text, **variables):
    return translate(expression_of(text), Parameters({}), {"x": POSITION[0], "t": TIME} | variables, constant)


def series(a, b, z):
    radius = float(abs(z)) ** (1 / a)
    with mp.workdps(mp.mp.dps + int(radius)):
        return mp.fsum(z**n * mp.rgamma(mp.mpf(a) * n + b) for n in range(int((4 * radius + 70) / a)))


def erfcx(x):
    with mp.workdps(mp.mp.dps + 30):
        return mp.exp(x * x) * mp.erfc(x)


SMALL, WIDE = [1e-30, 1e-8, 0.3, 0.99], [1e-30, 1e-5, 0.7, 4.3, 19.1, 600.3]
BOTH = [*WIDE, *(-x for x in WIDE)]
# Each expression in t, with its reference and its arguments.
REFERENCES = {
    **{f"{name}(t)": (getattr(mp, name), [*BOTH, 1e9]) for name in ("sin", "cos", "tan", "atan", "sech")},
    **{f"{name}(t)": (getattr(mp, name), BOTH) for name in ("exp", "sinh", "cosh")},
    **{f"{name}(t)": (getattr(mp, name), [*BOTH[:4], -4.3, 1e4]) for name in ("tanh", "erf")},
    **{f"{name}(t)": (getattr(mp, name), [*WIDE, 1 + 1e-12, 1e200]) for name in ("sqrt", "log", "log10")},
    **{f"{name}(t)": (getattr(mp, name), SMALL) for name in ("asin", "acos")},
    **{f"{name}(t)": (getattr(mp, name), [0.7, -0.7, 1e10 + 0.5]) for name in ("floor", "ceil")},
    "log2(t)": (lambda t: mp.log(t, 2), WIDE),
    "atan2(t, -2)": (lambda t: mp.atan2(t, -2), WIDE[1:]),
    "erfc(t)": (mp.erfc, [*WIDE, 26, -3]),
    "erfcx(t)": (erfcx, [*WIDE, 14.9, 15.1, 1e9, -20]),
    "exp(t^2)/2*erfc(t)": (lambda t: erfcx(t) / 2, [-3, 0.5, 8]),
    "-exp(1000 + t)*erfc(31)": (lambda t: -mp.exp(1000 + t) * mp.erfc(31), [-3, 8]),
    "gamma(t)": (mp.gamma, [1e-9, 0.7, 4.3, 170, -0.7, -19.1]),
    "mod(t, 3)": (lambda t: t % 3, [7, -7, 1e9 + 0.25]),
    "mod(t, -0.5)": (lambda t: t - mp.ceil(2 * t) / 2, [0.7, -0.7]),
    "heaviside(t)": (lambda t: mp.mpf(t > 0), [-1e-9, 1e-9]),
    **{
        f"bessel{kind}({order}, t)": (functools.partial(getattr(mp, f"bessel{kind}"), order), WIDE[1:])
        for kind in "jyik"
        for order in (2, -0.3)
    },
    "j0(t)": (mp.j0, [0.7, -4.3, 1e6]),
    "k1(t)": (lambda t: mp.besselk(1, t), [0.7]),
    "mittag_leffler(0.5, 1, t)": (lambda t: erfcx(-t), [0, 0.4, 3, 20, -0.6, -6, -8, -1e9]),
    "mittag_leffler(1, 1, t)": (mp.exp, [0, -35, -600, 600]),
    "mittag_leffler(2, 1, t)": (lambda t: mp.cos(mp.sqrt(-t)), [-0.3, -30, -1e4]),
    **{
        f"mittag_leffler({a}, {b}, t)": (functools.partial(series, a, b), [0, 0.7, -0.7, -(20**a), -(60**a)])
        for a, b in [(0.7, 0.7), (1.5, 2), (3, 1)]
    },
    "mittag_leffler(1, 2 - t, 3)": (lambda t: series(1, 2 - t, 3), [0.4]),
}


def with_slope(text):
    variable = ufl.variable(TIME)
    value = translated(text, t=variable)
    return [value, expand_derivatives(ufl.diff(value, variable))]


@pytest.fixture(scope="module")
def compiled():
    return fem.Expression(ufl.as_matrix([with_slope(text) for text in REFERENCES]), np.array([[0.5]]))


@pytest.mark.parametrize("text", REFERENCES)
def test_values_and_slopes_keep_their_digits(text, compiled):
    reference, arguments = REFERENCES[text]
    for t in arguments:
        with mp.workdps(90):
            step = mp.mpf(1e-20) * (abs(t) if abs(t) > 1e100 or 0 < abs(t) < 1e-9 else 1)
            slope = (reference(t + step) - reference(t - step)) / (2 * step)
            expected = np.array([reference(mp.mpf(t)), slope], dtype=float)
        TIME.value = t
        in_kernel = compiled.eval(V.mesh, np.zeros(1, dtype=np.int32)).reshape(-1, 2)
        for found in (
            in_kernel[list(REFERENCES).index(text)],
            [evaluate(part, {}) for part in with_slope(text)],
        ):
            np.testing.assert_allclose(found[0], expected[0], rtol=1e-12)
            np.testing.assert_allclose(found[1], expected[1], rtol=1e-10)
        np.testing.assert_allclose(translated(text, t=np.float64(t)), expected[0], rtol=1e-12)


def test_heaviside_is_a_half_at_zero_unless_told_otherwise():
    for text, expected in [("heaviside(t)", 0.5), ("heaviside(t, 1)", 1)]:
        assert translated(text, t=0.0) == evaluate(translated(text), {TIME: np.float64(0)}) == expected


@pytest.mark.parametrize(
    ("function", "parameters", "start"),
    [
        *(
            (function, (), -6)
            for function in (functions.ERFC, functions.ERFCX, functions.SECH, functions.FLOOR)
        ),
        (functions.GAMMA, (), -4),
        *((functions.GAMMA.uses[0], (order,), -4) for order in (0, 1)),
        *(
            (function, (order,), -9)
            for function in (functions.BESSEL_J, functions.BESSEL_I)
            for order in (0, 3)
        ),
        *(
            (function, (order,), 0)
            for function in (functions.BESSEL_J, functions.BESSEL_Y, functions.BESSEL_I, functions.BESSEL_K)
            for order in (0, 0.5, -0.3, -1.6, 4)
        ),
        *(
            (functions.MITTAG_LEFFLER, rest, -60)
            for rest in [(0, 0.6, 1), (0, 0.8, 0.2), (0, 1.9, 1), (1, 1.4, 2)]
        ),
    ],
    ids=lambda value: getattr(value, "name", str(value)),
)
def test_bounds_enclose_the_values_and_close_in_on_them(function, parameters, start):
    random = np.random.default_rng(1)
    low = start + (12 - start) * random.random(30)
    width = 10 ** random.uniform(-2, 1.3, 30)
    least, greatest = function.range(*parameters, (low, low + width))
    samples = function.values(*parameters, low + width * np.linspace(0, 1, 23)[:, None])
    slack = 1e-12 * np.abs(samples)
    assert (least <= samples + slack).all() and (samples - slack <= greatest).all()
    np.testing.assert_allclose(*function.range(*parameters, (low, low + 1e-10)), rtol=1e-5)


def test_a_function_of_time_alone_is_a_time_factor():
    ((amplitude, factor),) = separate_expression(translated("exp(t)*erfc(sqrt(t))*j0(x)"), Clock(TIME))
    value = amplitude(2000.0) * evaluate(factor, {POSITION: np.array([1.0])})
    assert value == pytest.approx(float(erfcx(mp.sqrt(2000)) * mp.j0(1)), rel=1e-11)


def test_any_numpy_function_has_a_jacobian_in_a_form():
    cube = NumericFunction("cube", lambda x: x**3, NumericFunction("slope", lambda x: 3 * x**2))
    u = fem.Function(V)
    u.x.array[:] = np.linspace(-1, 2, len(u.x.array))
    residual = (cube(u * POSITION[0]) - (u * POSITION[0]) ** 3 + u) * TEST * ufl.dx(degree=3)
    jacobian = fem.assemble_matrix(fem.form(ufl.derivative(residual, u))).to_dense()
    np.testing.assert_allclose(
        jacobian @ u.x.array, fem.assemble_vector(fem.form(residual)).array, atol=1e-12
    )


@pytest.mark.parametrize(
    ("name", "first"),
    [("floor", 0), ("Mod", 0), ("sign", 0), ("step", 0), ("abs", 1), ("max", 1), ("ramp", 1), ("tanh", 3)],
)
def test_functions_and_tables_say_which_derivative_jumps(name, first):
    tables = {
        "step": table_function("step", np.array([0.0, 1, 1, 2]), np.array([1.0, 1, 2, 2]), linear=True),
        "ramp": table_function("ramp", np.array([0.0, 1, 2]), np.array([1.0, 1, 2]), linear=True),
    }
    names = Symbols(["u"], ["x"], tables=tables)
    trees = [names.standardised(expression_of("dx(" * n + f"{name}(x)" + ")" * n)).tree for n in range(3)]
    assert [*map(names.may_jump, trees)] == [count >= first for count in range(3)]


def noise(text, key="initial.value", grid=V.mesh):
    variables = {"x": ufl.SpatialCoordinate(grid)[0]}
    return translate(expression_of(text), Parameters({}), variables, constant, initial_key=key)


def test_random_fields_are_uniform_seeded_and_independent():
    grid = space(2, 40).mesh
    both = noise("random() + random()", grid=grid).ufl_operands
    fields = [*both, noise("random(1)", grid=grid), noise("random()", "initial.velocity", grid)]
    values = np.array([field.x.array for field in fields])
    assert np.array_equal(noise("random()", grid=grid).x.array, values[0])
    assert np.abs(np.sort(values) - np.linspace(0, 1, values.shape[1])).max() < 0.05
    assert np.abs(np.corrcoef(values) - np.eye(4)).max() < 0.1


@pytest.mark.parametrize(
    ("text", "key", "message"),
    [
        ("random(1)", None, "only in an initial value"),
        ("random(x)", "initial.value", "whole number"),
        ("mittag_leffler(0.5, x)", None, r"as in mittag_leffler\(a, b, z\)"),
        ("mittag_leffler(0, 1, x)", None, "needs a > 0"),
        ("besselj(x)", None, r"as in besselj\(order, x\)"),
    ],
)
def test_a_wrong_call_says_what_is_right(text, key, message):
    with pytest.raises(InputError, match=message):
        noise(text, key)
