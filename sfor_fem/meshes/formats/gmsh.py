"""Reads Gmsh files, formats 2 and 4.

meshio reads the nodes and elements. The groups are read here, because meshio fails on elements outside any
group and keeps only one group for each entity.
"""

import io
import re
import struct
import tempfile
from collections.abc import Callable
from contextlib import redirect_stderr
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...text import decoded
from ..raw import HEAD_BYTES, Block, Label, RawMesh, rows_by_tag

_HEADER = re.compile(rb"\$MeshFormat\s+(\d+(?:\.\d+)?)\s+([01])\s+([48])\b")
_NAME = re.compile(r'^(\d)[ \t]+(\d+)[ \t]+"?(.*?)"?[ \t]*$', re.MULTILINE)
_PARAMETRIC = "parametric nodes are not supported; set Mesh.SaveParametric = 0"


def read_gmsh(data: bytes) -> RawMesh:
    header = _HEADER.search(data[:HEAD_BYTES]) or _HEADER.search(decoded(data[:HEAD_BYTES]).encode())
    if header is None:
        raise InputError("this is not a Gmsh mesh of format 2 or 4, or it is cut off in its header")
    version, binary, size_bytes = round(float(header[1]), 3), header[2] == b"1", int(header[3])
    if version not in (2, 2.1, 2.2, 4, 4.1):
        raise InputError(f"Gmsh format {version:g} is not supported; save the mesh in format 4.1 or 2.2")
    if not binary:
        data = re.sub(r"[ \t]*\n\s*", "\n", decoded(data) + "\n").encode()
    if b"\n$PartitionedEntities" in data:
        raise InputError("the mesh is partitioned; save it whole, and it will be shared out here")
    if b"\n$ParametricNodes" in data:
        raise InputError(_PARAMETRIC)
    sections = {name: _section(data, name) for name in (b"MeshFormat", b"Nodes", b"Elements")}
    # meshio knows each version by one spelling.
    spelling = b"%.1f" % (2.2 if version < 4 else version)
    sections[b"MeshFormat"] = sections[b"MeshFormat"].replace(header[1], spelling, 1)
    essential = b"".join(b"$%s\n%s\n$End%s\n" % (name, text, name) for name, text in sections.items())
    listed = decoded(_section(data, b"PhysicalNames")) if b"$PhysicalNames" in data else ""
    names = {(int(dimension), int(number)): name for dimension, number, name in _NAME.findall(listed)}
    entities = _entity_groups(data, version, binary, size_bytes) if version >= 4 else None
    points, blocks = _elements(essential, entities, names)
    return RawMesh(
        points,
        blocks,
        modelled_dimension=max(entities)[0] if entities else None,
        periodic=b"\n$Periodic" in data and bool(_section(data, b"Periodic").strip(b"0\0\r\n ")),
    )


def _section(data: bytes, name: bytes) -> bytes:
    start = re.search(rb"\$%s\r?\n" % name, data)
    end = data.find(b"\n$End" + name, start.end() - 1) if start else -1
    if start is None or end < 0:
        missing = ("$" if start is None else "$End") + name.decode()
        raise InputError(f"the file is cut off, or was saved before meshing: it has no {missing}")
    return data[start.end() : end]


def _elements(
    essential: bytes, entities: dict[tuple[int, int], list[int]] | None, names: dict[tuple[int, int], str]
) -> tuple[np.ndarray, list[Block]]:
    """The points and the blocks. In format 2, which has no `entities`, each element names its group."""
    import meshio

    with tempfile.TemporaryDirectory() as folder, redirect_stderr(io.StringIO()):
        path = Path(folder, "mesh.msh")
        path.write_bytes(essential)
        try:
            mesh = meshio.gmsh.read(path)
        except meshio.ReadError as error:
            if "parametric" in str(error):
                raise InputError(_PARAMETRIC) from None
            raise
    blocks = []
    for index, cells in enumerate(mesh.cells):
        if entities is None:
            tags = mesh.cell_data.get("gmsh:physical")
            groups = {} if tags is None else rows_by_tag(tags[index])
            groups.pop(0, None)
        elif len(cells):
            entity = cells.dim, int(mesh.cell_data["gmsh:geometrical"][index][0])
            groups = dict.fromkeys(entities.get(entity, ()), np.arange(len(cells)))
        else:
            continue
        labelled = {Label(tag, names.get((cells.dim, tag)), "physical"): rows for tag, rows in groups.items()}
        blocks.append(Block(cells.type, cells.data, labelled))
    return mesh.points, blocks


def _entity_groups(
    data: bytes, version: float, binary: bool, size_bytes: int
) -> dict[tuple[int, int], list[int]]:
    """The physical groups of each (dimension, entity)."""
    if b"$Entities" not in data:
        return {}
    read = _reader(_section(data, b"Entities"), binary)
    size = "Q" if size_bytes == 8 else "I"
    groups = {}
    for dimension, count in enumerate(read(size, 4)):
        for _ in range(count):
            (entity,) = read("i", 1)
            read("d", 6 if dimension or version == 4 else 3)  # Its bounding box, or its position.
            # A negative tag marks a reversed orientation.
            groups[dimension, entity] = [abs(tag) for tag in read("i", *read(size, 1))]
            if dimension:
                read("i", *read(size, 1))  # The entities that bound it.
    return groups


def _reader(section: bytes, binary: bool) -> Callable[..., list[int]]:
    """Gives the next few numbers of a type, by its code in `struct`. Only whole numbers are of use."""
    stream, words = io.BytesIO(section), iter([] if binary else section.split())

    def read(code: str, count: int) -> list[int]:
        if binary:
            return list(struct.unpack(f"={count}{code}", stream.read(count * struct.calcsize(code))))
        found = [next(words) for _ in range(count)]
        return [] if code == "d" else [int(word) for word in found]

    return read
