"""The mesh of a box: equal bricks, cut into simplices as DOLFINx cuts them.

Along a periodic axis the topology has wrapped vertex numbers, so every function space on it is periodic with
no constraint. The geometry keeps the points of both sides, so every cell has its true shape.
"""

import math
from collections.abc import Sequence
from typing import Any

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl
from dolfinx import fem, graph, mesh
from dolfinx.common import IndexMap

from ..arrays import Array, Indices

# By dimension, the simplices of a brick. Bit i of a corner is its step along axis i. The cuts on opposite
# faces match, as a periodic box needs.
_CUTS = {
    1: ("interval", [[0, 1]]),
    2: ("triangle", [[0, 1, 3], [0, 2, 3]]),
    3: ("tetrahedron", [[0, 1, 3, 7], [0, 1, 7, 5], [0, 5, 7, 4], [0, 3, 2, 7], [0, 6, 4, 7], [0, 2, 6, 7]]),
}


def brick_mesh(
    comm: MPI.Comm, box: Array, counts: Sequence[int], wraps: Sequence[bool], partitioner: Any
) -> Any:
    """`box` has the two ends of each axis, `counts` its bricks, and `wraps` whether it is periodic."""
    dimension = len(counts)
    # DOLFINx's boxes cannot be periodic, and on one rank they take much longer to make than ours.
    if not any(wraps) and (comm.size > 1 or dimension == 1):
        options = {"ghost_mode": mesh.GhostMode.none, "partitioner": partitioner}
        if dimension == 1:
            return mesh.create_interval(comm, counts[0], box[0], **options)
        create = mesh.create_rectangle if dimension == 2 else mesh.create_box
        return create(comm, box.T.copy(), counts, **options)

    element = basix.ufl.element("Lagrange", _CUTS[dimension][0], 1, shape=(dimension,))
    shape = [count + 1 for count in counts]
    wrapped_shape = [size - wrap for size, wrap in zip(shape, wraps, strict=True)]
    topology = _topology(comm, counts, wrapped_shape, element, partitioner)
    corners = _corners(topology.original_cell_index, counts, shape)
    used = np.zeros(math.prod(shape), dtype=bool)
    used[corners] = True
    numbers = np.flatnonzero(used)
    steps = np.column_stack(np.unravel_index(numbers, shape, order="F"))
    geometry = mesh.create_geometry(
        IndexMap(comm, len(numbers)),
        (np.cumsum(used, dtype=np.int32) - 1)[corners],
        fem.coordinate_element(element.basix_element),
        box[:, 0] + steps * ((box[:, 1] - box[:, 0]) / counts),
        numbers,
    )
    joined = dolfinx.cpp.mesh.Mesh_float64(comm, topology._cpp_object, geometry._cpp_object)
    return mesh.Mesh(joined, ufl.Mesh(element))


def _topology(
    comm: MPI.Comm, counts: Sequence[int], shape: Sequence[int], element: Any, partitioner: Any
) -> mesh.Topology:
    dimension, vertices = len(counts), math.prod(shape)
    own = _share(comm, math.prod(counts) * math.factorial(dimension))
    cells = _corners(own, counts, shape)
    if comm.size > 1 or dimension == 1:
        unused_points = np.zeros((len(_share(comm, vertices)), dimension))
        return mesh.create_mesh(comm, cells, ufl.Mesh(element), unused_points, partitioner).topology
    # One rank has nothing to share out, and the cells are in a good order. That saves most of the time.
    maps = IndexMap(comm, vertices), IndexMap(comm, len(cells))
    links = graph.adjacencylist(cells.astype(np.int32))._cpp_object
    return mesh.Topology(dolfinx.cpp.mesh.Topology(mesh.to_type(_CUTS[dimension][0]), *maps, links, own))


def _share(comm: MPI.Comm, total: int) -> Indices:
    """This rank's part of the numbers below `total`."""
    return np.arange(total * comm.rank // comm.size, total * (comm.rank + 1) // comm.size)


def _corners(cells: Indices, counts: Sequence[int], shape: Sequence[int]) -> Indices:
    """The corners of cells, as numbers on a grid of points of this shape, which wraps if it is short."""
    cut = np.array(_CUTS[len(counts)][1])
    bricks, simplices = np.divmod(cells, len(cut))
    corners = np.zeros((len(cells), cut.shape[1]), dtype=np.int64)
    for axis, lowest in enumerate(np.unravel_index(bricks, counts, order="F")):
        # For each brick along the axis, what the axis adds to the number of each corner of each simplex.
        steps = np.arange(counts[axis])[:, None, None] + (cut >> axis & 1)
        corners += (steps % shape[axis] * math.prod(shape[:axis]))[lowest, simplices]
    return corners
