"""The expression language against NumPy, and against text that is no expression at all."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from sfor_fem import InputError
from sfor_fem.expressions.parameters import Parameters
from sfor_fem.expressions.syntax import expression_of
from sfor_fem.expressions.translation import translate
from sfor_fem.formulas.clock import Clock
from sfor_fem.formulas.evaluation import evaluate
from sfor_fem.spatial.separation import separate_expression
from tests.problems import space, symbols

V = space(1, 4)
POSITION, TIME, _, _ = symbols(V)
X, T = np.array([0.3, 0.9, 1.7, 2.9]), 0.7
AT = {POSITION: X[None], TIME: np.float64(T)}
UNARY = {
    **{name + "({})": getattr(np, name) for name in ("sin", "cos", "tanh", "arctan", "abs")},
    "exp(-abs({}))": lambda a: np.exp(-np.abs(a)),
}
BINARY = {
    "({} + {})": np.add,
    "({} - {})": np.subtract,
    "({}*{})": np.multiply,
    "({}/(1 + {}^2))": lambda a, b: a / (1 + b**2),
    "((2 + sin({}))**cos({}))": lambda a, b: (2 + np.sin(a)) ** np.cos(b),
    "min({}, {})": np.minimum,
    "MAX({},{})": np.maximum,
    "({} < {} + 0.1234)": lambda a, b: 1.0 * (a < b + 0.1234),
    "where(x > 1, {}, -{})": lambda a, b: np.where(X > 1, a, -b),
}


def translated(text):
    variables = {"x": POSITION[0], "t": TIME}
    return translate(expression_of(text), Parameters({"k": 2}), variables, lambda n: fem.Constant(V.mesh, n))


def values(text):
    result = translated(text)
    return np.broadcast_to(result if isinstance(result, float) else evaluate(result, AT), X.shape)


LEAVES = {"x": X, "t": T, "pi": np.pi, "k": 2.0, "0.5": 0.5, "3": 3.0, "0": 0.0}


def random_expression(random, depth):
    """Its text, and its value by NumPy."""
    if depth == 0 or random.random() < 0.2:
        return random.choice([*LEAVES.items(), ("x", X), ("t", T)])
    operations = random.choice([UNARY, BINARY, BINARY])
    pattern = random.choice(sorted(operations))
    texts, operands = zip(
        *(random_expression(random, depth - 1) for _ in range(pattern.count("{}"))), strict=True
    )
    return pattern.format(*texts), operations[pattern](*operands)


TREES = st.randoms(use_true_random=True).map(lambda random: random_expression(random, 4))


@settings(max_examples=300)
@given(TREES)
def test_expressions_mean_what_numpy_computes(tree):
    np.testing.assert_allclose(values(tree[0]), tree[1] + 0 * X, rtol=1e-9, atol=1e-12)


@given(TREES)
def test_a_tree_that_is_written_out_keeps_its_value(tree):
    np.testing.assert_allclose(
        values(str(expression_of(tree[0]).tree)), tree[1] + 0 * X, rtol=1e-9, atol=1e-12
    )


@settings(max_examples=200)
@given(TREES)
def test_separated_products_sum_to_the_expression(tree):
    expression = ufl.as_ufl(translated(tree[0]))
    products = separate_expression(expression, Clock(TIME))
    assume(products is not None)
    total = sum(
        amplitude(T) * evaluate(ufl.as_ufl(factor), {POSITION: X[None]}) for amplitude, factor in products
    )
    np.testing.assert_allclose(total + 0 * X, tree[1] + 0 * X, rtol=1e-8, atol=1e-9)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2", -(X**2)),
        ("2^3^2", 512),
        ("2^-1*x", X / 2),
        ("1 - x - 2/4/2", 0.75 - X),
        ("0.5 < x <= 1.7", [0, 1, 1, 0]),
        ("not x > 1 or x > 2 and t > 0", [1, 1, 0, 1]),
        ("Sin(π × x²) − 1E-1", np.sin(np.pi * X**2) - 0.1),
        ("(k > 1 and x > 1) + 2*(x > 1 and k < 1) + 4*(k > 1 or x > 1) + 8*(x > 2 or k < 1)", [4, 4, 5, 13]),
        ("where(k > 3, 1, x) + min(x, 2, t + 1, 5) + pow(x, 0)", X + np.minimum(X, 1.7) + 1),
        ("abs(abs(1 - x))", np.abs(1 - X)),
        ("gamma(k + 1.5)", 3.323350970447843),
    ],
)
def test_precedence_and_typed_forms(text, expected):
    np.testing.assert_allclose(values(text), expected)


def test_compiled_expression_matches_numpy():
    text = "where(x < 1, erf(x), sqrt(x)*log(x)) + (x > 2) - atan2(x, 2)^3 + sign(x - 1)"
    function = fem.Function(V)
    function.interpolate(fem.Expression(translated(text), V.element.interpolation_points))
    expected = evaluate(translated(text), {POSITION: V.tabulate_dof_coordinates().T})
    np.testing.assert_allclose(function.x.array, expected, rtol=1e-13)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2x", r"write 2\*x"),
        ("0,5*x", "decimal comma, write 0.5"),
        ("sin(0,5)", "decimal comma"),
        ("sinn(x)", "did you mean 'sin'"),
        ("sin(x", "bracket is not closed"),
        ("x(1 - x)", r"write x\*\("),
        ("y", "'y' cannot be used here"),
        ("exp(j*x)", "for the imaginary unit, write i"),
        ("1/0", "not finite"),
        ("9^9^9^9", "not finite"),
        ("__import__('os')", "unexpected"),
        ("x.real", "unexpected"),
        ("(" * 100 + "x" + ")" * 100, "limit of 60"),
        ("x+" * 20_000, "limit of 20,000"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_expression_names_its_fault(text, message):
    with pytest.raises(InputError, match=message):
        translated(text)


@pytest.mark.fails_without("expressions.syntax._TALLEST_TREE", np.inf, case="2000")
@pytest.mark.parametrize("count", [150, 2000])
def test_a_long_product_never_exhausts_the_stack(count):
    try:
        np.testing.assert_allclose(values("*".join(["k"] * count)), 2.0**count)
    except InputError as error:
        assert count > 240 and "nested more deeply" in str(error)
    except RecursionError:
        pytest.fail("the stack was exhausted")


def test_chains_within_chains_cannot_double_the_work_without_end():
    def nested(depth):
        return "(0 < " * depth + "x" + " < 2)" * depth

    np.testing.assert_allclose(values(nested(8)), X < 2)
    with pytest.raises(InputError, match="too intricate"):
        translated(nested(40))


@pytest.mark.fails_without("expressions.translation._HIGHEST_WHOLE_POWER", 1)
def test_a_whole_power_is_integrated_as_the_polynomial_that_it_is():
    form = fem.form(translated("x^8") * ufl.dx(V.mesh))
    end = V.mesh.comm.allreduce(V.mesh.geometry.x.max(initial=0), MPI.MAX)
    assert V.mesh.comm.allreduce(fem.assemble_scalar(form)) == pytest.approx(end**9 / 9, rel=1e-13)


WORDS = [*"xtk()+-*/^,<>=.012 '[π²", "**", "1e400", "sin(", "where(", "min(", "gamma(", " and ", "not ", "<="]


@settings(max_examples=1500)
@given(st.lists(st.sampled_from(WORDS), max_size=12).map("".join) | st.text(max_size=12))
def test_any_text_gives_a_value_or_an_input_error(text):
    try:
        result = values(text)
    except InputError as error:
        assert str(error)
    else:
        assert result.dtype == float
