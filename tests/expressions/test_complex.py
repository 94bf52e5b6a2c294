"""Complex expressions, which are translated to pairs of real ones, against NumPy's complex arithmetic."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sfor_fem import InputError
from sfor_fem.expressions.pairs import is_number, paired
from sfor_fem.expressions.parameters import Parameters
from sfor_fem.formulas.evaluation import evaluate

from .test_expressions import AT, T, X, translated


def of_a_quarter(name):
    return lambda a: getattr(np, name)(a / 4)


LEAVES = {"x": X, "(x - 2*i)": X - 2j, "(0.3*i*t - 1)": 0.3j * T - 1, "(1 + i)": 1 + 1j, "0.5": 0.5}
OPERATIONS = {
    **{
        f"{name}({{}}/4)": of_a_quarter(name) for name in ("sin", "cos", "tan", "exp", "sinh", "cosh", "tanh")
    },
    **{f"{name}({{}})": getattr(np, name) for name in ("real", "imag", "conj", "abs")},
    "arg({} + 0.01*i)": lambda a: np.angle(a + 0.01j),
    "sqrt({} + 0.01*i)": lambda a: np.sqrt(a + 0.01j),
    "log({} + 0.01*i)": lambda a: np.log(a + 0.01j),
    "({} + 0.01*i)^(0.3 - 0.1*i)": lambda a: (a + 0.01j) ** (0.3 - 0.1j),
    "({} + 0.7*i)^-3": lambda a: (a + 0.7j) ** -3,
    "2^(i*{})": lambda a: 2 ** (1j * a),
    "({} - {})": np.subtract,
    "({}*{})": np.multiply,
    "({}/(0.7*i + {}))": lambda a, b: a / (0.7j + b),
    "where(x > 1, {}, {})": lambda a, b: np.where(X > 1, a, b),
}


def values(text):
    result = translated(text)
    if is_number(result):
        return result + 0 * X
    return evaluate(paired(result).real, AT) + 1j * evaluate(paired(result).imag, AT) + 0 * X


def random_expression(random, depth):
    if depth == 0:
        return random.choice([*LEAVES.items()])
    pattern = random.choice(sorted(OPERATIONS))
    texts, operands = zip(
        *(random_expression(random, depth - 1) for _ in range(pattern.count("{}"))), strict=True
    )
    return f"({pattern.format(*texts)})", OPERATIONS[pattern](*operands)


@given(st.randoms(use_true_random=True))
def test_pairs_mean_what_numpy_computes(random):
    text, expected = random_expression(random, 2)
    np.testing.assert_allclose(values(text), expected + 0 * X, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("sqrt(-(4 + 0*i))", 2j),
        ("tanh(1000*x + i)", 1),
        ("log10(100*i)", 2 + 0.5j * np.pi / np.log(10)),
        ("arg(-x)", np.pi),
        ("gamma(1 + i)", 0.498015668118 - 0.154949828302j),
    ],
)
def test_awkward_values(text, expected):
    np.testing.assert_allclose(values(text), expected, atol=1e-11)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("erf(i*x)", "erf cannot take a complex argument here; those that can are real, imag"),
        ("max(i, 1)", "max cannot take a complex argument"),
        ("mittag_leffler(1, 1, i)", "mittag_leffler cannot take a complex argument"),
        ("besselj(i, 1)", "besselj cannot take a complex argument"),
        ("i*x > 0", "each side of a comparison must be real"),
        ("I*x", "for the imaginary unit, write i"),
    ],
)
def test_what_needs_a_real_value(text, message):
    with pytest.raises(InputError, match=message):
        translated(text)


def test_i_is_the_imaginary_unit_unless_it_is_taken():
    assert Parameters({"k": "i^2 + 3*i"})["k"] == -1 + 3j
    assert Parameters({"k": "i^2", "i": 3})["k"] == 9
    with pytest.raises(InputError, match="unknown name 'i'"):
        Parameters({"k": "i^2"}, taken=["s", "i", "r"])["k"]
