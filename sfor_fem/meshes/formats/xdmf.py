"""Reads XDMF meshes as DOLFINx, DOLFIN and meshio write them. Integer cell data are the groups.

meshio's own reader takes one grid only, and fails on files of its own with points or second-order cells.
"""

from collections import defaultdict
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from ...arrays import Indices
from ...errors import InputError
from ...text import decoded
from ..raw import Block, RawMesh, groups_from_tags, tag_sets

# In a mixed topology, points and lines state their number of nodes after their code.
_STATE_THEIR_NODES = ("vertex", "line")


def read_xdmf(data: bytes, folder: Path) -> RawMesh:
    """A file of tags alone, which refers to the nodes of another, gives no points."""
    root = ElementTree.fromstring(decoded(data).lstrip())
    # A time series repeats its mesh.
    grids = root.findall("Domain/Grid[Topology]") or root.findall("Domain/Grid/Grid[Topology]/Time/..")[:1]
    geometries = [item for grid in grids for item in grid.findall("Geometry/DataItem")]
    if len(geometries) > 1 or not grids:
        raise InputError(f"expected one mesh in the XDMF file, and found {len(geometries)}")
    points = _array(geometries[0], folder).astype(float) if geometries else np.empty((0, 3))
    return RawMesh(points, [block for grid in grids for block in _blocks(grid, folder)])


def _blocks(grid: ElementTree.Element, folder: Path) -> list[Block]:
    from meshio.xdmf.common import xdmf_to_meshio_type

    topology = grid.findall("Topology")[0]
    name = (topology.get("TopologyType") or topology.get("Type") or "").lower()
    nodes = _array(topology.findall("DataItem")[0], folder).astype(np.int64)
    kind = {known.lower(): kind for known, kind in xdmf_to_meshio_type.items()}.get(name, name)
    parts = _unmixed(nodes.ravel()) if name == "mixed" else [(kind, nodes, np.arange(len(nodes)))]
    attributes = grid.findall("Attribute[@Center='Cell']")
    cell_data = {each.get("Name", ""): _array(each.findall("DataItem")[0], folder) for each in attributes}
    tags = tag_sets(cell_data)
    # DOLFINx writes each set of tags as a grid with the set's name.
    if len(tags) == 1 and grid.get("Name", "Grid") not in ("Grid", "mesh"):
        tags = dict(zip([grid.attrib["Name"]], tags.values(), strict=True))
    return [
        Block(kind, cells.reshape(len(rows), -1), groups_from_tags(tags, rows))
        for kind, cells, rows in parts
        if len(rows)
    ]


def _unmixed(data: Indices) -> list[tuple[str, Indices, Indices]]:
    """For each kind of cell in a mixed topology: its name, its nodes, and its places in the list of cells."""
    from meshio._common import num_nodes_per_cell
    from meshio.xdmf.common import xdmf_idx_to_meshio_type

    starts, rows = defaultdict(list), defaultdict(list)
    place = row = 0
    while place < len(data):
        code = data.item(place)
        kind = xdmf_idx_to_meshio_type.get(code, code)
        if kind not in num_nodes_per_cell:
            raise InputError(f"cells of type {kind} are not supported")
        states_nodes = kind in _STATE_THEIR_NODES
        start = place + (2 if states_nodes else 1)
        place = start + num_nodes_per_cell[kind]
        if place > len(data) or (states_nodes and data.item(start - 1) != place - start):
            raise InputError("its mixed topology is cut off, or holds lines of more than two nodes")
        starts[kind].append(start)
        rows[kind].append(row)
        row += 1
    return [
        (kind, data[np.add.outer(own, range(num_nodes_per_cell[kind]))], np.array(rows[kind]))
        for kind, own in starts.items()
    ]


def _array(item: ElementTree.Element, folder: Path) -> np.ndarray:
    text, shape = (item.text or "").strip(), [int(size) for size in item.attrib["Dimensions"].split()]
    storage, number = item.get("Format", "XML"), item.get("NumberType") or item.get("DataType") or "Float"
    if storage == "XML":
        values = np.array(text.split(), dtype=float).reshape(shape)
        # DOLFIN marks what has no tag with the largest unsigned number.
        return np.where(values < 2**63, values, -1).astype(np.int64) if "Int" in number else values
    if storage not in ("HDF", "Binary"):
        raise InputError(f"XDMF data in the format {storage!r} are not supported; save them as HDF5 or XML")
    file, _, dataset = text.rpartition(":") if storage == "HDF" else (text, "", "")
    if not (folder / file).is_file():
        raise InputError(f"its data file {folder / file} is missing")
    if storage == "Binary":
        order = {"Big": ">", "Little": "<"}.get(item.get("Endian", ""), "=")
        dtype = order + {"Float": "f", "Int": "i", "UInt": "u"}[number] + item.get("Precision", "4")
        offset = int(item.get("Seek", 0))
        return np.fromfile(folder / file, dtype, np.prod(shape), offset=offset).reshape(shape)
    import h5py

    with h5py.File(folder / file, "r") as data:
        return data[dataset][()].reshape(shape)
