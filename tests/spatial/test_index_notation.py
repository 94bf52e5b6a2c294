"""Separation and evaluation of forms whose algebra has been lowered to index notation."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from ufl.algorithms import expand_derivatives

from sfor_fem.formulas.clock import Clock
from sfor_fem.formulas.evaluation import NotEvaluable, evaluate
from sfor_fem.quadrature.integrator import integrator
from sfor_fem.spatial.separation import separate_form
from tests.problems import space, symbols

V = space(2, 2)
X, TIME, _, TEST = symbols(V)
WIND = fem.Constant(V.mesh, np.array([3.0, 4.0]))


def test_lowered_algebra_is_evaluated():
    matrix = ufl.outer(X, WIND) + TIME * ufl.Identity(2)
    expression = expand_derivatives(ufl.tr(matrix * matrix.T) + ufl.div(ufl.grad(ufl.dot(X, X) ** 2)))
    x, y = points = np.array([[0.3, 1.0], [0.5, -2.0]])
    expected = (25 + 16) * (x**2 + y**2) + 2 * 0.7 * (3 * x + 4 * y) + 2 * 0.7**2
    np.testing.assert_allclose(evaluate(expression, {X: points, TIME: 0.7}), expected)


def test_the_gradient_of_a_function_must_be_given():
    field = fem.Function(V)
    expression = expand_derivatives(ufl.dot(WIND, ufl.grad(field)))
    assert evaluate(expression, {ufl.grad(field): np.array([1.0, 10.0])}) == 43
    with pytest.raises(NotEvaluable):
        evaluate(expression, {})


def test_a_lowered_form_is_separated():
    field, clock = fem.Function(V), Clock(TIME)
    field.interpolate(lambda x: x[0] * x[1])
    flux = ufl.as_vector([ufl.sin(TIME), X[0] * TIME]) + ufl.grad(ufl.exp(-TIME) * (field + X[1] ** 2))
    flux += ufl.conditional(X[0] > 1, TIME * WIND, X) / (1 + TIME * ufl.dot(WIND, WIND))
    form = expand_derivatives(ufl.inner(flux, ufl.grad(TEST)) * ufl.dx)
    products, rest = separate_form(form, clock)
    clock.set(0.7)
    parts = [amplitude(0.7) * integrator("source", part, V, clock)() for amplitude, part in products]
    assert rest is None
    np.testing.assert_allclose(sum(parts), integrator("source", form, V, clock)(), atol=1e-12)
