"""The number, the shapes and the positions of a mesh's cells.

Each cell is asked for its own positions. On a periodic mesh a node on the seam lies at both ends of the box,
and `tabulate_dof_coordinates` gives one end or the other, depending on the number of ranks.
"""

from typing import Any

import numpy as np
from dolfinx import la

from ..arrays import Array, Indices
from ..parallel import largest, on_any_rank

# A period is at least a cell wide. Two positions that differ by less than this share of it are one.
_LEAST_PERIOD = 0.01


def owned_cells(mesh: Any) -> int:
    return mesh.topology.index_map(mesh.topology.dim).size_local


def global_cells(mesh: Any) -> int:
    return mesh.topology.index_map(mesh.topology.dim).size_global


def is_affine(mesh: Any) -> bool:
    return mesh.ufl_cell().is_simplex and mesh.geometry.cmaps[0].degree == 1


def geometry_element(mesh: Any) -> Any:
    """The scalar Basix element that maps the reference cell to each cell."""
    return mesh.ufl_domain().ufl_coordinate_element().basix_element


def geometry_weights(mesh: Any, reference: Array) -> Array:
    """For each point of the reference cell, the weights of a cell's geometry nodes."""
    return geometry_element(mesh).tabulate(0, reference)[0, :, :, 0]


def positions(mesh: Any, cells: Indices, weights: Array) -> Array:
    """The x, y and z of one point in each of `cells`, given by a row of `geometry_weights`."""
    nodes = mesh.geometry.dofmaps[0][cells]
    return np.column_stack([np.einsum("ij,ij->i", axis[nodes], weights) for axis in mesh.geometry.x.T])


def diameters(mesh: Any) -> Array:
    """Of the cells that this rank owns."""
    return mesh.h(mesh.topology.dim, np.arange(owned_cells(mesh), dtype=np.int32))


def size_ratio(mesh: Any) -> float:
    """The diameter of the largest cell over that of the smallest. Every rank must call it."""
    sizes = diameters(mesh)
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
    widths = np.ptp(seen_from_cells, axis=1).max(axis=1)
    return on_any_rank(mesh.comm, (gaps > _LEAST_PERIOD * widths).any())


def extent(mesh: Any) -> tuple[Array, Array]:
    """The lowest and the highest x, y and z. Every rank must call it."""
    own = [(axis.min(initial=np.inf), axis.max(initial=-np.inf)) for axis in mesh.geometry.x.T]
    ends = np.array(mesh.comm.allgather(own))
    return ends[..., 0].min(axis=0), ends[..., 1].max(axis=0)
