"""Positions within cells.

Each cell is asked for its own. On a periodic mesh a node on the seam lies at both ends of the box, and
`tabulate_dof_coordinates` gives one end or the other, depending on the number of ranks.
"""

from typing import Any

import basix
import numpy as np
from dolfinx import la

from ..arrays import Array, Indices
from ..parallel import largest, on_any_rank


def owned_cells(mesh: Any) -> int:
    return mesh.topology.index_map(mesh.topology.dim).size_local


def geometry_weights(mesh: Any, reference: Array) -> Array:
    """For each point of the reference cell, the weights of a cell's geometry nodes."""
    return _geometry_element(mesh).tabulate(0, reference)[0, :, :, 0]


def _geometry_element(mesh: Any) -> Any:
    element = mesh.geometry.cmaps[0]
    variant = basix.LagrangeVariant(element.variant)
    return basix.create_element(basix.ElementFamily.P, mesh.basix_cell(), element.degree, variant)


def jacobians(mesh: Any, cells: Indices, reference: Array) -> Array:
    """By cell, point, axis of space and axis of the reference cell."""
    nodes = mesh.geometry.x[mesh.geometry.dofmaps[0][cells], : mesh.geometry.dim]
    slopes = _geometry_element(mesh).tabulate(1, reference)[1:, :, :, 0]
    # Differences keep the digits of a tiny cell far from the origin.
    return np.einsum("cna,rpn->cpar", nodes - nodes[:, :1], slopes, optimize=True)


def measures(mesh: Any, cells: Indices, reference: Array) -> Array:
    """By cell and point, how many times larger the cell is there than the reference cell."""
    matrices = jacobians(mesh, cells, reference)
    if mesh.geometry.dim == mesh.topology.dim:
        return np.abs(np.linalg.det(matrices))
    return np.sqrt(np.linalg.det(matrices.swapaxes(-1, -2) @ matrices))


def positions(mesh: Any, cells: Indices, weights: Array) -> Array:
    """The x, y and z of one point in each of `cells`, given by a row of `geometry_weights`."""
    nodes = mesh.geometry.dofmaps[0][cells]
    return np.column_stack([np.einsum("ij,ij->i", axis[nodes], weights) for axis in mesh.geometry.x.T])


def size_ratio(mesh: Any) -> float:
    """The diameter of the largest cell over that of the smallest. Every rank must call it."""
    sizes = mesh.h(mesh.topology.dim, np.arange(owned_cells(mesh), dtype=np.int32))
    return largest(mesh.comm, sizes) * largest(mesh.comm, 1 / sizes)


def is_periodic(mesh: Any) -> bool:
    """Whether some vertex has two positions. Every rank must call it."""
    vertex_map, cells = mesh.topology.index_map(0), mesh.geometry.dofmaps[0]
    if vertex_map.size_global == mesh.geometry.index_map().size_global:
        return False
    corners = mesh.ufl_cell().num_vertices
    vertices = mesh.topology.connectivity(mesh.topology.dim, 0).array.reshape(len(cells), corners)
    seen_from_cells = mesh.geometry.x[cells[:, :corners]]
    agreed = la.vector(vertex_map, 3)
    agreed.array.reshape(-1, 3)[vertices] = seen_from_cells
    agreed.scatter_forward()
    gaps = np.abs(agreed.array.reshape(-1, 3)[vertices] - seen_from_cells).max(axis=(1, 2))
    # A period is at least a cell wide, and anything far less is rounding.
    return on_any_rank(mesh.comm, (gaps > 0.01 * np.ptp(seen_from_cells, axis=1).max(axis=1)).any())


def extent(mesh: Any) -> tuple[Array, Array]:
    """The lowest and the highest x, y and z. Every rank must call it."""
    own = [(axis.min(initial=np.inf), axis.max(initial=-np.inf)) for axis in mesh.geometry.x.T]
    ends = np.array(mesh.comm.allgather(own))
    return ends[..., 0].min(axis=0), ends[..., 1].max(axis=0)
