"""The estimate on a given mesh, against the true error of an interpolant."""

import math

import numpy as np
import pytest
import ufl
from dolfinx import fem

import sfor_fem as sf
from sfor_fem.adaptation.fixed_mesh import TOO_COARSE, CoarseMeshWarning, FixedMeshError
from sfor_fem.analysis.norms import Norms
from sfor_fem.control.run import Output
from sfor_fem.vectors import owned_size

from ..problems import space

pytestmark = pytest.mark.ranks(2)
SHAPES = {
    "smooth": lambda x, library: library.sin(3 * x[0] + 1),
    "layer": lambda x, library: library.exp(-40 * x[0]),
}


def estimate(V, function, probes=None):
    u, error = fem.Function(V), FixedMeshError(V, 1, probes=probes)
    u.interpolate(function)
    error.add(Output(1.0, u.x.array[: owned_size(V)]))
    return u, error.estimate("refine it")


@pytest.mark.fails_without("adaptation.fixed_mesh._CHORD", 10, case="1-8-1-smooth")
@pytest.mark.fails_without("adaptation.fixed_mesh._ONE_SIDED", math.inf, case="1-8-1-layer")
@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.parametrize(
    ("dimension", "cells", "degree"), [(1, 8, 1), (1, 200, 2), (1, 8, 4), (2, 8, 1), (2, 100, 1), (3, 6, 1)]
)
def test_it_is_right_to_a_factor_of_five(name, dimension, cells, degree):
    V = space(dimension, cells, degree, length=1.0)
    u, found = estimate(V, lambda x: SHAPES[name](x, np))
    true = Norms(u, SHAPES[name](ufl.SpatialCoordinate(V.mesh), ufl))()[0] / Norms(u)()[0]
    assert true / 5 < found < 5 * true


# In 2D, a few cells on the boundary have no inner vertex but one on the kink.
@pytest.mark.parametrize(("dimension", "most"), [(1, 1e-12), (2, TOO_COARSE)])
def test_a_kink_on_the_faces_of_cells_gets_no_warning(dimension, most):
    V, probe = space(dimension, 8, length=1.0), np.full((1, dimension), 0.5)
    assert estimate(V, lambda x: np.maximum(x[0] - 0.5, 0), probe)[1] < most


def test_a_probe_warns_where_the_norm_does_not():
    V = space(1, 500, length=1e5)
    well, probe = (lambda x: 20 - np.log(x[0] + 0.1)), np.array([[0.0]])
    assert estimate(V, well)[1] < 0.01
    with pytest.warns(CoarseMeshWarning, match="at a probe; refine it"):
        estimate(V, well, probe)


@pytest.mark.fails_without("adaptation.fixed_mesh._CELLS", 1)
def test_the_sample_of_a_large_mesh_stands_for_all_of_it():
    V = space(2, 100, length=1.0)
    u, found = estimate(
        V, lambda x: 3 * x[1] ** 4 + np.exp(-400 * (x[0] - 0.3) ** 2 - 400 * (x[1] - 0.3) ** 2)
    )
    x, y = ufl.SpatialCoordinate(V.mesh)
    true = Norms(u, 3 * y**4 + ufl.exp(-400 * (x - 0.3) ** 2 - 400 * (y - 0.3) ** 2))()[0] / Norms(u)()[0]
    assert true / 2 < found < 2 * true


@pytest.mark.fails_without("adaptation.fixed_mesh._OUTPUTS", 2)
def test_a_rough_output_in_the_middle_of_a_run_is_seen():
    V = space(1, 8, length=1.0)
    u, error = fem.Function(V), FixedMeshError(V, 3)
    for time, rate in enumerate([0, 40, 0], 1):
        u.interpolate(lambda x, rate=rate: np.exp(-rate * x[0]))
        error.add(Output(time, u.x.array[: owned_size(V)]))
    assert error.estimate("refine it") > TOO_COARSE


@pytest.mark.fails_without("adaptation.fixed_mesh.TOO_COARSE", math.inf)
def test_solve_warns_and_names_the_cure():
    problem = sf.Problem(space(1, 8), 0.5, bcs=[sf.DirichletBC(1)])
    with pytest.warns(CoarseMeshWarning, match="accuracy") as caught:
        assert sf.solve(problem, end=1e-4, steps=4).space_error_estimate > 0.01
    assert caught[0].filename == __file__
