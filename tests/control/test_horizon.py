"""A varying order is judged where the mesh is."""

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from scipy.special import gamma

import sfor_fem as sf
from tests.problems import COMM, peak


def on_a_disc(centre, rise):
    """Each cell relaxes by itself, with the order at its middle."""
    disc = mesh.create_rectangle(COMM, [[-1, -1], [1, 1]], [4, 4])
    x, y = disc.geometry.x[:, :2].T.copy()
    disc.geometry.x[:, :2] = np.column_stack([x * np.sqrt(1 - y * y / 2), y * np.sqrt(1 - x * x / 2)])
    V, position = fem.functionspace(disc, ("DG", 0)), ufl.SpatialCoordinate(disc)
    u, order = fem.Function(V), centre + fem.Constant(disc, rise) * ufl.dot(position, position)
    return sf.Equation((sf.Dt(u, order) - 1) * ufl.TestFunction(V) * ufl.dx(degree=1), u)


@pytest.mark.ranks(2)
def test_order_may_leave_its_range_in_the_corners_of_the_box():
    equation = on_a_disc(0.5, 0.5)
    orders = 0.5 + 0.5 * (equation.V.tabulate_dof_coordinates() ** 2).sum(axis=1)
    solution = sf.solve(equation, end=2, tolerance=1e-6)
    assert peak(solution.u.x.array - 2**orders / gamma(1 + orders)) < 1e-5


def test_order_may_not_leave_its_range_on_the_mesh():
    with pytest.raises(sf.InputError, match=r"this one runs from 0\.5 to 1\.1"):
        sf.solve(on_a_disc(0.5, 0.6), end=2, steps=2)
