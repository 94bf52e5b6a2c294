"""Refines a mesh together with its groups."""

from functools import partial

import numpy as np
from dolfinx import mesh

from ..arrays import Indices
from .domains import Domain, Group, require_room
from .subdivision import subdivided


def refined(domain: Domain, degree: int) -> Domain:
    """The same domain and groups with every edge halved."""
    coarse, dimension = domain.mesh, domain.mesh.topology.dim
    cells = coarse.topology.index_map(dimension).size_global * 2**dimension
    require_room(coarse.comm, "domain.file", cells, dimension, degree)
    return with_halved_edges(domain, None) if domain.is_refinable else subdivided(domain)


def with_halved_edges(domain: Domain, edges: Indices | None) -> Domain:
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

    return Domain(
        fine,
        [group._replace(locate=partial(region, group)) for group in domain.regions],
        [group._replace(locate=partial(boundary, group)) for group in domain.boundaries],
        level=domain.level,
    )
