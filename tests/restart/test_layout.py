"""A stored vector is the same function when it is read with other numbers, or on other ranks."""

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import ufl
from dolfinx import fem

from sfor_fem.restart.layout import Layout, MeshMismatch
from sfor_fem.vectors import fill, global_size, owned_size
from tests.problems import COMM
from tests.spaces import ELEMENTS, SHAPES, evaluated, inner_points, random_function, space, unit_mesh


def renumbered(mesh):
    """The same cells, in another order and with other vertex numbers, which turns edges and faces round."""
    random = np.random.default_rng(2)
    order = random.permutation(len(mesh.geometry.x))
    cells = random.permutation(np.argsort(order)[mesh.geometry.dofmaps[0]])
    element = ufl.Mesh(mesh.ufl_domain().ufl_coordinate_element())
    return dolfinx.mesh.create_mesh(mesh.comm, cells, element, mesh.geometry.x[order, : mesh.geometry.dim])


def assert_carried_over(V, W):
    """From V to W, of which one may be on all ranks and the other on each alone."""
    u, points = random_function(V), inner_points(V.mesh.geometry.dim)
    writer, reader = Layout(V), Layout(W)
    stored, nodes = V.mesh.comm.bcast((writer.gather(u.x.array[: owned_size(V)]), writer.nodes))
    assert len(stored) == global_size(V)
    reader.adopt(nodes)
    w = fill(fem.Function(W), reader.scatter(stored))
    np.testing.assert_allclose(evaluated(w, points), evaluated(u, points), atol=1e-10)
    generic = [fill(u, writer.generic_vector(np.exp)), fill(w, reader.generic_vector(np.exp))]
    np.testing.assert_allclose(*(evaluated(each, points) for each in generic), atol=1e-10)


@pytest.mark.parametrize("kind", ELEMENTS)
@pytest.mark.parametrize("shape", list(SHAPES)[1:])
def test_any_space_is_read_back_as_the_same_function(shape, kind):
    spaces = space(unit_mesh(COMM, shape), kind), space(renumbered(unit_mesh(MPI.COMM_SELF, shape)), kind)
    assert_carried_over(*spaces)
    assert_carried_over(*spaces[::-1])


@pytest.mark.parametrize(
    ("shape", "kind"),
    [("interval", "P3"), ("triangle", "vector"), ("triangle", "RT"), ("tetrahedron", "mixed")],
)
def test_periodic_space_is_read_back_as_the_same_function(shape, kind):
    axes = "xyz"[: SHAPES[shape]]
    spaces = [space(unit_mesh(comm, shape, periodic=axes), kind) for comm in (COMM, MPI.COMM_SELF)]
    assert_carried_over(*spaces)
    assert_carried_over(*spaces[::-1])


def test_another_mesh_is_told_apart():
    mesh = unit_mesh(COMM, "triangle")
    nodes = Layout(space(mesh, "RT")).nodes
    mesh.geometry.x[:, 0] *= 1.001
    with pytest.raises(MeshMismatch):
        Layout(space(mesh, "RT")).adopt(nodes)
