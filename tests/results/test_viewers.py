"""Field files as VTK's reader and meshio see them."""

import resource
import subprocess
import sys
from pathlib import Path

import dolfinx
import meshio
import numpy as np
import pytest
from dolfinx import fem
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import reference, vtkPoints
from vtkmodules.vtkCommonDataModel import vtkPolyData, vtkUnstructuredGrid
from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline
from vtkmodules.vtkFiltersCore import vtkProbeFilter
from vtkmodules.vtkFiltersParallel import vtkIntegrateAttributes
from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

from sfor_fem.analysis.probes import Probes
from sfor_fem.meshes.boxes import box_domain
from sfor_fem.restart.layout import Layout
from sfor_fem.results.fields import FieldWriter
from sfor_fem.results.sections import Section
from sfor_fem.vectors import owned_size
from tests.commands import python, settings
from tests.problems import COMM
from tests.spaces import SHAPES, evaluated, random_function, space, unit_mesh


def viewed(folder):
    """The one grid at each time."""
    reader, grids = vtkXdmfReader(), {}
    reader.SetFileName(str(Path(folder, "fields.xdmf")))
    reader.UpdateInformation()
    for time in reader.GetOutputInformation(0).Get(vtkStreamingDemandDrivenPipeline.TIME_STEPS()):
        reader.UpdateTimeStep(time)
        grids[time] = vtkUnstructuredGrid()
        blocks = reader.GetOutputDataObject(0)
        (block,) = filter(None, map(blocks.GetBlock, range(blocks.GetNumberOfBlocks())))
        grids[time].DeepCopy(block)
    return grids


def inside_cells(grid):
    """A point in each cell, and each field there, by VTK's own shape functions."""
    data, points = grid.GetPointData(), np.zeros((grid.GetNumberOfCells(), 3))
    weights = np.zeros((len(points), grid.GetNumberOfPoints()))
    for index, point in enumerate(points):
        cell = grid.GetCell(index)
        nodes = [cell.GetPointId(corner) for corner in range(cell.GetNumberOfPoints())]
        own = np.zeros(len(nodes))
        cell.EvaluateLocation(reference(0), [0.13, 0.21, 0.37], point, own)
        weights[index, nodes] = own
    arrays = map(data.GetArray, range(data.GetNumberOfArrays()))
    return points, {array.GetName(): weights @ vtk_to_numpy(array) for array in arrays}


def probed(grid, points):
    places, probe = vtkPolyData(), vtkProbeFilter()
    places.SetPoints(vtkPoints())
    for point in points:
        places.GetPoints().InsertNextPoint([*point, 0, 0][:3])
    probe.SetInputData(places)
    probe.SetSourceData(grid)
    probe.Update()
    return vtk_to_numpy(probe.GetOutput().GetPointData().GetArray("u")).tolist()


def written(folder, u, names=None):
    """Writes u at t = 0.1 and −u at t = 2."""
    writer = FieldWriter(folder, "xdmf", u.function_space, names)
    for time in (0.1, 2.0):
        writer.write(time, u)
        u.x.array[:] *= -1
    writer.close()


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize(
    ("shape", "periodic"),
    [*((shape, "") for shape in SHAPES), ("interval", "x"), ("triangle", "xy"), ("tetrahedron", "xz")],
)
@pytest.mark.ranks(2)
def test_each_kind_of_cell(shared_folder, shape, periodic, degree):
    mesh = unit_mesh(COMM, shape, periodic=periodic)
    u = random_function(fem.functionspace(mesh, ("P", degree)))
    written(shared_folder, u)
    grids, cells = viewed(shared_folder), mesh.topology.index_map(mesh.topology.dim).size_global
    assert list(grids) == [0.1, 2]
    for sign, grid in zip((1, -1), grids.values(), strict=True):
        points, fields = inside_cells(grid)
        assert len(np.unique(points, axis=0)) == cells
        np.testing.assert_allclose(fields["u"], sign * evaluated(u, points)[:, 0], atol=1e-5)
    with meshio.xdmf.TimeSeriesReader(shared_folder / "fields.xdmf") as reader:
        nodes, (block,) = reader.read_points_cells()
        time, data, _ = reader.read_data(reader.num_steps - 1)
    assert (time, len(block), len(nodes)) == (2, cells, (3 * degree + 1) ** SHAPES[shape])
    assert data["u"].shape == (len(nodes), 1)


@pytest.mark.parametrize(("shape", "degree"), [*((shape, 5) for shape in SHAPES), ("triangle", 8)])
@pytest.mark.ranks(2)
def test_high_degrees_keep_their_detail_and_their_volume(shared_folder, shape, degree):
    def wave(x):
        return 2 + np.cos(3 * np.pi * x[0])

    u = fem.Function(fem.functionspace(unit_mesh(COMM, shape), ("P", degree)))
    u.interpolate(wave)
    written(shared_folder, u)
    grid, integrals = viewed(shared_folder)[0.1], vtkIntegrateAttributes()
    nodes, values = vtk_to_numpy(grid.GetPoints().GetData()), vtk_to_numpy(grid.GetPointData().GetArray("u"))
    assert len(nodes) >= u.function_space.dofmap.index_map.size_global
    np.testing.assert_allclose(values, wave(nodes.T), atol=1e-3)
    # On whole cells of degree 2, it would be 0.2 off between the nodes.
    points = np.random.default_rng(0).random((30, SHAPES[shape]))
    np.testing.assert_allclose(probed(grid, points), wave(points.T), atol=0.02)
    integrals.SetInputData(grid)
    integrals.Update()
    assert integrals.GetOutput().GetPointData().GetArray("u").GetValue(0) == pytest.approx(2, abs=1e-3)


