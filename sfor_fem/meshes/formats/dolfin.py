"""Reads the XML meshes and tags of legacy DOLFIN. meshio's reader fails beside a file of facet tags."""

import itertools
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from ...errors import InputError
from ...limits import MAX_MESH_BYTES
from ...text import decoded, read_bytes
from ..raw import FACET_KINDS, Block, RawMesh, groups_from_tags

_KINDS = {"interval": ("line", 2), "triangle": ("triangle", 3), "tetrahedron": ("tetra", 4)}


def read_dolfin(data: bytes, path: Path, mesh: RawMesh | None) -> RawMesh:
    """A mesh with its tags, or else the tags that belong to `mesh`."""
    root = _parsed(data)
    if (element := root.find("mesh")) is None:
        if mesh is None:
            raise InputError("the file holds tags and no mesh; name it in domain.facets")
        return RawMesh(mesh.points, _tagged(root, mesh.blocks[0], path.stem))
    if element.get("celltype") not in _KINDS:
        raise InputError(f"cells of type {element.get('celltype')} are not supported in DOLFIN's XML")
    kind, corners = _KINDS[element.attrib["celltype"]]
    points = _table(element.findall("vertices/vertex"), ["index", *"xyz"[: int(element.attrib["dim"])]])
    cells = _table(element.findall("cells/*"), ["index", *(f"v{corner}" for corner in range(corners))])
    points, cells = (table[np.argsort(table[:, 0]), 1:] for table in (points, cells))
    block = Block(kind, cells.astype(np.int64), {})
    blocks = [block, *_tagged(element, block, "domains")]
    # dolfin-convert writes the regions beside the mesh.
    regions = path.with_name(path.name.rpartition(".xml")[0] + "_physical_region.xml")
    if regions.is_file():
        beside = _parsed(read_bytes(regions, MAX_MESH_BYTES))
        blocks += _tagged(beside, block, "physical_region")
    return RawMesh(points, blocks)


def _parsed(data: bytes) -> ElementTree.Element:
    # Under NumPy 2, meshio writes the number 1 as np.int64(1).
    return ElementTree.fromstring(re.sub(r'"np\.\w+\((.*?)\)"', r'"\1"', decoded(data).lstrip()))


def _table(elements: list[ElementTree.Element], keys: list[str]) -> np.ndarray:
    return np.array([[each.attrib[key] for key in keys] for each in elements], float).reshape(-1, len(keys))


def _tagged(root: ElementTree.Element, cells: Block, tag_set: str) -> list[Block]:
    """The cells and facets that the tags under `root` mark."""
    corners = cells.nodes.shape[1]
    # DOLFIN sorts the vertices of a cell, and its facet i lies opposite vertex i. In 1D it is vertex i.
    sides = [*itertools.combinations(range(corners), corners - 1)][:: -1 if corners > 2 else 1]
    facets = np.sort(cells.nodes, axis=1)[:, sides]
    blocks = []
    for element in root.findall(".//mesh_function[entity]") + root.findall(".//mesh_value_collection[value]"):
        below = corners - 1 - int(element.attrib["dim"])
        if below > 1:
            continue
        if element.tag == "mesh_function":
            if below:
                raise InputError(
                    "these tags go by DOLFIN's own facet numbers, which the file does not define; "
                    "use the Gmsh file that they came from, or save them from DOLFIN as XDMF"
                )
            table = _table(element.findall("entity"), ["index", "value"])
            nodes = cells.nodes[table[:, 0].astype(np.int64)]
        else:
            table = _table(element.findall("value"), ["cell_index", "local_entity", "value"])
            rows, side = table[:, :2].astype(np.int64).T
            nodes = facets[rows, side] if below else cells.nodes[rows]
        # What has no tag holds the largest unsigned number.
        tags = {tag_set: np.where(table[:, -1] < 2**63, table[:, -1], -1).astype(np.int64)}
        kind = FACET_KINDS[corners - 1] if below else cells.kind
        blocks.append(Block(kind, nodes, groups_from_tags(tags, slice(None))))
    return blocks
