"""Mesh files of other formats, tags in a second file, and meshes that would be misread."""

from pathlib import Path

import dolfinx
import h5py
import meshio
import netCDF4
import numpy as np
import pytest

from sfor_fem import InputError
from sfor_fem.analysis.probes import Probes
from sfor_fem.meshes.files import file_domain
from tests.commands import MESHES
from tests.problems import COMM

# Two unit squares side by side, of two triangles each.
POINTS = np.array([[0, 0, 0], [1, 0, 0], [2, 0, 0], [0, 1, 0], [1, 1, 0], [2, 1, 0.0]])
TRIANGLES = np.array([[0, 1, 4], [0, 4, 3], [1, 2, 5], [1, 5, 4]])
ENDS = np.array([[0, 3], [2, 5]])


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def groups(path, **options):
    """The mean x of each region and of each boundary."""
    domain = file_domain(COMM, Path(path), **options)
    found = {}
    for dimension, own in enumerate((domain.boundaries, domain.regions), domain.mesh.topology.dim - 1):
        domain.mesh.topology.create_connectivity(dimension, domain.mesh.topology.dim)
        for group in own:
            centres = dolfinx.mesh.compute_midpoints(domain.mesh, dimension, group.locate())
            found[group.label] = round(centres[:, 0].mean(), 9)
    return found


def squares(tag="tags", points=POINTS):
    cell_data = {tag: [np.array([11, 12]), np.array([1, 1, 2, 2])]}
    return meshio.Mesh(points, [("line", ENDS), ("triangle", TRIANGLES)], cell_data=cell_data)


