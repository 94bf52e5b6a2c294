"""Integrals, maxima and point values of expressions whose answers are known."""

import math

import numpy as np
import pytest
import ufl
from dolfinx import fem

from sfor_fem.analysis.functionals import Integral, Maximum, PointValue
from sfor_fem.analysis.patches import patches_of
from sfor_fem.spatial.cells import owned_cells
from tests.problems import space

LINE, SQUARE = space(1, 4, length=1.0).mesh, space(2, 2, length=1.0).mesh
(X,) = ufl.SpatialCoordinate(LINE)


def whole(mesh):
    return patches_of(mesh, mesh.topology.dim, np.arange(owned_cells(mesh), dtype=np.int32))


@pytest.mark.fails_without("analysis.functionals._FEWEST_POINTS", 0)
def test_a_formula_may_have_a_feature_that_the_mesh_lacks():
    window = ufl.conditional(abs(X - 0.3015) < 0.0005, 1, 0)
    assert Integral(window, whole(LINE), 1e-8)({}) == pytest.approx(1e-3, rel=1e-7)


@pytest.mark.fails_without("analysis.functionals._NARROWEST", 0.0, case="1e-11")
@pytest.mark.parametrize("tolerance", [1e-6, 1e-11])
@pytest.mark.ranks(2)
def test_a_pole_at_either_end(tolerance):
    for distance in (X, 1 - X):
        integral = Integral(1 / ufl.sqrt(distance), whole(LINE), tolerance)
        assert integral({}) == pytest.approx(2, rel=2e-6)
        assert 1e-9 < integral.error < 2e-6


@pytest.mark.fails_without("analysis.functionals._MOST_POINTS", 10_000)
def test_the_area_within_a_curve():
    x, y = ufl.SpatialCoordinate(SQUARE)
    inside = ufl.conditional(x * x + y * y < 0.5, 1, 0)
    assert Integral(inside, whole(SQUARE), 1e-6)({}) == pytest.approx(math.pi / 8, rel=2e-5)


@pytest.mark.fails_without("analysis.functionals._CANDIDATES", 1)
@pytest.mark.fails_without("analysis.functionals._ZOOMS", 1)
def test_the_highest_peak_may_lie_between_the_samples():
    """A lower one lies on a sample, in the middle of a cell."""
    u = fem.Function(space(1, 4, 2, length=1.0))
    u.interpolate(lambda x: np.maximum(1 - 9 * (x[0] - 0.125) ** 2, 1.001 - 9 * (x[0] - 0.84) ** 2))
    assert Maximum(u, whole(LINE))({}) == pytest.approx(1.001, rel=1e-10)


@pytest.mark.fails_without("spatial.locating.ON_A_SIDE", 1e-6)
@pytest.mark.ranks(2)
def test_a_jump_has_its_mean_on_a_side_and_its_own_value_beside_it():
    u = fem.Function(space(1, 4, length=1.0))
    u.interpolate(lambda x: x[0] ** 2)
    slopes = [PointValue(LINE, u.dx(0), np.array([0.5 + offset]))({}) for offset in (-1e-9, 0, 1e-9)]
    assert slopes == pytest.approx([0.75, 1, 1.25])
