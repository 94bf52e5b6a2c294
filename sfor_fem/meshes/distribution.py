"""Between a whole mesh in arrays, and a domain whose cells are shared out among the ranks."""

from dataclasses import replace
from functools import partial
from typing import Any

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl
from dolfinx.mesh import create_mesh, entities_to_geometry, to_type

from ..arrays import Indices
from ..spatial.cells import owned_cells
from ..spatial.facets import exterior_facets
from .cleaning import CleanMesh
from .domains import Group, GroupedMesh
from .partition import partitioner
from .raw import CellKind, Label, are_among


def distributed(comm: MPI.Comm, whole: CleanMesh | None, *, ghosts: bool = False) -> GroupedMesh:
    """Rank 0's mesh, shared out evenly. What the other ranks give is not used."""
    count, empty = comm.bcast((len(whole.cells), _emptied(whole)) if whole and comm.rank == 0 else None)
    source = whole if whole and comm.rank == 0 else empty
    kind, axes = source.kind, source.points.shape[1]
    cells = np.ascontiguousarray(source.cells[:, file_order(kind)])
    variant = basix.LagrangeVariant.equispaced
    element = ufl.Mesh(basix.ufl.element("Lagrange", kind.shape, kind.order, variant, shape=(axes,)))
    sharing = partitioner(comm, count, ordered=False, ghosts=ghosts)
    mesh = create_mesh(comm, cells, element, source.points, sharing, None)

    def region(label: Label) -> Indices:
        rows = comm.bcast(source.cell_groups[label])
        return np.flatnonzero(np.isin(mesh.topology.original_cell_index, rows)).astype(np.int32)

    def boundary(label: Label) -> Indices:
        return _located_facets(mesh, comm.bcast(source.facet_groups[label]))

    regions = [Group(label.number, label.name, partial(region, label)) for label in source.cell_groups]
    boundaries = [Group(label.number, label.name, partial(boundary, label)) for label in source.facet_groups]
    return GroupedMesh(mesh, regions, boundaries, level=source.level, ghosts=ghosts)


def _emptied(whole: CleanMesh) -> CleanMesh:
    """The same kind of mesh with the same groups, but with no points and no cells."""
    return replace(
        whole,
        points=whole.points[:0],
        cells=whole.cells[:0],
        cell_groups={label: rows[:0] for label, rows in whole.cell_groups.items()},
        facet_groups={label: rows[:0] for label, rows in whole.facet_groups.items()},
    )


def gathered(domain: GroupedMesh) -> CleanMesh:
    """The inverse of `distributed`, on every rank."""
    mesh, comm = domain.mesh, domain.mesh.comm
    geometry, owned = mesh.geometry, owned_cells(mesh)
    numbers, first = np.unique(_joined(comm, geometry.input_global_indices), return_index=True)
    points = _joined(comm, geometry.x[:, : geometry.dim])[first]
    cells = in_original_order(mesh, geometry.input_global_indices[geometry.dofmaps[0][:owned]])

    def region(group: Group) -> Indices:
        return np.flatnonzero(in_original_order(mesh, np.isin(np.arange(owned), group.locate())))

    def boundary(group: Group) -> Indices:
        vertices = np.sort(_joined(comm, _vertices_of(mesh, group.locate())), axis=1)
        return np.searchsorted(numbers, np.unique(vertices, axis=0))

    kind = kind_of(mesh)
    return CleanMesh(
        kind,
        points,
        np.searchsorted(numbers, cells)[:, np.argsort(file_order(kind))],
        domain.level,
        {Label(group.number, group.name): region(group) for group in domain.regions},
        {Label(group.number, group.name): boundary(group) for group in domain.boundaries},
    )


def kind_of(mesh: Any) -> CellKind:
    topology = mesh.topology
    return CellKind(
        topology.cell_name(), topology.dim, mesh.ufl_cell().num_vertices, mesh.geometry.cmaps[0].degree
    )


def file_order(kind: CellKind) -> Indices:
    """For each node of a cell in DOLFINx, its place among the nodes of that cell in a `CleanMesh`."""
    ordering = dolfinx.cpp.io.perm_vtk if kind.order <= 2 else dolfinx.cpp.io.perm_gmsh
    return np.array(ordering(to_type(kind.shape), kind.nodes))


def in_original_order(mesh: Any, rows: Any) -> Any:
    """A row for each of this rank's cells becomes one for each cell of the whole mesh, on every rank."""
    numbers = _joined(mesh.comm, mesh.topology.original_cell_index[: len(rows)])
    return _joined(mesh.comm, rows)[np.argsort(numbers)]


def _joined(comm: MPI.Comm, rows: Any) -> Any:
    """The rows of all ranks, on every rank."""
    return rows if comm.size == 1 else np.concatenate(comm.allgather(rows))


def _vertices_of(mesh: Any, facets: Indices) -> Indices:
    """By their numbers in the whole mesh."""
    dimension = mesh.topology.dim - 1
    mesh.topology.create_connectivity(dimension, dimension + 1)
    mesh.topology.create_entity_permutations()
    corners = dimension + 1 if mesh.ufl_cell().is_simplex else 2**dimension
    nodes = entities_to_geometry(mesh, dimension, facets)[:, :corners]
    return mesh.geometry.input_global_indices[nodes]


def _located_facets(mesh: Any, vertices: Indices) -> Indices:
    """This rank's facets among those given by their vertices in the whole mesh.

    A flat list is a set of nodes, and stands for the boundary facets that lie wholly in it.
    """
    dimension = mesh.topology.dim - 1
    mesh.topology.create_connectivity(dimension, dimension + 1)
    if vertices.ndim == 1:
        facets = exterior_facets(mesh)
        return facets[np.isin(_vertices_of(mesh, facets), vertices).all(axis=1)]
    facet_map = mesh.topology.index_map(dimension)
    facets = np.arange(facet_map.size_local + facet_map.num_ghosts, dtype=np.int32)
    own = _vertices_of(mesh, facets)
    # This quick test leaves few facets for the slow one.
    may_be = np.isin(own, vertices).all(axis=1)
    return facets[may_be][are_among(own[may_be], vertices)]
