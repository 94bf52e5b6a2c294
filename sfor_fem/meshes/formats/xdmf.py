"""Reads XDMF meshes as DOLFINx, DOLFIN and meshio write them. Integer cell data are the groups.

meshio's own reader takes one grid only, and fails on files of its own with points or second-order cells.
"""

from collections import defaultdict
from pathlib import Path
from typing import Final
from xml.etree import ElementTree

import numpy as np

from ...arrays import Indices
from ...errors import InputError
from ...text import decoded
from ..raw import Block, RawMesh, groups_from_tags, tag_sets

# In a mixed topology, the number of nodes of a cell with each code. Points and lines also state it.
_NODES = {1: 1, 2: 2, 4: 3, 5: 4, 6: 4, 7: 5, 8: 6, 9: 8, 34: 3, 35: 9, 36: 6, 37: 8, 38: 10, 48: 20, 50: 27}
_STATE_THEIR_NODES: Final = (1, 2)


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
    from meshio.xdmf.common import xdmf_idx_to_meshio_type

    starts, rows = defaultdict(list), defaultdict(list)
    place = row = 0
    while place < len(data):
        code = data.item(place)
        if code not in _NODES:
            raise InputError(f"cells of type {xdmf_idx_to_meshio_type.get(code, code)} are not supported")
        states_nodes = code in _STATE_THEIR_NODES
        start = place + (2 if states_nodes else 1)
        place = start + _NODES[code]
        if place > len(data) or (states_nodes and data.item(start - 1) != _NODES[code]):
            raise InputError("its mixed topology is cut off, or holds lines of more than two nodes")
        starts[code].append(start)
        rows[code].append(row)
        row += 1
    return [
        (xdmf_idx_to_meshio_type[code], data[np.add.outer(own, range(_NODES[code]))], np.array(rows[code]))
        for code, own in starts.items()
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
