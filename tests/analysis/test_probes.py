"""Probes and norms, on spaces of every kind."""

import numpy as np
import pytest
import ufl
from dolfinx import fem

from sfor_fem import InputError, box_mesh
from sfor_fem.analysis.norms import Norms, SubspaceNorms
from sfor_fem.analysis.probes import Probes
from sfor_fem.meshes.files import file_domain
from sfor_fem.vectors import owned_size
from tests.commands import MESHES
from tests.problems import COMM
from tests.spaces import ELEMENTS, SHAPES, evaluated, inner_points, random_function, space, unit_mesh


@pytest.mark.parametrize("kind", ELEMENTS)
@pytest.mark.parametrize("shape", list(SHAPES)[1:])
@pytest.mark.ranks(2)
def test_probes_agree_with_dolfinx(shape, kind):
    V, points = space(unit_mesh(COMM, shape), kind), inner_points(SHAPES[shape], 8)
    u = random_function(V)
    expected = evaluated(u, points)
    np.testing.assert_allclose(Probes(V, points)(u).reshape(8, -1), expected, atol=1e-10)
    rows = np.outer([1, -2], u.x.array[: owned_size(V)])
    np.testing.assert_allclose(Probes(V, points).of_rows(rows), [expected, -2 * expected], atol=1e-10)
    if V.num_sub_spaces:
        first = Probes(V.sub(0), points)(u).reshape(8, -1)
        np.testing.assert_allclose(first, expected[:, : first.shape[1]], atol=1e-10)


@pytest.mark.fails_without("spatial.locating._NEAR_FACETS", 1, case="1-1")
@pytest.mark.fails_without("spatial.locating._SHARPEST_CURVE", 0.0, case="1-1")
@pytest.mark.parametrize("scale", [1, 1e-9])
@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.ranks(2)
def test_probe_on_a_curved_edge(order, scale):
    mesh = file_domain(COMM, MESHES / f"disc-order-{max(order, 2)}.msh").mesh
    if order == 1:
        mesh = fem.interpolate_geometry(mesh, fem.coordinate_element(mesh.topology.cell_type, 1))
    mesh.geometry.x[:] *= scale
    u = fem.Function(fem.functionspace(mesh, ("P", order)))
    u.interpolate(lambda x: x[0] / scale)
    angles = np.linspace(0, 6, 25)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    values = Probes(u.function_space, scale * circle)(u)
    np.testing.assert_allclose(values, circle[:, 0], atol=0.03 if order == 1 else 3e-4)
    with pytest.raises(InputError, match="outside the mesh"):
        Probes(u.function_space, 1.06 * scale * circle[3:4])


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("others", [0.4, 0.99, 1.0001])
def test_probe_beside_a_straight_side_is_refused(shape, others):
    with pytest.raises(InputError, match="outside the mesh"):
        Probes(space(unit_mesh(COMM, shape), "DG"), [[1.0001, others, others][: SHAPES[shape]]])


@pytest.mark.fails_without("spatial.locating.SLACK", 1e-15)
def test_a_probe_on_the_boundary_may_be_typed_with_few_digits():
    u = fem.Function(fem.functionspace(box_mesh([[0, np.pi]], 4, comm=COMM).mesh, ("P", 1)))
    u.interpolate(lambda x: x[0])
    assert Probes(u.function_space, [[3.141593]])(u) == pytest.approx(np.pi, rel=1e-6)


@pytest.mark.fails_without("spatial.locating._BULGE", 0.0)
def test_a_probe_where_a_curved_cell_bulges_past_its_nodes():
    """The top edge is 1 + x (2.2 − 2x) / 4, which is highest between its nodes."""
    mesh = box_mesh([[0, 1], [0, 1]], 1, comm=COMM).mesh
    mesh = fem.interpolate_geometry(mesh, fem.coordinate_element(mesh.topology.cell_type, 2))
    x, y = mesh.geometry.x[:, :2].T
    y += (y == 1) * x * (2.2 - 2 * x) / 4
    u = fem.Function(fem.functionspace(mesh, ("P", 2)))
    u.interpolate(lambda x: x[1])
    assert Probes(u.function_space, [[0.55, 1.151]])(u) == pytest.approx(1.151)


@pytest.mark.fails_without("analysis.norms._EXTRA_DEGREES", 0)
def test_the_norm_of_an_error_that_is_no_polynomial_of_the_element():
    u = fem.Function(fem.functionspace(box_mesh([[0, 1]], 1, comm=COMM).mesh, ("P", 1)))
    (x,) = ufl.SpatialCoordinate(u.function_space.mesh)
    assert Norms(u, x * (1 - x))() == pytest.approx((30**-0.5, 3**-0.5))


def test_one_cell_is_near_a_probe_and_another_probe_is_elsewhere():
    """The same happens on each of two ranks with a probe each. DOLFINx's search tree crashes on it."""
    V = fem.functionspace(box_mesh([[1, 2]], 3000, comm=COMM).mesh, ("P", 1))
    for x in np.linspace(1.03, 1.97, 25) + 1e-5:
        with pytest.raises(InputError, match=r"\[0.0\] lies outside the mesh"):
            Probes(V, [[x], [0.0]])


@pytest.mark.ranks(2)
def test_norms_of_the_parts_of_a_mixed_function():
    V = space(unit_mesh(COMM, "triangle"), "mixed")
    u = fem.Function(V)
    u.sub(0).interpolate(lambda x: np.array([x[1], 0 * x[0]]))
    u.sub(2).interpolate(lambda x: 2 + 0 * x[0])
    assert SubspaceNorms(u.function_space)(u) == pytest.approx(
        np.array([Norms(part)() for part in ufl.split(u)])
    )
    assert Norms(u.sub(2))() == pytest.approx((2, 0))
    assert Norms(ufl.split(u)[0])() == pytest.approx((3**-0.5, 1))
    y = ufl.SpatialCoordinate(V.mesh)[1]
    assert Norms(u, ufl.as_vector([y, 0, y, 2]))() == pytest.approx((3**-0.5, 1))
