"""Integration by parts and the sign of q, on random equations whose fields are known functions."""

import contextlib

import pytest
import ufl
from hypothesis import given, settings
from hypothesis import strategies as st

from sfor_fem import InputError
from sfor_fem.cases.build import build_domain, build_model
from tests.problems import COMM

from .equations import case_of, integral, residual, square, strong, weak_form

TERMS = [
    *("laplace(u)", "laplace(u*w)", "div((1 + u^2)*grad(w) - [x, 1]*u)", "div([[2, x], [0, 1]]*grad(u))"),
    *("dx(x*dx(u))", "dx(dy(w))", "dy(dx(u) + u^2)", "dot([1, y], grad(dy(u)))", "dx(div([u, w]))"),
    *(
        "RL(laplace(u), 0.5)",
        "laplace(RL(u - 2*w, 0.3))",
        "Dt(x*dy(dy(u)) - u, 0.2)",
        "div(Dt(grad(w), 0.1))",
    ),
    *("dx(u)", "dy(u^2)", "dot(grad(u), grad(w))", "div([u, w])^2", "u*div([x^2, y])", "sin(w)", "t*x"),
]
PATTERNS = [
    "{}",
    "k*{}",
    "{}*(1 + x*y)",
    "{}/(1 + u^2)",
    "t*({} - {})",
    "-({} + w*{})",
    "where(t < 1, {}, {})",
]
LEADING = ["Dt(u)", "(1 + x)*Dt(u, 1.5)", "u*Dt(u, 0.9)", "(Dt(u, 0.8) - Dt(u, 0.3))", "-Dt(-u - w, 0.7)/k"]


@st.composite
def terms(draw):
    pattern = draw(st.sampled_from(PATTERNS))
    return pattern.format(*(draw(st.sampled_from(TERMS)) for _ in range(pattern.count("{}"))))


@settings(max_examples=40)
@given(st.sampled_from(LEADING), st.lists(terms(), min_size=1, max_size=2))
def test_weak_form_is_the_strong_one_plus_the_flux_that_is_printed(leading, others):
    right, test = " + ".join(others), square()[2]
    form = weak_form(f"{leading} = {right}")
    outflow = integral(ufl.div(strong(form.flux_text) * test)) if form.flux_text else 0
    assert residual(form) == pytest.approx(
        integral(strong(f"{leading} - ({right})") * test) + outflow, rel=1e-9
    )


@settings(max_examples=12)
@given(st.sampled_from(LEADING), terms(), terms())
def test_sides_and_a_negative_scale_change_nothing(leading, a, b):
    expected = residual(weak_form(f"{leading} = {a} + {b}"))
    for text, scale in [
        (f"{leading} - ({a}) = {b}", 1),
        (f"{b} + {a} = {leading}", 1),
        (f"0 = {a} - ({leading}) + {b}", 1),
        (f"-3*({leading}) = (1 - 2*k)*({a} + {b})", 3),
    ]:
        assert residual(weak_form(text)) == pytest.approx(scale * expected, rel=1e-10)


