"""We add a node to UFL, and change nothing that is its own."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from ffcx.codegeneration import lnodes
from ufl.algorithms import expand_derivatives

import sfor_fem as sf
from sfor_fem.formulas import numeric
from sfor_fem.formulas.evaluation import scalar
from sfor_fem.formulas.private_tables import add_node
from tests.problems import space, symbols

V = space(1, 8)
POSITION, TIME, _, TEST = symbols(V)
x = POSITION[0]


def test_the_derivative_of_tanh_is_still_that_of_ufl():
    secant = 2.0 * ufl.cosh(x) / (ufl.cosh(2.0 * x) + 1.0)
    assert scalar(expand_derivatives(ufl.tanh(x).dx(0))) == secant**2


def test_a_steep_tanh_from_python_overflows_in_no_solve():
    """u = t + 2, far from the fronts in u and in x."""
    u = fem.Function(V)
    front = ufl.tanh(1e4 * (x + 1))
    F = (sf.Dt(u) - ufl.tanh(1e4 * u) + front.dx(0)) * TEST * ufl.dx
    equation = sf.Equation(F, u, initial_value=2 + front.dx(0))
    problem = sf.Problem(V, 1, initial_value=2, source=front.dx(0), nonlinear=lambda u: ufl.tanh(1e4 * u))
    for each in (equation, problem):
        np.testing.assert_allclose(sf.solve(each, end=1, steps=2).u.x.array, 3, rtol=1e-9)


def test_other_private_tables_are_refused_by_version(monkeypatch):
    monkeypatch.delattr(lnodes, "_ufl_call_lookup")
    with pytest.raises(ImportError, match=f"UFL {ufl.__version__} and FFCx"):
        add_node(numeric.NumericCall, numeric._chain_rule, numeric.c_function)
