"""Chooses the reader for a mesh file. What has no reader of ours goes to meshio."""

import gzip
import io
from pathlib import Path
from typing import Final

from mpi4py import MPI

from ...errors import InputError
from ...limits import MAX_MESH_BYTES, require_memory
from ...text import decoded, read_bytes
from ..raw import HEAD_BYTES, RawMesh
from .abaqus import read_abaqus
from .dolfin import read_dolfin
from .exodus import read_exodus
from .gmsh import read_gmsh
from .legacy_vtk import is_unstructured_vtk, read_vtk
from .med import read_med
from .others import read_with_meshio
from .xdmf import read_xdmf

# While a file is parsed, it is held as bytes, as text and as words.
_MEMORY_PER_BYTE: Final = 8
_GEOMETRIES = (".geo", ".step", ".stp", ".iges", ".igs", ".brep")


def read_mesh_file(path: Path, mesh: RawMesh | None = None) -> RawMesh:
    """Errors start with the path. If the file holds only tags, `mesh` is the one that they belong to."""
    if path.is_file() and (size := path.stat().st_size) <= MAX_MESH_BYTES:
        require_memory(MPI.COMM_SELF, _MEMORY_PER_BYTE * size, f"{path}: reading it", "use a coarser mesh")
    data = read_bytes(path, MAX_MESH_BYTES)
    try:
        return _read(path, data, mesh)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except ImportError as error:
        raise InputError(f"{path}: this format needs a library; run: pip install {error.name}") from None
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        raise InputError(
            f"{path}: the file is damaged or cut off, or holds what cannot be read ({cause})"
        ) from None


def _read(path: Path, data: bytes, mesh: RawMesh | None) -> RawMesh:
    suffix = path.suffix.lower()
    if path.name.lower().endswith(".xml.gz"):
        with gzip.open(io.BytesIO(data)) as packed:
            data = packed.read(MAX_MESH_BYTES)
    head = data[:HEAD_BYTES].lstrip()
    start = decoded(data[:HEAD_BYTES]).lstrip()
    # The head of a binary file may be taken for UTF-16, so its bytes are asked too.
    is_gmsh = "$MeshFormat" in start or b"$MeshFormat" in head
    # Fluent's meshes end in .msh too, and start with a bracket.
    if is_gmsh or (suffix == ".msh" and not head.startswith((b"(", b"<"))):
        return read_gmsh(data)
    if start.startswith("<") and "<dolfin" in start:
        return read_dolfin(data, path, mesh)
    if start.startswith("<") and ("<Xdmf" in start or suffix in (".xdmf", ".xmf")):
        return read_xdmf(data, path.parent)
    if suffix == ".inp":
        return read_abaqus(data, path.parent)
    if is_unstructured_vtk(start):
        return read_vtk(data)
    if suffix in (".med", ".rmed"):
        return read_med(path)
    if suffix in (".e", ".exo", ".ex2", ".g", ".gen"):
        return read_exodus(path)
    if suffix in _GEOMETRIES:
        raise InputError("this is a geometry, not a mesh; mesh it first, with Gmsh for example")
    return read_with_meshio(path, data)
