"""Refines a mesh together with its groups."""

from dataclasses import replace
from functools import partial

import basix
import numpy as np
from dolfinx import mesh

from ..arrays import Array, Indices
from ..spatial.cells import geometry_weights, global_cells
from .distribution import distributed, file_order, gathered
from .domains import Group, GroupedMesh, require_room
from .raw import are_among
from .reference_cuts import lattice_points, small_copies


def evenly_refined(domain: GroupedMesh, degree: int) -> GroupedMesh:
    """The same domain and groups with every edge halved. `degree` is for the check of memory."""
    dimension = domain.mesh.topology.dim
    require_room(domain.mesh.comm, "domain.file", global_cells(domain.mesh) * 2**dimension, dimension, degree)
    return with_halved_edges(domain, None) if domain.is_refinable else subdivided(domain)


def with_halved_edges(domain: GroupedMesh, edges: Indices | None) -> GroupedMesh:
    """Halve these edges, or all, and as many more as keep the mesh conforming. No cell changes its rank."""
    coarse, dimension = domain.mesh, domain.mesh.topology.dim
    coarse.topology.create_entities(1)
    coarse.topology.create_connectivity(dimension - 1, dimension)
    # On a line DOLFINx gives no parent facets, so those are found by their position.
    option = mesh.RefinementOption["parent_cell" if dimension == 1 else "parent_cell_and_facet"]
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
    """Halve every edge of curved cells, quadrilaterals or hexahedra, which DOLFINx cannot refine.

    The new cells follow the old ones' own map, so the shape stays exactly as it is.
    """
    coarse, whole = domain.mesh, gathered(domain)
    kind, shape = whole.kind, coarse.basix_cell()
    cells = whole.cells[:, file_order(kind)]
    # Within the reference cell, by child and node: where the node lies, and its weight on each vertex.
    places = small_copies(lattice_points(shape, kind.order), 2, of_simplex=coarse.ufl_cell().is_simplex) / 2
    weights = _vertex_weights(shape, places, 2 * kind.order)
    children = len(places)

    first, nodes = _distinct_nodes(cells[:, : kind.vertices], weights)
    positions = geometry_weights(coarse, places.reshape(-1, kind.dimension)) @ whole.points[cells]

    def cells_within(rows: Indices) -> Indices:
        return (children * rows[:, None] + np.arange(children)).ravel()

    def facets_within(facets: Indices) -> Indices:
        sides, found = basix.topology(shape)[-2], []
        for side in sides:
            in_group = nodes[are_among(cells[:, side], facets)]
            is_on_side = ~np.delete(weights, side, axis=2).any(axis=2)
            for child_side in sides:
                touching = in_group[:, is_on_side[:, child_side].all(axis=1)]
                found.append(touching[..., child_side].reshape(-1, len(side)))
        return np.concatenate(found)

    finer = replace(
        whole,
        points=positions.reshape(-1, whole.points.shape[1])[first],
        cells=nodes.reshape(-1, kind.nodes)[:, np.argsort(file_order(kind))],
        cell_groups={label: cells_within(rows) for label, rows in whole.cell_groups.items()},
        facet_groups={label: facets_within(facets) for label, facets in whole.facet_groups.items()},
    )
    return distributed(coarse.comm, finer, ghosts=domain.ghosts)


def _vertex_weights(shape: basix.CellType, places: Array, steps: int) -> Indices:
    """The linear basis at points that are whole `steps` along each edge, scaled to whole numbers."""
    dimension = places.shape[-1]
    linear = basix.create_element(basix.ElementFamily.P, shape, 1)
    weights = linear.tabulate(0, places.reshape(-1, dimension))[0].reshape(*places.shape[:-1], -1)
    return np.rint(weights * steps**dimension).astype(np.int64)


def _distinct_nodes(vertices: Indices, weights: Indices) -> tuple[Indices, Indices]:
    """A node is known by its weights on the old vertices, which every cell that has it agrees on.

    Returns where each distinct node first occurs among all, and the number of each by cell, child and node.
    """
    keys = np.where(weights > 0, vertices[:, None, None] * (weights.max() + 1) + weights, -1)
    rows = np.sort(keys).reshape(-1, vertices.shape[1])
    _, first, numbers = np.unique(rows, return_index=True, return_inverse=True, axis=0)
    return first, numbers.reshape(keys.shape[:-1])
