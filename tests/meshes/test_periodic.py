"""Periodic boxes, and the tags of a domain."""

import itertools

import dolfinx
import numpy as np
import pytest
import ufl
from dolfinx import fem

import sfor_fem as sf
from sfor_fem.analysis.probes import Probes
from sfor_fem.meshes.boxes import box_domain
from sfor_fem.spatial.cells import is_periodic
from tests.commands import MESHES
from tests.problems import COMM

pytestmark = pytest.mark.ranks(2)
BOX = [[-1, 1], [0, 3], [2, 2.5]]
SUBSETS = [
    (dimension, axes)
    for dimension in (1, 2, 3)
    for count in range(dimension + 1)
    for axes in itertools.combinations("xyz"[:dimension], count)
]


def integral(form):
    return COMM.allreduce(fem.assemble_scalar(fem.form(form)))


@pytest.mark.parametrize("ghosts", [False, True])
@pytest.mark.parametrize(("dimension", "axes"), SUBSETS)
def test_opposite_sides_are_one(dimension, axes, ghosts):
    counts = [3, 4, 3][:dimension]
    domain = box_domain(COMM, BOX[:dimension], counts, periodic=axes, ghosts=ghosts)
    V = fem.functionspace(domain.mesh, ("P", 3))
    open_axes = [name not in axes for name in "xyz"[:dimension]]
    assert V.dofmap.index_map.size_global == np.prod(3 * np.array(counts) + open_axes)
    assert (is_periodic(domain.mesh), domain.has_boundary) == (bool(axes), any(open_axes))
    assert len(domain.boundaries) == 2 * sum(open_axes)
    sides = sum(COMM.allreduce(len(group.locate())) for group in domain.boundaries)
    assert sides == COMM.allreduce(len(domain.exterior_facets()))

    u = fem.Function(V)
    u.x.array[:] = np.random.default_rng(COMM.rank).random(len(u.x.array))
    u.x.scatter_forward()
    for axis in map("xyz".index, axes):
        pair = np.tile([0.3, 1.1, 2.2][:dimension], (2, 1))
        pair[:, axis] = BOX[axis]
        low, high = Probes(V, pair)(u)
        assert low == pytest.approx(high, abs=1e-12)


def test_wave_on_a_torus_converges_at_the_full_order():
    def problem(cells):
        mesh = box_domain(COMM, [[0, 2 * np.pi]] * 2, [cells], periodic=["x", "y"]).mesh
        x = ufl.SpatialCoordinate(mesh)
        return sf.Problem(fem.functionspace(mesh, ("P", 2)), 2, initial_value=ufl.sin(x[0] - x[1] + 0.3))

    problems, options = [problem(cells) for cells in (8, 16, 32)], {"end": 0.2, "steps": 40}
    study = sf.converge(
        problems[:2], exact=lambda x, t: ufl.cos(2**0.5 * t) * ufl.sin(x[0] - x[1] + 0.3), **options
    )
    assert study.l2_orders[1] == pytest.approx(3, abs=0.3)
    assert study.l2[1] < 0.02
    assert sf.converge(problems, **options).l2 == pytest.approx(study.l2, rel=0.15)


def test_inner_facets_include_the_seam():
    mesh = box_domain(COMM, [[0, 1]] * 2, [3], periodic=["x", "y"], ghosts=True).mesh
    assert integral(1 * ufl.dS(mesh)) == pytest.approx(6 + 3 * 2**0.5)


@pytest.mark.parametrize(
    ("cells", "axes", "message"),
    [([4, 2], ["x", "Y"], "at least 3 cells, and y has 2"), ([4], ["z"], "'z' is no axis of the box")],
)
def test_impossible_period_is_refused(cells, axes, message):
    with pytest.raises(sf.InputError, match=message):
        box_domain(COMM, BOX[:2], cells, periodic=axes)


def test_periodic_side_is_no_boundary():
    domain = box_domain(COMM, BOX[:2], [3], periodic=["X", "y"])
    assert domain.description == "18 triangles in [-1, 1] × [0, 3], periodic in x and y"
    for name, message in (("left", "periodic in x"), ("all", "has no boundary")):
        with pytest.raises(sf.InputError, match=message):
            domain.boundary(name)


def test_tags_mark_the_groups():
    domain = sf.read_mesh(MESHES / "triangles-4.1.msh", comm=COMM)
    dx = ufl.dx(domain.mesh, subdomain_data=domain.cell_tags)
    x = ufl.SpatialCoordinate(domain.mesh)[0]
    assert integral(x * dx(domain.regions["hard rock"])) == pytest.approx(3 / 8)
    with pytest.warns(UserWarning, match="'ends' overlaps"):
        inlet = domain.facet_tags.find(domain.boundaries["inlet"])
    assert inlet.tolist() == domain.facets("inlet").tolist()


@pytest.mark.parametrize("periodic", ["", "y"])
@pytest.mark.parametrize("dimension", [2, 3])
def test_cells_are_those_of_dolfinx(dimension, periodic):
    def corners(mesh):
        order = mesh.topology.original_cell_index
        numbers, points = (
            np.concatenate(COMM.allgather(each))
            for each in (order, mesh.geometry.x[mesh.geometry.dofmaps[0]])
        )
        return points[np.unique(numbers, return_index=True)[1]]

    box, counts = np.array(BOX[:dimension]) * 0.37, [5, 3, 2][:dimension]
    create = dolfinx.mesh.create_rectangle if dimension == 2 else dolfinx.mesh.create_box
    ours = box_domain(COMM, box, counts, periodic=periodic).mesh
    np.testing.assert_allclose(corners(ours), corners(create(COMM, box.T.copy(), counts)), atol=1e-15, rtol=0)