@pytest.mark.parametrize(
    ("text", "flux"),
    [
        ("5*Dt(u) = k*laplace(u)", "k*grad(u)"),
        ("k*LAPLACE(u) - dt(u) = 0", "k*grad(u)"),
        ("Dt*Dt(u) + div([1, 0]*u) = dx*dx(dx(u)) + dy(u)", "-[1, 0]*u + dx*[dx(u), 0]"),
        ("Dt(u, 0.5) = Dt(u, 1.5) + laplace(u)", "-grad(u)"),
        ("Dt(u, 0.5) = Dt(w, 1.5) + laplace(u)", "grad(u)"),
        ("laplace(u) = Dt(w)", "grad(u)"),
        ("Dt(u) = RL(laplace(u), 0.5)/k", "1/k*RL(grad(u), 0.5)"),
        ("laplace(u) = RL(u, -0.5)", "-grad(u)"),
        ("laplace(u) = RL(u, 0)", "-grad(u)"),
        ("laplace(u) = prony(u, 1, 2)", "grad(u)"),
        ("laplace(u) = Dt(u, 0.3 + 0.5*x) - Dt(u, 0.7)", "grad(u)"),
        ("laplace(u) = distributed(u, order < 0.5, 0, 2) - Dt(u, 1.2)", "-grad(u)"),
        (
            "Dt(u) = dot([1, y], grad(dy(u)))",
            "dot([1, y], [1, 0])*[dy(u), 0] + dot([1, y], [0, 1])*[0, dy(u)]",
        ),
        ("u = w - 0.01*laplace(w)", "-0.01*grad(w)"),
        ("-0.01*laplace(u) = w", "0.01*grad(u)"),
        ("Dt(u) = dx(u^2)", None),
    ],
)
def test_flux(text, flux):
    assert weak_form(text).flux_text == flux


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("u_t = u_xx", "column 1, 'u_t': write Dt(u)"),
        ("Dt(u) = k*w_xy", "column 11, 'w_xy': write dx(dy(w))"),
        ("Dt(u) = π*uxx", "column 11, 'uxx': write dx(dx(u))"),
        ("Dt(u) = d2u/dx2", "column 9, 'd2u/dx2': write dx(dx(u))"),
        ("Dt(u) = d^2u/dy^2", "column 9, 'd^2u/dy^2': write dy(dy(u))"),
        ("∂²u/∂t² = u", "column 1, '∂²u/∂t²': write Dt(u, 2)"),
        ("du/dt = u", "column 1, 'du/dt': write Dt(u)"),
        ("u'' = u", "write Dt(u, 2)"),
        ("Dt(u) = Δu", "write laplace(u)"),
        ("D^0.5 u = u", "write Dt(u, 0.5)"),
        ("Dt(u) = laplacian(u)", "column 9, 'laplacian(u)': unknown function 'laplacian'; write laplace(u)"),
        (
            "Dt(u) =\n  u + lapalce(u)",
            "line 2, column 7, 'lapalce(u)': unknown function 'lapalce'; did you mean",
        ),
        ("Dt(u) = u + dx(laplace(u))", "column 13, 'dx(laplace(u))': a field may be differentiated twice"),
        ("Dt(u) = sin(laplace(u))", "column 13, 'laplace(u)': a second derivative may only be multiplied"),
        ("Dt(u) - laplace(u)", "at the end, the equation has no '='"),
        ("Dt(u) == u", "write = for =="),
        ("Dt(u) = w = u", "column 11, '=': an equation has one '='"),
        ("Dt(u, order=0.5) = u", "leave out 'order='"),
        ("Dt(u = u", "a bracket is not closed"),
        ("Dt(u) + k*grad(u) = 0", "column 9, 'k*grad(u)': this is a vector of 2, where a scalar belongs"),
        ("Dt(u) = grad(u)*grad(w)", "write dot(a, b)"),
        ("Dt(u) = div(u)", "column 13, 'u': this is a scalar, and div needs a vector of 2"),
        ("Dt(u) = dot([1, 2, 3], grad(u))", "a vector of 3 and a vector of 2"),
        ("Dt(u) = dz(u)", "the domain has no z axis"),
        ("Dt(u) = dx(u, 2)", "dx(dx(f)) for a second derivative"),
        ("Dt(u) = u(x, t)", "a field takes no arguments"),
        ("Dt(v) = u", "'v' is not a field; the fields are u, w"),
        ("Dt(u^2) = u", 'equation = "aux = u^2"'),
        ("Dt(t*u) = u", "must be linear in the fields, and free of t"),
        ("Dt(Dt(u)) = u", "write Dt(u, 2)"),
        ("Dt(Dt(u), 0.4) = u", "write Dt(u, 1 + 0.4)"),
        ("Dt(u + RL(u, 0.4)) = u", "one memory operator cannot act on another"),
        ("Dt(u, t) = u", "the second argument is the order"),
        ("Dt(u) = w/laplace(x)", "column 9, 'w/laplace(x)': this is not finite"),
        ("Dt(u) = u*log(dx(y))", "this is not finite"),
        ("Dt(u) = u/dot(grad(k), grad(u))", "this is not finite"),
        ("Dt(u) = dx(u)^2*laplace(u)", "a factor that holds a derivative must not be 0"),
        ("Dt(u, w) = u", "only the first argument of Dt may depend on the fields"),
        (
            "Dt(u) = laplace(Dt(u, 0.5 + 0.2*(x > 0.5)))",
            "a term whose order jumps in space cannot be differentiated",
        ),
        ("Dt(u) = (x > 0.5)*laplace(u)", "a factor that jumps must not be 0"),
        ("Dt(u) = (1 + (x > 0.5))*laplace(u) + laplace(w)", "must multiply all the second derivatives"),
        ("memory(u, abs(s)^0.5) = u", "column 11, 'abs(s)': a symbol must be an analytic function of s"),
        ("memory(u, x*s) = u", "put any factor with x in front"),
        ("memory(u, max(s, 1)) = u", "max cannot take a complex argument"),
        ("Dt(u) = riesz(u, 1.5)", "and the package PyNucleus the integral one"),
        ("Dt(u) = u/0", "column 9, 'u/0': this is not finite"),
    ],
)
def test_mistake_is_pointed_at(text, message):
    with pytest.raises(InputError) as caught:
        weak_form(text)
    assert message in str(caught.value)


