"""What is read from a matrix, and which data are taken apart into products a(t) b(x)."""

import math

import numpy as np
import pytest
import ufl

from sfor_fem.formulas.clock import Clock
from sfor_fem.formulas.evaluation import evaluate
from sfor_fem.spatial.loads import timed_load
from sfor_fem.spatial.operators import CANCELLED, FormPiece
from sfor_fem.spatial.separation import separate_expression
from tests.problems import space, symbols

V = space(1, 8)
X, TIME, _, TEST = symbols(V)


@pytest.mark.fails_without("spatial.operators._ROW_MARGIN", np.inf)
def test_asymmetry_shows_in_an_equation_of_tiny_units():
    _, _, u, v = symbols(space(1, 8, 1, (2,)))
    assert not FormPiece((u[0] * v[0] + 1e-15 * (u[1] + u[1].dx(0)) * v[1]) * ufl.dx).symmetric


@pytest.mark.fails_without("spatial.operators._PROBES", 1)
def test_diffusion_is_seen_to_vanish_on_a_constant_in_every_row():
    (x,), _, u, v = symbols(space(1, 20_000, 2))
    piece = FormPiece((1 + x) * u.dx(0) * v.dx(0) * ufl.dx)
    image, sizes = piece.image_and_sizes(np.ones(piece.matrix.local_size[0]))
    assert (np.abs(image) <= CANCELLED * sizes).all()


@pytest.mark.fails_without("spatial.separation._HIGHEST_POWER", 1, case="square")
@pytest.mark.parametrize("shape", [lambda z: z**2, ufl.exp, ufl.cos], ids=["square", "exp", "cos"])
def test_a_travelling_shape_is_separated(shape):
    products = separate_expression(shape(X[0] - TIME), Clock(TIME))
    assert products is not None
    assert sum(a(0.5) * evaluate(b, {X: np.array([2.0])}) for a, b in products) == pytest.approx(shape(1.5))


@pytest.mark.fails_without("spatial.separation._MOST_PRODUCTS", np.inf)
def test_a_product_of_many_sums_is_not_multiplied_out():
    product = math.prod(X[0] + ufl.sin(k * TIME) for k in range(1, 9))
    assert len(separate_expression(product, Clock(TIME)) or ()) < 100


@pytest.mark.fails_without("spatial.loads._LARGEST_FACTOR", np.inf)
def test_factors_that_leave_the_range_of_numbers_stay_together():
    """At the end, exp(−800 t) is 0 as a number."""
    load = timed_load([("source", ufl.exp(220 * X[0] - 800 * TIME) * TEST * ufl.dx)], V, Clock(TIME), 1.0)
    assert load.at(1.0).sum() == pytest.approx(math.exp(220 * math.pi - 800) / 220, rel=1e-9, abs=0)
