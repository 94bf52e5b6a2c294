"""Refines a mesh together with its groups."""

from dataclasses import replace
from functools import partial

import basix
import numpy as np
from dolfinx import mesh

from ..arrays import Array, Indices
from ..spatial.cells import geometry_weights
from .distribution import distributed, file_order, gathered
from .domains import Group, GroupedMesh, require_room
from .reference_cuts import small_copies


def evenly_refined(domain: GroupedMesh, degree: int) -> GroupedMesh:
    """The same domain and groups with every edge halved."""
    coarse, dimension = domain.mesh, domain.mesh.topology.dim
    cells = coarse.topology.index_map(dimension).size_global * 2**dimension
    require_room(coarse.comm, "domain.file", cells, dimension, degree)
    return with_halved_edges(domain, None) if domain.is_refinable else subdivided(domain)


def with_halved_edges(domain: GroupedMesh, edges: Indices | None) -> GroupedMesh:
    """Halve these edges, or all, and as many more as keep the mesh conforming. No cell changes its rank."""
    coarse, dimension = domain.mesh, domain.mesh.topology.dim
    coarse.topology.create_entities(1)
    coarse.topology.create_connectivity(dimension - 1, dimension)
    option = (
        mesh.RefinementOption.parent_cell if dimension == 1 else mesh.RefinementOption.parent_cell_and_facet
    )
    fine, parent_cells, parent_facets = mesh.refine(coarse, edges, partitioner=None, option=option)
    fine.topology.create_connectivity(dimension - 1, dimension)

    def region(group: Group) -> Indices:
        tags = mesh.meshtags(coarse, dimension, group.locate(), 1)
        return mesh.transfer_meshtag(tags, fine, parent_cells).find(1)

    def boundary(group: Group) -> Indices:
        facets = np.sort(group.locate())
        if dimension == 1:
            ends = np.concatenate(coarse.comm.allgather(mesh.compute_midpoints(coarse, 0, facets)))
            return mesh.locate_entities(fine, 0, lambda x: (x.T[:, None] == ends).all(axis=2).any(axis=1))
        tags = mesh.meshtags(coarse, dimension - 1, facets, 1)
        return mesh.transfer_meshtag(tags, fine, parent_cells, parent_facets).find(1)

    return GroupedMesh(
        fine,
        [group._replace(locate=partial(region, group)) for group in domain.regions],
        [group._replace(locate=partial(boundary, group)) for group in domain.boundaries],
        level=domain.level,
    )


def subdivided(domain: GroupedMesh) -> GroupedMesh:
    """The new cells follow the old ones' own map, so the shape stays exactly as it is."""
    mesh, whole = domain.mesh, gathered(domain)
    kind, shape = whole.kind, mesh.basix_cell()
    cells = whole.cells[:, file_order(kind)]
    nodes = basix.create_element(
        basix.ElementFamily.P, shape, kind.order, basix.LagrangeVariant.equispaced
    ).points
    children = small_copies(nodes, 2, of_simplex=mesh.ufl_cell().is_simplex) / 2
    places = children.reshape(-1, kind.dimension)
    shares = basix.create_element(basix.ElementFamily.P, shape, 1).tabulate(0, places)[0, :, :, 0]
    shares = np.rint(shares * (2 * kind.order) ** kind.dimension).astype(np.int64)
    first, numbers = _distinct_nodes(cells[:, : kind.vertices], shares)
    points = (geometry_weights(mesh, places) @ whole.points[cells]).reshape(-1, whole.points.shape[1])[first]
    numbers = numbers.reshape(len(cells), *children.shape[:2])
    shares = shares.reshape(*children.shape[:2], -1)

    def facets_within(group: Indices) -> Indices:
        wanted, local, found = {*map(tuple, group.tolist())}, basix.topology(shape)[-2], []
        for outer in local:
            is_wanted = [tuple(row) in wanted for row in np.sort(cells[:, outer], axis=1).tolist()]
            is_on_it = ~np.delete(shares, outer, axis=2).any(axis=2)
            for inner in local:
                found.append(numbers[is_wanted][:, is_on_it[:, inner].all(axis=1)][..., inner])
        return np.concatenate([each.reshape(-1, len(local[0])) for each in found])

    count = len(children)
    finer = replace(
        whole,
        points=points,
        cells=numbers.reshape(-1, len(nodes))[:, np.argsort(file_order(kind))],
        cell_groups={
            key: (count * rows[:, None] + np.arange(count)).ravel() for key, rows in whole.cell_groups.items()
        },
        facet_groups={key: facets_within(rows) for key, rows in whole.facet_groups.items()},
    )
    return distributed(mesh.comm, finer, ghosts=domain.ghosts)


def _distinct_nodes(vertices: Indices, shares: Array) -> tuple[Indices, Indices]:
    """A node is known by its shares of the old vertices, which every cell that has it agrees on."""
    keys = np.where(shares > 0, vertices[:, None] * (shares.max() + 1) + shares, -1)
    _, first, numbers = np.unique(np.sort(keys).reshape(-1, vertices.shape[1]), True, True, axis=0)
    return first, numbers