@pytest.mark.parametrize(
    ("right", "divided"),
    [
        ("J*laplace(u) + J*k/x*laplace(w)", "laplace(u) + k/x*laplace(w)"),
        ("-J*x^2*dx(dx(u)) + dy(dy(u))*J", "-x^2*dx(dx(u)) + dy(dy(u))"),
        ("laplace(u) + 2*(x > 0.5)*laplace(u)", "laplace(u)"),
        ("where(x > 0.5, 3*laplace(u), laplace(u))", "laplace(u)"),
    ],
)
def test_equation_is_divided_by_the_jump_that_its_divergences_share(right, divided):
    typed, expected = (
        weak_form(text.replace("J", "where(x > 0.5, 3, 1)"))
        for text in (f"Dt(u) = {right}", f"Dt(u)/J = {divided}")
    )
    assert residual(typed) == pytest.approx(residual(expected), rel=1e-10)


def test_jump_across_the_direction_of_a_derivative_moves_inside():
    outside, inside = (
        weak_form(f"Dt(u) = {term} + dy(dy(u))") for term in ("(y > 0.4)*dx(dx(u))", "dx((y > 0.4)*dx(u))")
    )
    assert residual(outside) == pytest.approx(residual(inside), rel=1e-12)


def test_a_long_series_stays_shallow():
    series = " + ".join(f"x/{2**k:.0e}" if k < 3 else f"0*sin({k}*x)" for k in range(600))
    assert residual(weak_form(f"Dt(u) = {series}")) == pytest.approx(residual(weak_form("Dt(u) = 1.75*x")))


PIECES = [
    *"uwxtk01()[],=+-*/^<' _",
    "Dt(",
    "RL(",
    "grad(",
    "div(",
    "laplace(",
    "dx(",
    "dot(",
    "where(",
    "prony(",
]
CALLS = ["Dt", "RL", "grad", "div", "laplace", "dx", "dy", "dot", "where", "sin", "max", "abs", "distributed"]
SIDES = st.recursive(
    st.sampled_from(["u", "w", "x", "t", "k", "0", "0.5", "grad(u)", "[1, 0]"]),
    lambda inner: (
        st.builds("{}({})".format, st.sampled_from(CALLS), st.lists(inner, max_size=3).map(",".join))
        | st.builds("({} {} {})".format, inner, st.sampled_from("+-*/^<"), inner)
        | st.lists(inner, min_size=1, max_size=2).map(",".join).map("[{}]".format)
    ),
    max_leaves=6,
)


@pytest.mark.filterwarnings("ignore:.*piece by piece")
@settings(max_examples=500)
@given(st.lists(st.sampled_from(PIECES), max_size=12).map("".join) | SIDES.map("Dt(u) = {}".format))
def test_any_text_gives_a_form_or_an_input_error(text):
    with contextlib.suppress(InputError):
        assert isinstance(weak_form(text).residual, ufl.Form)


def test_values_of_parameters_do_not_shape_the_form():
    equation = "c*Dt(u, a) + b*dx(u) = div(u^n*grad(u)) + sin(b*t) + f"
    boundary = [{"on": "left", "robin": {"coefficient": "b", "value": "f"}}]
    case = case_of({"u": equation}, parameters=dict.fromkeys("abcnf", 0.5), boundary=boundary)
    domain = build_domain(COMM, case)
    changes = [{}, {"a": 1, "b": 0, "c": 1, "n": 2, "f": 0}, {"a": 0.1, "b": 2, "c": 3, "n": 1.5, "f": 1}]
    forms = [build_model(case.with_parameters(values), domain).problem.F for values in changes]
    assert len({form.signature() for form in forms}) == 1
