"""Dirac's delta: exact wherever it lies, in sources, operators and initial values."""

import math

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh

import sfor_fem as sf
from sfor_fem.analysis.probes import Probes
from sfor_fem.compiling import compiled_form
from sfor_fem.model.points import delta
from sfor_fem.parallel import summed
from sfor_fem.spatial.point_sources import with_deltas_resolved

from ..problems import COMM

pytestmark = pytest.mark.ranks(2)


def line(cells, degree):
    V = fem.functionspace(mesh.create_unit_interval(COMM, cells), ("Lagrange", degree))
    return V, fem.Function(V), ufl.TestFunction(V), fem.Constant(V.mesh, 0.0)


@pytest.mark.parametrize("cell", [mesh.CellType.triangle, mesh.CellType.quadrilateral])
def test_delta_reads_its_factors_at_the_point(cell):
    square = mesh.create_unit_square(COMM, 2, 2, cell)
    square.geometry.x[:, 0] *= 1 + square.geometry.x[:, 1] / 2
    V, x = fem.functionspace(square, ("Lagrange", 3)), ufl.SpatialCoordinate(square)
    f = fem.Function(V)
    f.interpolate(lambda x: 1 + x[0] * x[1])
    for a, b in [(0.31, 0.57), (0.625, 0.5), (0, 0), (0.3, 1), (0.25, 0.5)]:
        form = with_deltas_resolved("F", ufl.exp(3 * x[0]) * delta(square, (a, b)) * f * ufl.dx, V)
        found = summed(COMM, fem.assemble_scalar(compiled_form(form)))
        assert found == pytest.approx(math.exp(3 * a) * (1 + a * b), rel=1e-12)


def test_source_with_a_factor_in_time_and_an_initial_delta_follow_their_series():
    (V, u, v, t), k = line(20, 4), np.pi * np.arange(1, 200_000)
    source = ufl.exp(-t) * delta(V.mesh, 0.25)
    F = (sf.Dt(u) * v + u.dx(0) * v.dx(0) - source * v) * ufl.dx
    equation = sf.Equation(F, u, initial_value=3 * delta(V.mesh, 0.62), bcs=[sf.DirichletBC(0)], time=t)
    decay = np.exp(-0.1 * k**2)
    amplitudes = 3 * np.sin(0.62 * k) * decay + np.sin(0.25 * k) * (np.exp(-0.1) - decay) / (k**2 - 1)
    found = Probes(V, [[0.4]])(sf.solve(equation, end=0.1, tolerance=1e-9).u)
    assert found == pytest.approx(2 * amplitudes @ np.sin(0.4 * k), rel=1e-7)


def test_sink_at_a_point_gives_the_steady_tent():
    V, u, v, _ = line(4, 2)
    F = (sf.Dt(u) * v + u.dx(0) * v.dx(0) + 12 * delta(V.mesh, 0.5) * u * v) * ufl.dx
    solution = sf.solve(sf.Equation(F, u, bcs=[sf.DirichletBC(1)]), end=10, tolerance=1e-9)
    assert Probes(V, [[0.5]])(solution.u) == pytest.approx(4 / (4 + 12), rel=1e-8)


@pytest.mark.parametrize(
    ("message", "data"),
    [
        ("source: the point .* outside", lambda m, v: {"source": delta(m, 1.5)}),
        ("source: .* only once", lambda m, v: {"source": delta(m, 0.5) ** 2}),
        ("source: .* differentiated", lambda m, v: {"source": delta(m, 0.5).dx(0)}),
        ("source: .* over the cells", lambda m, v: {"source": delta(m, 0) * v * ufl.ds}),
        ("bcs.* cannot hold a delta", lambda m, v: {"bcs": [sf.DirichletBC(delta(m, 0))]}),
        ("delta: .* fixed", lambda m, v: {"source": delta(m, [fem.Constant(m, 0.0)])}),
        ("delta: .* 1 finite", lambda m, v: {"source": delta(m, [0.5, 0.5])}),
    ],
)
def test_misuse_is_named(message, data):
    V, _, v, _ = line(4, 1)
    with pytest.raises(sf.InputError, match=message):
        sf.solve(sf.Problem(V, 1, **data(V.mesh, v)), end=1, steps=2)


@pytest.mark.fails_without("spatial.point_sources._NEXT_TO_AXIS", 0.0)
def test_unit_mass_at_the_centre_of_a_sphere_spreads_as_the_heat_kernel():
    V, _, _, _ = line(24, 4)
    weight = 4 * np.pi * ufl.SpatialCoordinate(V.mesh)[0] ** 2
    problem = sf.Problem(V, 1, initial_value=delta(V.mesh, 0) / weight, _weight=weight)
    found = Probes(V, [[0.1]])(sf.solve(problem, end=0.01, tolerance=1e-9).u)
    assert found == pytest.approx(math.exp(-0.25) / (0.04 * np.pi) ** 1.5, rel=1e-6)
