"""A function is the same on a finer mesh, whatever its element and the unit of length."""

import numpy as np
import pytest
from dolfinx import fem, mesh

from sfor_fem import InputError
from sfor_fem.analysis.probes import Probes
from sfor_fem.analysis.transfer import Transfer
from sfor_fem.meshes.boxes import box_domain
from sfor_fem.vectors import fill, owned_size
from tests.problems import COMM
from tests.spaces import ELEMENTS, inner_points, random_function, space


@pytest.mark.parametrize(
    ("dimension", "kind", "size", "periodic"),
    [
        *((2, kind, 1e-7, "x") for kind in ELEMENTS),
        (1, "DG", 1e5, ""),
        (1, "P3", 1e-9, "x"),
        (3, "mixed", 1, "xyz"),
    ],
)
@pytest.mark.ranks(2)
def test_transfer_is_exact(dimension, kind, size, periodic):
    V, W = (
        space(box_domain(COMM, [[0, size]] * dimension, [cells], periodic=periodic).mesh, kind)
        for cells in (3, 6)
    )
    u, points = random_function(V), size * inner_points(dimension)
    w = fill(fem.Function(W), Transfer(V, W)(u.x.array[: owned_size(V)])[: owned_size(W)])
    expected = Probes(V, points)(u)
    np.testing.assert_allclose(Probes(W, points)(w), expected, atol=1e-9 * np.abs(expected).max())


def disc(cells, radius=1):
    domain = mesh.create_rectangle(COMM, [[-1, -1], [1, 1]], [cells, cells])
    x, y = domain.geometry.x[:, :2].T.copy()
    domain.geometry.x[:, :2] = radius * np.column_stack(
        [x * np.sqrt(1 - y * y / 2), y * np.sqrt(1 - x * x / 2)]
    )
    return fem.functionspace(domain, ("P", 1))


@pytest.mark.ranks(2)
def test_a_field_is_continued_to_where_the_coarse_mesh_cuts_off_a_curve():
    V, W = disc(3), disc(30)
    coarse, fine = (2 + each.tabulate_dof_coordinates()[:, 0] for each in (V, W))
    np.testing.assert_allclose(Transfer(V, W)(coarse[: owned_size(V)]), fine)
    with pytest.raises(InputError, match="the same domain"):
        Transfer(V, disc(4, radius=5))
