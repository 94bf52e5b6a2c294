"""Loads and random fields that are the same on any number of ranks."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem

from sfor_fem.expressions.noise import random_field
from sfor_fem.formulas.clock import Clock
from sfor_fem.formulas.functions import BESSEL_J
from sfor_fem.meshes.boxes import box_domain
from sfor_fem.quadrature.integrator import integrator
from sfor_fem.spatial.cells import is_periodic

pytestmark = pytest.mark.ranks(2)


def shared_and_alone(measure, cells, **options):
    grids = (
        box_domain(comm, [[0, 1]] * len(cells), cells, **options).mesh
        for comm in (MPI.COMM_WORLD, MPI.COMM_SELF)
    )
    return [grid.comm.allreduce(measure(grid)) for grid in grids]


def moments(V, vector):
    """The seam of a periodic box has two places, at which these weights agree."""
    points = V.tabulate_dof_coordinates()[: len(vector)]
    return vector @ np.cos(2 * np.pi * points @ np.array([[0, 1, 2], [0, 3, 1], [0, 1, 1]]) + 0.3)


@pytest.mark.parametrize(
    ("cells", "periodic"), [([1], []), ([9], ["x"]), ([5, 4], ["x", "y"]), ([3, 2, 2], [])]
)
def test_random_fields(cells, periodic):
    def measure(grid):
        field = random_field(grid.ufl_domain(), "initial.value")
        return moments(field.function_space, field.x.array[: field.x.index_map.size_local])

    np.testing.assert_allclose(*shared_and_alone(measure, cells, periodic=periodic), rtol=1e-12)


@pytest.mark.parametrize(("cells", "periodic"), [([1], []), ([5, 4], ["x"]), ([20, 20], [])])
def test_loads(cells, periodic):
    def measure(grid):
        V, t, x = (
            fem.functionspace(grid, ("Lagrange", 1)),
            fem.Constant(grid, 0.31),
            ufl.SpatialCoordinate(grid),
        )
        square = sum((axis - t) ** 2 for axis in x)
        data = 1e4 * ufl.exp(-1e6 * square) + ufl.conditional(square < 0.05, BESSEL_J(0, x[0]), 0)
        v = ufl.TestFunction(V)
        return moments(V, integrator("source", data * v * ufl.dx + abs(x[0] - t) * v * ufl.ds, V, Clock(t))())

    np.testing.assert_allclose(*shared_and_alone(measure, cells, periodic=periodic), rtol=1e-11)


@pytest.mark.fails_without("spatial.cells._LEAST_PERIOD", np.inf, case="x")
@pytest.mark.parametrize("periodic", ["", "x"])
def test_a_seam_is_noticed(periodic):
    grid = box_domain(MPI.COMM_WORLD, [[0, 1]] * 2, [3], periodic=periodic).mesh
    assert is_periodic(grid) == bool(periodic)
