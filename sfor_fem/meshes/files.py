"""Domains from mesh files."""

from pathlib import Path

from mpi4py import MPI

from ..errors import InputError, naming, warn
from ..parallel import collectively
from .cleaning import CleanMesh, cell_kind, cleaned
from .distribution import distributed
from .domains import GroupedMesh, require_room
from .facet_files import tagged_facets
from .formats.reading import read_mesh_file
from .mesh_warnings import mesh_warnings


def file_domain(
    comm: MPI.Comm, path: Path, degree: int = 1, *, facets: Path | None = None, ghosts: bool = False
) -> GroupedMesh:
    """Rank 0 reads the file, and DOLFINx shares the cells out.

    Args:
        comm: The ranks.
        path: The mesh.
        degree: That of the elements to come, for the check of memory.
        facets: A file with more groups of facets.
        ghosts: Whether a rank also gets the neighbours of its cells, which `dS` needs.
    """
    whole = None
    found: list[str] = []
    with collectively(comm):
        if comm.rank == 0:
            whole, found = _read(path, facets)
    for warning in comm.bcast(found):
        warn(f"{path}: {warning}")

    count, dimension = comm.bcast(whole and (len(whole.cells), whole.kind.dimension))
    require_room(comm, "domain.file", count, dimension, degree)
    return distributed(comm, whole, ghosts=ghosts)


def _read(path: Path, facets: Path | None) -> tuple[CleanMesh, list[str]]:
    raw = read_mesh_file(path)
    with naming(path):
        if raw.blocks and not len(raw.points):
            raise InputError("the file holds no nodes; if it holds tags, name it in domain.facets")
        kind = cell_kind(raw)
    if facets is not None:
        tags = read_mesh_file(facets, raw)
        with naming(facets):
            raw.blocks += tagged_facets(tags, raw, kind.dimension - 1, facets.stem)
    with naming(path):
        clean = cleaned(raw, kind)
    return clean, mesh_warnings(raw, clean)
