"""Input files as Abaqus/CAE, CalculiX and people write them."""

from pathlib import Path

import pytest

from sfor_fem import InputError
from sfor_fem.meshes.files import file_domain
from tests.problems import COMM

from .test_formats import POINTS, groups, in_an_empty_folder  # noqa: F401

ABAQUS = """\
*Heading
** Sets as Abaqus/CAE and other exporters write them.
*Part, name=plate
*INCLUDE, INPUT=nodes.inp
*Element, type=DC2D3
10, 1, 2, 5,
*ELEMENT, TYPE=DC2D3, ELSET=Hard
30, 2, 3, 6
*element, type=dc2d3
20, 1, 5, 4
*Element, type=DC2D3, elset=HARD
40, 2, 6,
5
*Elset, elset="soft clay", generate
10, 20, 10
*End Part
*Instance, name=plate-1, part=plate
*End Instance
*Nset, nset=inlet, instance=plate-1
1, 4
*Elset, elset=_outlet_S2, internal, instance=plate-1
30,
*Surface, type=ELEMENT, name=outlet
_outlet_S2, S2
"""
PLATE = """\
*Node
1, , 0.
2, 1., 0., 0., 0., 0., 1.
3, 2.D0
4, 0., 1.,
5, 1., 1.
6, 2., 1.
*Element, type=CPS4R
1, 1, 2, 5, 4, 0
2, 2, 3, 6, 5,
"""


def assembly(part="", placing="", outside="", before=""):
    Path("a.inp").write_text(
        f"{before}*Part, name=Plate\n{PLATE}{part}*End Part\n*Assembly, name=Assembly\n"
        f"*Instance, name=Plate-1, part=Plate\n{placing}*End Instance\n{outside}*End Assembly\n"
    )
    return file_domain(COMM, Path("a.inp"))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_abaqus_sets_and_surfaces(encoding):
    nodes = [f"{number}, {x}, {y}" for number, (x, y, _) in enumerate(POINTS, 1)]
    Path("nodes.inp").write_text("\n".join(["*Node", *nodes[3:], "*Node", *nodes[:3]]))
    Path("a.inp").write_text(ABAQUS, encoding, newline="\r\n")
    assert groups("a.inp") == {"inlet": 0, "outlet": 2, "soft clay": 0.5, "Hard": 1.5}
    Path("a.inp").write_text(ABAQUS + "*Instance, name=plate-2, part=plate\n")
    with pytest.raises(InputError, match=r"more than one \*INSTANCE"):
        groups("a.inp")


def test_reference_points_connectors_and_tools_are_not_the_mesh():
    domain = assembly(
        before="*Part, name=Tool\n*Node\n1, 7, 7\n2, 8, 8\n*Element, type=R2D2\n1, 1, 2\n*End Part\n",
        outside="*Instance, name=Tool-1, part=Tool\n*End Instance\n*Node\n1, -3., -1., 0.\n"
        "*Nset, nset=RP\n1,\n*Element, type=CONN2D2\n1, 1, Plate-1.3\n"
        "*Nset, nset=Both, instance=Tool-1\n1, 4\n*Nset, nset=Both\nPlate-1.3, Plate-1.6, 1\n",
    )
    assert domain.description == "2 quadrilaterals in [0, 2] × [0, 1]"
    assert groups("a.inp") == {"Both": 2}


def test_an_instance_is_shifted_and_then_turned():
    domain = assembly(placing="1., 2., 0.\n1., 1., 0., 1., 1., 1., 180.\n")
    assert domain.mesh.geometry.x.min(axis=0) == pytest.approx([-1, -1, 0])


def test_sets_of_one_name_in_the_part_and_in_the_assembly_stay_apart():
    assembly("*Nset, nset=Set-1\n3, 6\n", outside="*Nset, nset=SET-1, instance=Plate-1\n1, 4\n")
    assert groups("a.inp") == {"SET-1": 0, "Plate-1.Set-1": 2}


def test_a_set_of_an_edge_is_a_boundary_and_one_of_a_face_is_a_region():
    assembly(
        "*Nset, nset=Set-1, generate\n1, 99999999999,\n*Elset, elset=Set-1,\n generate\n1, 2, 1\n",
        outside="*Nset, nset=Set-1, instance=Plate-1\n1, , 4\n*Elset, elset=Set-1, instance=Plate-1\n1,\n",
    )
    domain = file_domain(COMM, Path("a.inp"))
    assert len(domain.region("Set-1").locate()) == 2
    assert len(domain.boundary("Set-1").locate()) == 1
    assert len(domain.boundaries) == 1


@pytest.mark.parametrize(
    ("cards", "count"),
    [
        ("*Nset, nset=_a, internal, instance=Plate-1\n1, 4\n*Surface, type=NODE, name=s\n_a, 1.\n", 1),
        ("*Surface, type=NODE, name=s\nPlate-1.1\nPlate-1.2\nPlate-1.3,\n", 2),
        ("*Surface, name=s\n_a,\n*Elset, elset=_a, internal, instance=Plate-1\n1\n", 3),
        ("*Surface, type=ELEMENT, name=s\n,\n", 6),
        ("*Surface, name=s\nPlate-1.1, S4\nPlate-1.2, s2,\n*Surface, combine=UNION, name=u\ns, s\n", 2),
        ("*Elset, elset=a, instance=Plate-1\n2\n*Nset, nset=s, elset=a\n", 3),
    ],
)
def test_surfaces(cards, count):
    assert len(assembly(outside=cards).boundary("s").locate()) == count


def test_calculix_counts_the_faces_of_a_shell_before_its_edges():
    surfaces = "*SURFACE,NAME=a\n1,S6\n*SURFACE,NAME=b\n2,E2\n*SURFACE,NAME=top\n1,S2\n2,SPOS\n"
    Path("a.inp").write_text(PLATE.replace("CPS4R", "S4") + surfaces)
    assert groups("a.inp") == {"a": 0, "b": 2}


def test_an_element_that_lacks_a_node_is_named():
    Path("a.inp").write_text(PLATE.replace("5, 4, 0", "5"))
    with pytest.raises(InputError, match="element 1 does not list the 4 nodes"):
        groups("a.inp")
