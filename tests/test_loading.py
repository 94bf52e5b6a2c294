"""What Python shares with the command line: meshes, case files, and the outputs of a `Solution`."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from scipy.special import erfcx

import sfor_fem as sf

from .commands import CASE, ROOT
from .problems import COMM


def total(integrand):
    return COMM.allreduce(fem.assemble_scalar(fem.form(integrand)))


@pytest.fixture(scope="module")
def ring():
    """A mode of a periodic line decays as the Mittag-Leffler function, which at order 1/2 is erfcx."""
    domain = sf.box_mesh([0, 2 * np.pi], 32, periodic="x")
    V = fem.functionspace(domain.mesh, ("Lagrange", 3))
    problem = sf.Problem(V, 0.5, initial_value=lambda x: np.sin(x[0]))
    return sf.solve(problem, end=1, tolerance=1e-6, save_at=[0, 0.25, 1])


def test_values_at_points_of_a_periodic_box(ring):
    points = [0.1, 2, 6.25]
    assert ring.at(points) == pytest.approx(np.outer(erfcx([0, 0.5, 1]), np.sin(points)), abs=5e-6)
    assert ring.at(2).shape == (3, 1)
    with pytest.raises(sf.InputError, match=r"points: the point \[7.0\] lies outside"):
        ring.at([7])


@pytest.mark.ranks(2)
def test_a_solution_draws_itself(ring, shared_folder):
    figure = ring.plot(shared_folder / "ring.png", names=["c"])
    assert (shared_folder / "ring.png").read_bytes().startswith(b"\x89PNG")
    if COMM.rank == 0:
        x, values = figure.axes[0].lines[-1].get_data()
        assert values == pytest.approx(erfcx(1) * np.sin(x), abs=1e-4)


@pytest.mark.ranks(2)
def test_a_solution_writes_itself_for_paraview(ring, shared_folder):
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

    ring.write(shared_folder / "new" / "ring.v2.xdmf", names=["c"])
    reader = vtkXdmfReader()
    reader.SetFileName(str(shared_folder / "new" / "ring.v2.xdmf"))
    reader.UpdateTimeStep(0.25)
    grid = reader.GetOutputDataObject(0).GetBlock(1)
    x, values = (
        vtk_to_numpy(grid.GetPoints().GetData())[:, 0],
        vtk_to_numpy(grid.GetPointData().GetArray("c")),
    )
    assert values == pytest.approx(erfcx(0.5) * np.sin(x), abs=1e-4)
    with pytest.raises(sf.InputError, match=r"ends in \.xdmf or \.bp"):
        ring.write(shared_folder / "ring.vtu")


@pytest.mark.ranks(2)
def test_the_groups_of_a_box():
    domain = sf.box_mesh([[0, 2], [0, 3]], [3, 4], periodic=["y"])
    ds = ufl.Measure("ds", domain=domain.mesh, subdomain_data=domain.facet_tags)
    assert domain.boundaries == {"left": 1, "right": 2}
    assert total(1 * ds(domain.boundaries["right"])) == pytest.approx(3)
    assert domain.facets().tolist() == domain.facets("left", 2).tolist()
    with pytest.raises(sf.InputError, match="periodic in y"):
        domain.facets("top")
    with pytest.raises(sf.InputError, match=r"^cells: a periodic axis"):
        sf.box_mesh([[0, 1]], 2, periodic=["x"])


@pytest.mark.ranks(2)
def test_a_mesh_file_with_its_groups():
    domain = sf.read_mesh(ROOT / "demos" / "l_shape.msh")
    dx = ufl.Measure("dx", domain=domain.mesh, subdomain_data=domain.cell_tags)
    assert sum(total(1 * dx(number)) for number in domain.regions.values()) == pytest.approx(3)
    V = fem.functionspace(domain.mesh, ("Lagrange", 1))
    held = [sf.DirichletBC(1, domain.facets("notch")), sf.DirichletBC(1, domain.facets(2))]
    problems = sf.Problem(V, 0.5, bcs=held), sf.Problem(V, 0.5, bcs=[sf.DirichletBC(1)])
    by_groups, whole = (sf.solve(problem, end=0.1, steps=2).at([-0.5, 0.5]) for problem in problems)
    assert by_groups == pytest.approx(whole, rel=1e-7)


def test_a_case_gives_what_the_command_line_does(cli, shared_folder):
    (shared_folder / "case.toml").write_text(CASE, encoding="utf-8")
    first = sf.load_case(shared_folder / "case.toml", ["time.steps=16"])
    case = first.with_parameters(k=3, alpha=1.2)
    assert (first.parameters, case.domain.mesh) == ({"k": 2, "alpha": 1.5}, first.domain.mesh)
    solution = sf.solve(case.problem, save_at=case.times, progress=True, **case.options)
    if COMM.size == 1:
        report = cli.solve("time.steps=16", "parameters.k=3", "equation.alpha=1.2").json
        assert solution.at(case.probes) == pytest.approx(np.array(report["probes"]), rel=1e-9)
    with pytest.raises(sf.InputError, match="did you mean 'alpha'"):
        case.with_parameters(alfa=1)


BEAD = """
[parameters]
D = 1
[fields.c]
equation = "Dt(c, 0.5) = D*laplace(c)"
value = "sin(pi*r)/r"
[domain]
box = [[0, 1]]
coordinates = "spherical"
[[boundary]]
on = "all"
dirichlet = 0
[time]
end = 1
tolerance = 1e-6
[quantities]
total = "integral(c)"
outflow = "-flux(c)"
"""


@pytest.mark.ranks(2)
def test_a_case_without_cells_comes_with_a_mesh_that_meets_its_accuracy(shared_folder):
    (shared_folder / "bead.toml").write_text(BEAD, encoding="utf-8")
    case = sf.load_case(shared_folder / "bead.toml").with_parameters(D=2)
    solution = sf.solve(case.problem, save_at=case.times, **case.options)
    decay = erfcx(2 * np.pi**2)
    assert solution.at([0.5]) == pytest.approx(2 * decay, abs=2e-6)
    assert solution.quantities["total"] == pytest.approx([4 * decay], rel=1e-6)
    assert solution.quantities["outflow"] == pytest.approx([8 * np.pi**2 * decay], rel=1e-6)
