"""Halves every cell of a curved, quadrilateral or hexahedral mesh, and keeps its groups."""

from dataclasses import replace

import basix
import numpy as np

from ..arrays import Array, Indices
from ..spatial.cells import geometry_weights
from .distribution import distributed, file_order, gathered
from .domains import Domain
from .reference_cuts import small_copies


def subdivided(domain: Domain) -> Domain:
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
