"""The range of an expression over a mesh and a run, against closed forms."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from ufl import conditional, exp, sin, sqrt

from sfor_fem.formulas.clock import Clock
from sfor_fem.formulas.functions import BESSEL_J
from sfor_fem.survey.extremes import bounds

from .data import SQUARE, t, x, y

TIMES = np.linspace(0, 1, 100_001)
HUMPS = np.sin(20 * TIMES) * (TIMES - TIMES**2 / 1.3)
RANGES = {
    "wave": (0.5 + 0.3 * sin(3 * t) * x, (0.5, 0.8)),
    "parabola": (t * (0.9 - t) + y, (-0.1, 1.2025)),
    "many humps": (sin(20 * t) * (t - t * t / 1.3), (HUMPS.min(), HUMPS.max())),
    "jump": (conditional(x < 0.5, 0.3, 1), (0.3, 1)),
    "decay": (1 - 0.5 * exp(-t), (0.5, 1 - 0.5 / np.e)),
    "only sampled": (BESSEL_J(x, t), (0, 1)),
}


@pytest.mark.fails_without("survey.extremes._HALVINGS", 4, case="wave")
@pytest.mark.fails_without("survey.extremes._MOST_BOXES", 1, case="many humps")
@pytest.mark.parametrize(("expression", "expected"), RANGES.values(), ids=RANGES)
def test_bounds_are_tight(expression, expected):
    assert bounds(expression, Clock(t), SQUARE, 1.0) == pytest.approx(expected, abs=1e-7)


@pytest.mark.ranks(2)
def test_bounds_on_cells_leave_out_the_corners_of_the_box():
    disc = mesh.create_unit_square(MPI.COMM_WORLD, 4, 4)
    points = 2 * disc.geometry.x[:, :2] - 1
    radii = np.maximum(np.linalg.norm(points, axis=1), 1e-300)
    disc.geometry.x[:, :2] = points * (np.abs(points).max(axis=1) / radii)[:, None]
    time, place = fem.Constant(disc, 0.0), ufl.SpatialCoordinate(disc)
    order = 0.5 + 2 * time * (1 - time) * sqrt(1 - ufl.dot(place, place) / 2) * ufl.dot(place, place)
    assert bounds(order, Clock(time), disc, 0.9, on_cells=True) == pytest.approx((0.5, 0.5 + 0.5**1.5))
