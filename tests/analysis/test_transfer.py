"""A function is the same on a finer mesh, whatever its element and the unit of length."""

import numpy as np
import pytest
from dolfinx import fem

from sfor_fem.analysis.probes import Probes
from sfor_fem.analysis.transfer import Transfer
from sfor_fem.meshes.boxes import box_domain
from sfor_fem.vectors import fill, owned_size
from tests.problems import COMM
from tests.spaces import ELEMENTS, inner_points, random_function, space


@pytest.mark.fails_without("analysis.transfer._PADDING", -1e-10, case="2-P3-1e-07-x")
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