@pytest.mark.parametrize("name", ["a.vtu", "a.vtk", "a.mesh", "a.meshb", "a.med", "a.xdmf", "A.VTU"])
def test_what_meshio_writes_is_read_with_its_groups(name):
    squares().write(name)
    assert groups(name) == {"11": 0, "12": 2, "1": 0.5, "2": 1.5}
    data = Path(name).read_bytes()
    Path(name).write_bytes(data[: len(data) // 2])
    with pytest.raises(InputError, match=name):
        groups(name)


@pytest.mark.parametrize("name", ["a.dat", "a.mdpa", "a.off", "a.ply", "a.msh"])
def test_reading_a_cut_off_file_comes_to_an_end(name):
    meshio.Mesh(POINTS, [("triangle", TRIANGLES)]).write(name)
    assert groups(name) == {}
    lines = Path(name).read_bytes().splitlines(keepends=True)
    for count in (1, 3, 6):
        Path(name).write_bytes(b"".join(lines[:count]))
        with pytest.raises(InputError, match=name):
            groups(name)


def test_numbers_of_cells_and_of_entities_are_no_tags():
    mesh = squares()
    others = {"gmsh:geometrical": [[1, 2], [2, 2, 1, 1]], "ids": [[0, 1], [2, 3, 4, 5]]}
    mesh.cell_data |= {name: [*map(np.array, parts)] for name, parts in others.items()}
    mesh.write("a.xdmf")
    assert groups("a.xdmf") == {"11": 0, "12": 2, "1": 0.5, "2": 1.5}


@pytest.mark.fails_without("meshes.raw._MOST_TAGS", float("inf"))
def test_the_numbers_of_many_cells_give_no_regions():
    x, cells = np.arange(20_001.0), np.arange(20_000)
    lines = [("line", np.column_stack([cells, cells + 1]))]
    meshio.Mesh(np.column_stack([x, 0 * x, 0 * x]), lines, cell_data={"ids": [cells]}).write("a.vtu")
    assert len(file_domain(COMM, Path("a.vtu")).regions) == 0


def test_med_families_give_named_groups():
    mesh = squares("cell_tags")
    mesh.cell_tags = {11: ["inlet", "ends"], 12: ["ends"], 1: ["soft"], 2: ["hard"]}
    mesh.write("a.med")
    assert groups("a.med") == {"inlet": 0, "ends": 1, "soft": 0.5, "hard": 1.5}


def test_med_families_in_no_group_and_cells_in_no_family():
    mesh = squares("cell_tags")
    mesh.cell_tags = {1: ["soft"], 2: ["hard"]}
    mesh.write("a.med")
    with h5py.File("a.med", "a") as file:
        del next(iter(file["ENS_MAA/mesh"].values()))["MAI/SE2/FAM"]
        del list(file["FAS/mesh/ELEME"].values())[1]["GRO"]
    assert groups("a.med") == {"soft": 0.5}


@pytest.mark.parametrize("version", [42, 51])
@pytest.mark.parametrize("storage", ["ASCII", "Binary"])
@pytest.mark.parametrize("is_surface", [False, True])
def test_legacy_vtk_with_arrays_of_every_type(version, storage, is_surface):
    from vtkmodules import vtkCommonCore as core
    from vtkmodules import vtkCommonDataModel as model
    from vtkmodules import vtkIOLegacy as legacy

    def array(kind, name, values, components=1):
        made = getattr(core, f"vtk{kind}Array")()
        made.SetName(name)
        made.SetNumberOfComponents(components)
        for value in values:
            made.InsertNextValue(value)
        return made

    grid, points = model.vtkPolyData() if is_surface else model.vtkUnstructuredGrid(), core.vtkPoints()
    points.SetData(array("Double", "points", POINTS.ravel(), 3))
    grid.SetPoints(points)
    grid.Allocate()
    for cell in (*ENDS, *TRIANGLES):
        grid.InsertNextCell(model.VTK_LINE if len(cell) == 2 else model.VTK_TRIANGLE, len(cell), cell)
    grid.GetFieldData().AddArray(array("String", "notes", ["two words", "", "long " * 40]))
    for kind in ("SignedChar", "UnsignedShort", "Long", "LongLong", "UnsignedLongLong", "IdType", "Bit"):
        grid.GetFieldData().AddArray(array(kind, kind, [1, 0, 1]))
        grid.GetPointData().AddArray(array(kind, kind, [1] * 6))
    grid.GetPointData().SetNormals(array("Float", "normals", [0, 0, 1] * 6, 3))
    grid.GetPointData().GetNormals().GetRange(-1)  # This makes VTK write METADATA.
    grid.GetPointData().SetScalars(array("UnsignedChar", "colours", [10] * 18, 3))
    grid.GetCellData().SetGlobalIds(array("IdType", "ids", range(6)))
    grid.GetCellData().AddArray(array("Int", "my tags", [11, 12, 1, 1, 2, 2]))
    writer = legacy.vtkPolyDataWriter() if is_surface else legacy.vtkUnstructuredGridWriter()
    writer.SetInputData(grid)
    writer.SetFileName("a.vtk")
    writer.SetFileVersion(version)
    getattr(writer, f"SetFileTypeTo{storage}")()
    writer.Write()
    assert groups("a.vtk") == {"11": 0, "12": 2, "1": 0.5, "2": 1.5}


def test_exodus_side_set_of_faces_does_not_spoil_the_others():
    meshio.Mesh(POINTS, [("triangle", TRIANGLES)]).write("a.exo")
    with netCDF4.Dataset("a.exo", "a") as file:
        file.createDimension("one", 1)
        for name, value in {"elem_ss1": 3, "side_ss1": 1, "elem_ss2": 3, "side_ss2": 4}.items():
            file.createVariable(name, "i4", "one")[:] = value
    with pytest.warns(UserWarning, match="side set 1 is left out"):
        assert groups("a.exo")["2"] == 2


def test_exodus_blocks_and_sets():
    blocks = [("triangle", TRIANGLES[:2]), ("triangle", TRIANGLES[2:])]
    meshio.Mesh(POINTS[:, :2], blocks, point_sets={"inlet": ENDS[0]}).write("a.exo")
    with netCDF4.Dataset("a.exo", "a") as file:
        file["eb_prop1"][:] = [5, 7]
        file.createDimension("one", 1)
        for name, value in {"ss_prop1": 12, "elem_ss1": 3, "side_ss1": 2}.items():
            file.createVariable(name, "i4", "one")[:] = value
    assert groups("a.exo") == {"inlet": 0, "12": 2, "5": 0.5, "7": 1.5}


def test_dolfin_xml_with_regions_beside_it_and_facets():
    regions = {"physical_region": [np.array([1, 1, 2, 2])]}
    meshio.Mesh(POINTS[:, :2], [("triangle", TRIANGLES)], cell_data=regions).write("a.xml")
    Path("a_facet_region.xml").write_text(
        '<dolfin><mesh_function><mesh_value_collection type="uint" dim="1" size="2">'
        '<value cell_index="1" local_entity="2" value="11"/>'
        '<value cell_index="2" local_entity="0" value="12"/>'
        "</mesh_value_collection></mesh_function></dolfin>"
    )
    assert groups("a.xml", facets=Path("a_facet_region.xml")) == {"11": 0, "12": 2, "1": 0.5, "2": 1.5}


@pytest.mark.parametrize("storage", ["HDF", "XML", "Binary"])
def test_xdmf_with_points_and_second_order_cells(storage):
    mesh = meshio.gmsh.read(MESHES / "tetrahedra-order-2.msh")
    tags = [[99], *mesh.cell_data["gmsh:physical"]]
    mesh = meshio.Mesh(mesh.points, [("vertex", [[0]]), *mesh.cells], cell_data={"gmsh:physical": tags})
    mesh.write("a.xdmf", data_format=storage)
    assert groups("a.xdmf")["12"] == 1
    assert "tetrahedra of order 2 in [0, 1] × [0, 1]" in file_domain(COMM, Path("a.xdmf")).description


@pytest.mark.parametrize(("cells", "message"), [("4 0 1", "cut off"), ("2 3 0 1 2", "more than two nodes")])
def test_a_mixed_topology_that_cannot_be_read_is_refused(cells, message):
    Path("a.xdmf").write_text(
        '<Xdmf><Domain><Grid><Geometry><DataItem Dimensions="3 2">0 0 1 0 0 1</DataItem></Geometry>'
        f'<Topology Type="Mixed"><DataItem Dimensions="{4 + len(cells.split())}">4 0 1 2 {cells}</DataItem>'
        "</Topology></Grid></Domain></Xdmf>"
    )
    with pytest.raises(InputError, match=message):
        groups("a.xdmf")


def test_gmsh_version_with_trailing_zeros():
    Path("a.msh").write_text((MESHES / "triangles-2.2.msh").read_text().replace("2.2 0 8", "2.200000 0 8"))
    assert groups("a.msh") == groups(MESHES / "triangles-2.2.msh")


@pytest.mark.fails_without("meshes.facet_files._SAME_NODE", 0.0)
def test_facets_in_a_file_with_nodes_of_its_own():
    meshio.Mesh(POINTS[:, :2], [("triangle", TRIANGLES)]).write("a.xdmf")

    def read(points):
        meshio.Mesh(points, [("line", [[0, 1], [2, 3]])], cell_data={"f": [[12, 11]]}).write("tags.xdmf")
        return groups("a.xdmf", facets=Path("tags.xdmf"))

    assert read(POINTS[[5, 2, 3, 0]] * (1 + 1e-7)) == {"11": 0, "12": 2}
    for points in (POINTS[[5, 2, 3, 0]] + 0.01, POINTS[[5, 0, 3, 2]]):
        with pytest.raises(InputError, match=r"tags\.xdmf: .* belong to another mesh"):
            read(points)
    with pytest.raises(InputError, match="holds no tags of facets"):
        groups("a.xdmf", facets=Path("a.xdmf"))


def test_two_sets_of_tags_from_dolfinx_are_kept_apart():
    mesh = dolfinx.mesh.create_unit_square(COMM, 3, 3)
    with dolfinx.io.XDMFFile(COMM, "a.xdmf", "w") as file:
        file.write_mesh(mesh)
    with dolfinx.io.XDMFFile(COMM, "tags.xdmf", "w") as file:
        for end, name in enumerate(["held", "heated"]):
            facets = dolfinx.mesh.locate_entities_boundary(mesh, 1, lambda x, end=end: np.isclose(x[0], end))
            tags = dolfinx.mesh.meshtags(mesh, 1, facets, 1)
            tags.name = name
            file.write_meshtags(tags, mesh.geometry)
    assert groups("a.xdmf", facets=Path("tags.xdmf")) == {"held:1": 0, "heated:1": 1}
    with pytest.raises(InputError, match="write 'held:1' or 'heated:1'"):
        file_domain(COMM, Path("a.xdmf"), facets=Path("tags.xdmf")).boundary("1")
    with pytest.raises(InputError, match=r"name it in domain\.facets"):
        groups("tags.xdmf")


def test_group_named_all_is_taken_when_it_is_typed():
    Path("a.msh").write_text((MESHES / "triangles-4.1.msh").read_text().replace('"inlet"', '"All"'))
    domain = file_domain(COMM, Path("a.msh"))
    with pytest.warns(UserWarning, match="read as the mesh's group"):
        assert domain.boundary("All").number == 11
    with pytest.warns(UserWarning, match="read as the whole boundary"):
        assert len(domain.boundary("all").locate()) == len(domain.exterior_facets())


def test_boundary_saved_alone_gets_the_cure():
    lines = meshio.Mesh(POINTS, [("line", ENDS)], cell_data={"gmsh:physical": [[1, 2]]})
    lines.write("a.vtu")
    with pytest.warns(UserWarning, match="add a Physical Surface"):
        groups("a.vtu")


def test_periodic_sides_are_not_dropped_in_silence():
    link = "$Periodic\n1\n0 2 1\n1\n2 1\n$EndPeriodic\n"
    Path("a.msh").write_text((MESHES / "triangles-2.2.msh").read_text() + link)
    with pytest.warns(UserWarning, match="declares periodic sides"):
        groups("a.msh")


@pytest.mark.fails_without("meshes.mesh_warnings._COINCIDENT", 0.0, case="as at a crack")
@pytest.mark.parametrize("scale", [1, 1e-9])
@pytest.mark.parametrize(
    ("right", "message"),
    [([[6, 2, 5], [6, 5, 7]], "2 parts that are not connected"), ([[6, 2, 5], [6, 5, 4]], "as at a crack")],
)
def test_cells_that_touch_without_sharing_nodes(right, message, scale):
    # Two parts that were meshed apart agree only to the digits of their files.
    points = np.vstack([POINTS, POINTS[[1, 4]] * (1 + 1e-7)])
    meshio.Mesh(scale * points, [("triangle", [*TRIANGLES[:2], *right])]).write("a.vtu")
    with pytest.warns(UserWarning, match=message):
        groups("a.vtu")


@pytest.mark.fails_without("meshes.cleaning._NO_VOLUME", 0.0)
@pytest.mark.parametrize("axes", [2, 3])
def test_a_cell_on_a_slanted_line_is_refused(axes):
    rng = np.random.default_rng(0)
    for _ in range(10):
        start, end, beside = rng.random((3, 3)) * (np.arange(3) < axes)
        points = [start, end, start + 0.3 * (end - start), beside]
        meshio.Mesh(points, [("triangle", [[0, 1, 2], [0, 1, 3]])]).write("a.vtu")
        with pytest.raises(InputError, match=r"1 cell\(s\) have no volume"):
            groups("a.vtu")


@pytest.mark.fails_without("meshes.cleaning._FLAT", 0.0)
def test_probe_on_a_plate_off_the_plane():
    points = POINTS + np.array([0, 0, 0.3])
    points[-1, 2] = 0.1 + 0.2
    squares(points=points).write("a.vtu")
    domain = file_domain(COMM, Path("a.vtu"))
    assert domain.description == "4 triangles in [0, 2] × [0, 1], at z = 0.3"
    V = dolfinx.fem.functionspace(domain.mesh, ("P", 1))
    assert Probes(V, [[1.5, 0.5, 0.1 + 0.2], [1, 1]], domain.level).points.tolist() == [[1.5, 0.5], [1, 1]]
    with pytest.raises(InputError, match=r"outside the mesh, which is at z = 0\.3"):
        Probes(V, [[1.5, 0.5, 0.4]], domain.level)


def test_probes_on_a_closed_surface():
    from scipy.spatial import ConvexHull

    height, angle = np.linspace(-0.995, 0.995, 200), 2.39996 * np.arange(200)
    points = np.column_stack([np.sqrt(1 - height**2) * wave(angle) for wave in (np.cos, np.sin)] + [height])
    meshio.Mesh(points, [("triangle", ConvexHull(points).simplices)]).write("a.vtu")
    domain = file_domain(COMM, Path("a.vtu"))
    assert not domain.has_boundary
    u = dolfinx.fem.Function(dolfinx.fem.functionspace(domain.mesh, ("P", 1)))
    u.interpolate(lambda x: x[2])
    probes = np.random.default_rng(0).normal(size=(100, 3))
    probes /= np.linalg.norm(probes, axis=1)[:, None]
    np.testing.assert_allclose(Probes(u.function_space, probes)(u), probes[:, 2], atol=0.03)
    with pytest.raises(InputError, match="outside the mesh"):
        Probes(u.function_space, 0.9 * probes[:1])
