"""Mesh files that meshio reads: VTU, Medit, structured VTK and more."""

import io
import re
import tempfile
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...text import decoded
from ..raw import HEAD_BYTES, Block, Label, RawMesh, groups_from_tags, tag_sets, usual_kind

# meshio's readers of these formats wait for ever at the end of a file that is cut off. True is for text.
_ENDLESS = {
    ".dat": ("tecplot", True),
    ".tec": ("tecplot", True),
    ".off": ("off", True),
    ".mdpa": ("mdpa", False),
    ".ply": ("ply", False),
    ".msh": ("ansys", False),
}


class _EndingFile(io.FileIO):
    """Raises an error when it is read at its end again and again."""

    _patience = 100

    def readinto(self, buffer: Any) -> int:
        count = super().readinto(buffer) or 0
        self._patience -= not count
        if self._patience < 0:
            raise EOFError("it ends too soon")
        return count


def read_with_meshio(path: Path, data: bytes) -> RawMesh:
    import meshio

    if not any(path.name.lower().endswith(suffix) for suffix in meshio.extension_to_filetypes):
        raise InputError(
            "this is not a Gmsh mesh or an XDMF file, and its ending names no other format, "
            "such as .vtu, .vtk, .inp, .mesh, .med, .xml or .exo"
        )
    said = io.StringIO()
    with tempfile.TemporaryDirectory() as folder, redirect_stdout(said), redirect_stderr(io.StringIO()):
        if _is_text(path, data):
            # meshio reads plain UTF-8 only.
            path = Path(folder, path.name)
            path.write_text(re.sub(r"[ \t]*\n", "\n", decoded(data).strip() + "\n"), encoding="utf-8")
        try:
            if path.suffix.lower() not in _ENDLESS:
                return _converted(meshio.read(path))
            name, is_text = _ENDLESS[path.suffix.lower()]
            with io.BufferedReader(_EndingFile(path)) as file:
                return _converted(meshio.read(io.TextIOWrapper(file, "utf-8") if is_text else file, name))
        except SystemExit:
            # That is how meshio reports a file that it cannot read.
            cause = said.getvalue().strip().partition("\n")[0] or "no cause given"
            raise InputError(f"the file is damaged or cut off, or is of another format ({cause})") from None


def _is_text(path: Path, data: bytes) -> bool:
    suffix, start = path.suffix.lower(), decoded(data[:HEAD_BYTES])
    if suffix == ".vtu":
        return "encoding=" not in start.partition(">")[0] and b"<AppendedData" not in data
    if suffix == ".vtk":
        return "\nASCII" in start.upper()
    return suffix in (".mesh", ".obj", ".off", ".bdf", ".fem", ".nas", ".su2", ".dat", ".tec")


def _converted(mesh: Any) -> RawMesh:
    ends = np.cumsum([0, *map(len, mesh.cells)])
    complete = {name: parts for name, parts in mesh.cell_data.items() if all(np.ndim(own) for own in parts)}
    tags = tag_sets({name: np.concatenate(parts) for name, parts in complete.items()})
    blocks = []
    for index, cells in enumerate(mesh.cells):
        groups = groups_from_tags(tags, slice(ends[index], ends[index + 1]))
        for name, parts in mesh.cell_sets.items():
            if parts[index] is not None and len(parts[index]):
                groups[Label(None, name)] = np.asarray(parts[index])
        nodes = np.asarray(cells.data, dtype=np.int64).reshape(len(cells), -1 if len(cells) else 1)
        blocks.append(Block(usual_kind(cells.type, nodes.shape[1]), nodes, groups))
    node_sets = {Label(None, name): np.asarray(nodes) for name, nodes in mesh.point_sets.items()}
    periodic = isinstance(mesh.info, dict) and mesh.info.get("netgen:identifications") is not None
    return RawMesh(np.asarray(mesh.points, dtype=float), blocks, node_sets, periodic=periodic)
