"""Writes a time series as XDMF, with the layout and the names that DOLFINx gives it.

DOLFINx's own writer locks the HDF5 file against viewers, and writes all the XML again at each output.
Here rank 0 adds to both files, and they are whole after every output.
"""

import os
import re
from collections.abc import Sequence
from html import escape
from pathlib import Path
from typing import Any, Final

import numpy as np

from ..arrays import Array, Indices

# For each shape, its names at degree 1 and 2.
_TOPOLOGIES = {
    "interval": ("Polyline", "Edge_3"),
    "triangle": ("Triangle", "Triangle_6"),
    "quadrilateral": ("Quadrilateral", "Quadrilateral_9"),
    "tetrahedron": ("Tetrahedron", "Tetrahedron_10"),
    "hexahedron": ("Hexahedron", "Hexahedron_27"),
}
_ATTRIBUTES = {1: "Scalar", 3: "Vector", 9: "Tensor"}
# More than HDF5 takes for its own tables at one output.
_SPARE_BYTES: Final = 2**18
_ENDING = b"    </Grid>\n  </Domain>\n</Xdmf>\n"


class TimeSeries:
    """Values at the points of one mesh. `cells` lists its points in VTK's order."""

    def __init__(
        self, path: Path, shape: str, degree: int, points: Array, cells: Indices, names: Sequence[str]
    ) -> None:
        import h5py

        self._path, self._names = path, names
        # In XDMF, a colon ends the name of the file.
        self._data_path = path.with_name(path.stem.replace(":", "_") + ".h5")
        # HDF5 writes its header at once, so a full disk must be found before.
        self._data_path.write_bytes(bytes(_SPARE_BYTES))
        # Groups in the format of HDF5 1.8 grow in constant time. Later formats bar readers while open.
        self._data = h5py.File(self._data_path, "w", libver=("v108", "v108"), locking=False)
        # A name may hold any character, and a path in HDF5 may not.
        self._stored_names = [
            name if re.fullmatch(r"\w+", name, re.ASCII) else f"field-{index}"
            for index, name in enumerate(names)
        ]
        self._open_groups: dict[str, Any] = {}
        self._reserve(8 * (cells.size + points.size))
        topology = self._stored("/Mesh/mesh/topology", cells.astype(np.int64))
        geometry = self._stored("/Mesh/mesh/geometry", points)
        self._mesh = (
            f'<Topology TopologyType="{_TOPOLOGIES[shape][degree - 1]}" NumberOfElements="{len(cells)}" '
            f'NodesPerElement="{cells.shape[1]}">{topology}</Topology>',
            f'<Geometry GeometryType="{"XYZ"[: points.shape[1]]}">{geometry}</Geometry>',
        )
        self._series = escape(names[0] if len(names) == 1 else "fields")
        self._length = 0
        path.write_bytes(b"")
        self._append(
            '<?xml version="1.0" encoding="utf-8"?>',
            '<Xdmf Version="3.0">',
            "  <Domain>",
            # DOLFINx reads the mesh from here. To a viewer it is a series with no members, and so nothing.
            '    <Grid Name="mesh" GridType="Collection" CollectionType="Temporal">',
            *(f"      {line}" for line in self._mesh),
            "    </Grid>",
            f'    <Grid Name="{self._series}" GridType="Collection" CollectionType="Temporal">',
        )

    def write(self, time: float, fields: Sequence[Array]) -> None:
        """Each field has a row of components for each point."""
        self._reserve(sum(values.nbytes for values in fields))
        stamp = f"{time:.17g}"
        lines = [*self._mesh, f'<Time Value="{stamp}" />']
        for name, stored_name, values in zip(self._names, self._stored_names, fields, strict=True):
            item = self._stored(f"/Function/{stored_name}/{stamp.replace('.', '_')}", values)
            kind = _ATTRIBUTES.get(values.shape[1], "Matrix")
            lines.append(
                f'<Attribute Name="{escape(name)}" AttributeType="{kind}" Center="Node">{item}</Attribute>'
            )
        opening = f'      <Grid Name="{self._series}" GridType="Uniform">'
        self._append(opening, *(f"        {line}" for line in lines), "      </Grid>")

    def close(self) -> None:
        if self._data:
            size = self._data.id.get_filesize()
            self._data.close()
            os.truncate(self._data_path, min(size, self._data_path.stat().st_size))

    def _reserve(self, size: int) -> None:
        """Take the room for an output first. A write that fails within HDF5 crashes the process later."""
        end = self._data.id.get_filesize()
        with open(self._data_path, "r+b") as file:
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), end, size + _SPARE_BYTES)
            else:
                file.seek(end)
                file.write(bytes(size + _SPARE_BYTES))

    def _stored(self, place: str, values: np.ndarray) -> str:
        """Put an array into the HDF5 file, and return the XML that points to it."""
        from h5py import h5d, h5s, h5t

        # Through h5py's usual interface, a small output takes twice as long.
        parent, _, name = place.rpartition("/")
        if parent not in self._open_groups:
            self._open_groups[parent] = self._data.require_group(parent).id
        group, values = self._open_groups[parent], np.ascontiguousarray(values)
        if group.links.exists(name.encode()):
            group.unlink(name.encode())
        dataset = h5d.create(
            group, name.encode(), h5t.py_create(values.dtype), h5s.create_simple(values.shape)
        )
        dataset.write(h5s.ALL, h5s.ALL, values)
        kind = "Float" if values.dtype.kind == "f" else "Int"
        return (
            f'<DataItem Dimensions="{values.shape[0]} {values.shape[1]}" NumberType="{kind}" Precision="8" '
            f'Format="HDF">{escape(self._data_path.name)}:{place}</DataItem>'
        )

    def _append(self, *lines: str) -> None:
        # The data go first, so that the XML never points to what is not there yet.
        self._data.flush()
        text = "".join(f"{line}\n" for line in lines).encode()
        with open(self._path, "r+b") as file:
            file.seek(self._length)
            file.write(text + _ENDING)
        self._length += len(text)


def last_profiles(path: Path) -> tuple[Array, dict[str, Array]] | None:
    """If a `TimeSeries` lies on a line: its x, ascending, and each scalar field there at the last time."""
    from xml.etree import ElementTree

    import h5py

    grid = ElementTree.parse(path).findall(".//Grid[Time]")[-1]
    if not any(
        grid.find(f"Topology[@TopologyType='{name}']") is not None for name in _TOPOLOGIES["interval"]
    ):
        return None
    with h5py.File(path.with_suffix(".h5"), "r", locking=False) as data:

        def column(element: ElementTree.Element) -> Array:
            return data[element.findtext("DataItem", "").partition(":")[2]][:, 0]

        (x,) = map(column, grid.findall("Geometry"))
        order = np.argsort(x)
        return x[order], {each.attrib["Name"]: column(each)[order] for each in grid.findall("Attribute")}