@pytest.mark.parametrize(
    ("kind", "names", "shown"),
    [
        ("vector", ['a/b: "<&>"', "θ $"], ['a/b: "<&>"', "θ $"]),
        ("Taylor-Hood", ["velocity", "p"], ["velocity", "p"]),
        ("Taylor-Hood", None, ["u0", "u1"]),
        ("DG", None, ["u"]),
        ("RT", ["flux"], ["flux"]),
    ],
)
@pytest.mark.ranks(2)
def test_several_fields_and_other_elements(shared_folder, kind, names, shown):
    u = random_function(space(unit_mesh(COMM, "triangle"), kind))
    written(shared_folder, u, names)
    points, fields = inside_cells(viewed(shared_folder)[0.1])
    assert list(fields) == shown
    columns = [values.reshape(len(points), -1)[:, :2] for values in fields.values()]
    np.testing.assert_allclose(np.hstack(columns), evaluated(u, points), atol=1e-5)


@pytest.mark.parametrize(("kind", "periodic"), [("Taylor-Hood", ""), ("P3", "x"), ("mixed", "xy")])
@pytest.mark.ranks(2)
def test_vtx_holds_every_field(shared_folder, kind, periodic):
    u = fem.Function(space(unit_mesh(COMM, "triangle", periodic=periodic), kind))
    names = ["first", "second", "third"][: max(u.function_space.num_sub_spaces, 1)]
    writer = FieldWriter(shared_folder, "vtx", u.function_space, names)
    writer.write(1.0, u)
    writer.close()
    COMM.barrier()
    index = (shared_folder / "fields.bp" / "md.0").read_bytes()
    assert all(f'Name="{name}"'.encode() in index for name in names)


def test_file_is_watched_while_it_is_written(tmp_path):
    u = random_function(space(unit_mesh(COMM, "interval"), "P3"))
    writer = FieldWriter(tmp_path, "xdmf", u.function_space)
    writer.write(1.0, u)
    script = (
        "import sys, h5py\n"
        "with h5py.File(sys.argv[1]) as file: print(*file['Function/u'], flush=True); sys.stdin.read()"
    )
    command = [sys.executable, "-c", script, tmp_path / "fields.h5"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as viewer:
        assert viewer.stdout.readline() == "1\n"
        writer.write(2.5, u)
    assert list(viewed(tmp_path)) == [1, 2.5]
    writer.close()


@pytest.mark.skipif(not Path("/proc/self/io").exists(), reason="counts bytes on Linux")
def test_an_output_does_not_write_the_earlier_ones_again(tmp_path):
    def traffic():
        return sum(map(int, Path("/proc/self/io").read_text().split()[1:4:2]))

    u = random_function(space(unit_mesh(COMM, "interval"), "P3"))
    writer = FieldWriter(tmp_path, "xdmf", u.function_space)
    for time in range(1000):
        before = traffic()
        writer.write(float(time), u)
    assert traffic() - before < 0.02 * (tmp_path / "fields.xdmf").stat().st_size
    writer.close()


def test_run_resumed_on_two_ranks(cli):
    case = settings("output.checkpoint_every=40", "output.plot=false")
    first = cli("solve", "case.toml", "--json", "--out", "out", *case).json
    Path("out/fields.h5").write_bytes(b"torn")
    resumed = python(
        "-m", "sfor_fem", "solve", "case.toml", "--json", "--out", "out", "--resume", *case, ranks=2
    )
    grids = viewed("out")
    assert list(grids) == resumed.json["times"] == first["times"]
    values = [probed(grid, first["points"]) for grid in grids.values()]
    np.testing.assert_allclose(values, first["probes"], rtol=1e-3)


@pytest.mark.parametrize("kind", ["P3", "Taylor-Hood", "DG"])
@pytest.mark.ranks(2)
def test_mesh_of_one_cell_leaves_other_ranks_empty(shared_folder, kind):
    u = random_function(space(box_domain(COMM, [[0, 1]], [1]).mesh, kind))
    V, owned = u.function_space, u.x.array[: owned_size(u.function_space)]
    written(shared_folder, u)
    assert viewed(shared_folder)[2].GetNumberOfCells() == (16 if kind == "P3" else 1)
    section, layout = Section(V), Layout(V)
    shown, expected = section.values(u), Probes(V, [[0.0]])(u)
    assert COMM.rank > 0 or shown[:, section.canvas.points.argmin()] == pytest.approx(expected.ravel())
    assert layout.scatter(layout.gather(owned)).tolist() == owned.tolist()


@pytest.mark.ranks(2)
def test_dolfinx_reads_the_mesh_back(shared_folder):
    written(shared_folder, random_function(space(unit_mesh(COMM, "tetrahedron"), "vector")))
    with dolfinx.io.XDMFFile(COMM, shared_folder / "fields.xdmf", "r") as file:
        assert file.read_mesh().geometry.index_map().size_global == 7**3


def test_full_disk_leaves_the_earlier_outputs(tmp_path):
    u = random_function(fem.functionspace(box_domain(COMM, [[0, 1]], [10_000]).mesh, ("P", 1)))
    writer, limits = (
        FieldWriter(tmp_path, "xdmf", u.function_space),
        resource.getrlimit(resource.RLIMIT_FSIZE),
    )
    resource.setrlimit(resource.RLIMIT_FSIZE, (2**20, limits[1]))
    try:
        with pytest.raises(OSError, match="too large"):
            for time in range(20):
                writer.write(float(time), u)
        writer.close()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    grids = viewed(tmp_path)
    assert list(grids) == list(range(time))
    assert grids[time - 1].GetPointData().GetArray("u").GetRange() == (u.x.array.min(), u.x.array.max())
