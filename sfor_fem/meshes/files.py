"""Domains from mesh files."""

import os
import unicodedata
import warnings
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl
from dolfinx import mesh

from ..arrays import Indices
from ..errors import InputError, naming
from ..examples import BUNDLED, example_file
from ..parallel import collectively, on_root
from ..spatial.facets import exterior_facets
from .cleaning import CleanMesh, cell_kind, cleaned
from .domains import Domain, Group, require_room
from .formats import read_mesh_file
from .mesh_warnings import mesh_warnings
from .partition import partitioner
from .raw import Label
from .tags import tagged_facets


def file_domain(
    comm: MPI.Comm, path: Path, degree: int = 1, *, facets: Path | None = None, ghosts: bool = False
) -> Domain:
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
    for doubt in comm.bcast(found):
        warnings.warn(f"{path}: {doubt}", stacklevel=2)

    def outline() -> Any:
        assert whole is not None
        labels = [*whole.cell_groups], [*whole.facet_groups]
        return whole.kind, whole.cells.shape, whole.points.shape[1], whole.level, labels

    kind, (count, width), axes, level, (region_labels, boundary_labels) = on_root(comm, outline)
    require_room(comm, "domain.file", count, kind.dimension, degree)
    source = whole or CleanMesh(kind, np.empty((0, axes)), np.empty((0, width), dtype=np.int64))
    ordering = dolfinx.cpp.io.perm_vtk if kind.order <= 2 else dolfinx.cpp.io.perm_gmsh
    cells = np.ascontiguousarray(source.cells[:, ordering(mesh.to_type(kind.shape), width)])
    variant = basix.LagrangeVariant.equispaced
    element = ufl.Mesh(basix.ufl.element("Lagrange", kind.shape, kind.order, variant, shape=(axes,)))
    sharing = partitioner(comm, count, ordered=False, ghosts=ghosts)
    domain = mesh.create_mesh(comm, cells, element, source.points, sharing, None)

    def region(label: Label) -> Indices:
        rows = comm.bcast(source.cell_groups.get(label))
        return np.flatnonzero(np.isin(domain.topology.original_cell_index, rows)).astype(np.int32)

    def boundary(label: Label) -> Indices:
        return _located_facets(domain, comm.bcast(source.facet_groups.get(label)))

    regions = [Group(label.number, label.name, partial(region, label)) for label in region_labels]
    boundaries = [Group(label.number, label.name, partial(boundary, label)) for label in boundary_labels]
    return Domain(domain, regions, boundaries, level=level)


def _read(path: Path, facets: Path | None) -> tuple[CleanMesh, list[str]]:
    raw = read_mesh_file(path)
    with naming(path):
        if raw.blocks and not len(raw.points):
            raise InputError("the file holds no nodes; if it holds tags, name it in domain.facets")
        dimension = cell_kind(raw).dimension
    if facets is not None:
        tags = read_mesh_file(facets, raw)
        with naming(facets):
            raw.blocks += tagged_facets(tags, raw, dimension - 1, facets.stem)
    with naming(path):
        clean = cleaned(raw)
    return clean, mesh_warnings(raw, clean)


def _located_facets(domain: Any, vertices: Indices) -> Indices:
    """This rank's facets among those given by their vertices in the file.

    A flat list is a set of nodes, and stands for the boundary facets that lie wholly in it.
    """
    dimension = domain.topology.dim - 1
    domain.topology.create_connectivity(dimension, dimension + 1)
    domain.topology.create_entity_permutations()
    facet_map = domain.topology.index_map(dimension)
    facets = np.arange(facet_map.size_local + facet_map.num_ghosts, dtype=np.int32)
    if vertices.ndim == 1:
        facets = exterior_facets(domain)
    corners = dimension + 1 if domain.ufl_cell().is_simplex else 2**dimension
    nodes = mesh.entities_to_geometry(domain, dimension, facets)[:, :corners]
    own = domain.geometry.input_global_indices[nodes]
    near = np.isin(own, vertices).all(axis=1)
    if vertices.ndim == 1:
        return facets[near]
    wanted = {tuple(row) for row in np.sort(vertices, axis=1).tolist()}
    return facets[near][
        np.array([tuple(row) in wanted for row in np.sort(own[near], axis=1).tolist()], dtype=bool)
    ]


def mesh_path(folder: Path, typed: str) -> Path:
    """The path as typed, or as Windows or macOS would have meant it."""
    if typed.startswith(BUNDLED):
        return example_file(typed.removeprefix(BUNDLED))
    escapes = str.maketrans({"\\": "/", "\b": "/b", "\t": "/t", "\n": "/n", "\f": "/f", "\r": "/r"})
    portable = typed.translate(escapes).strip()
    spellings = [typed, *(unicodedata.normalize(form, portable) for form in ("NFC", "NFD"))]
    paths = [folder / os.path.expanduser(spelling) for spelling in spellings]
    return next((path for path in paths if os.path.exists(path)), paths[0])
