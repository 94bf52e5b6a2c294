"""Finds the cell that holds a point, or that stands for it where the mesh cuts off a curved boundary.

Every rank must call these functions.
"""

import math
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np
from dolfinx import geometry, mesh

from ..arrays import Array, Indices
from ..errors import InputError
from ..parallel import on_any_rank
from .cells import geometry_weights, owned_cells
from .facets import cells_and_sides, exterior_facets

# How far outside a cell a point may lie, as a share of the cell, since users type few digits. DOLFINx's own
# search has an absolute tolerance, which picks wrong cells on a mesh of micrometres.
SLACK = 1e-6
# Within this share of a cell from its side, a point lies on that side.
ON_A_SIDE = 1e-12
# A curved cell may bulge out of the box of its nodes by this share.
_BULGE = 0.25
# A sharper bend between two facets is a corner of the shape itself. A circle of seven edges bends by less.
_SHARPEST_CURVE = math.radians(55)
# How many of the nearest facets are tried, and searched for the neighbours of each.
_NEAR_FACETS = 24


class _Hit(NamedTuple):
    """A point in a cell: by what share it lies outside, which is negative inside, and where it lies."""

    outside: float
    cell: int
    reference: Array


def locate(domain: Any, points: Array) -> tuple[Indices, Array]:
    """For each point, its cell and where in that it lies. The cell is -1 on all ranks but one."""
    comm = domain.comm
    cells, references = np.full(len(points), -1), np.zeros((len(points), domain.topology.dim))
    for index, hits in enumerate(_hits(domain, points)):
        if hits:
            _, cells[index], references[index] = min(hits, key=lambda hit: hit.outside)
    owners = np.where(cells >= 0, comm.rank, comm.size)
    comm.Allreduce(MPI.IN_PLACE, owners, MPI.MIN)
    if missing := np.flatnonzero(owners == comm.size).tolist():
        surface = _Surface(domain)
        for index in missing:
            owners[index], cell, foot = surface.nearest(points[index])
            if owners[index] == comm.rank:
                cells[index], references[index] = cell, _moved_inside(domain, cell, points[index], foot)
    return np.where(owners == comm.rank, cells, -1), references


def touched_cells(domain: Any, point: Array) -> tuple[Indices, Array]:
    """All of this rank's cells that a point touches, and where it lies in each."""
    hits = [hit for hit in _hits(domain, point[None])[0] if hit.outside <= ON_A_SIDE]
    if on_any_rank(domain.comm, hits):
        return np.array([hit.cell for hit in hits]), np.array([hit.reference for hit in hits])
    cells, references = locate(domain, point[None])
    return cells[cells >= 0], references[cells >= 0]


def _hits(domain: Any, points: Array) -> list[list[_Hit]]:
    """For each point, this rank's cells that hold it within the slack."""
    if not len(points):
        return []
    near, padding = _near_cells(domain, points)
    if len(near) < 2:
        # In a tree of one cell, DOLFINx 0.11 reads past the end of its arrays for a point outside that cell.
        candidates = [near] * len(points)
    else:
        tree = geometry.bb_tree(domain, domain.topology.dim, padding=padding, entities=near)
        found = geometry.compute_collisions_points(tree, np.pad(points, ((0, 0), (0, 3 - points.shape[1]))))
        candidates = [found.links(index) for index in range(len(points))]
    return [
        [hit for cell in cells if (hit := _hit(domain, cell, point))]
        for point, cells in zip(points, candidates, strict=True)
    ]


def _near_cells(domain: Any, points: Array) -> tuple[Indices, float]:
    """The cells near the points, and the padding of their boxes. A search tree of all cells takes seconds."""
    x, nodes = domain.geometry.x, domain.geometry.dofmaps[0]
    margin = _BULGE if domain.geometry.cmaps[0].degree > 1 else SLACK
    near, padding = np.arange(owned_cells(domain), dtype=np.int32), 0.0
    for axis, wanted in enumerate(np.sort(points, axis=0).T):
        values = np.ascontiguousarray(x[:, axis])[np.ascontiguousarray(nodes[near].T)]
        low, high = values.min(axis=0), values.max(axis=0)
        padding = max(padding, margin * (high - low).max(initial=0.0))
        near = near[np.searchsorted(wanted, low - padding) < np.searchsorted(wanted, high + padding, "right")]
    return near, padding


def _hit(domain: Any, cell: int, point: Array) -> _Hit | None:
    if (reference := _pulled_back(domain, cell, point)) is None:
        return None
    far_side = reference.sum() if domain.ufl_cell().is_simplex else reference.max()
    outside = max(-reference.min(), far_side - 1)
    if outside < SLACK and domain.topology.dim < len(point):
        # The point may also lie above a shell, or beside a wire.
        nodes = _nodes_of(domain, cell)
        height = np.abs(geometry_weights(domain, reference[None]) @ nodes - point).max()
        outside = max(outside, height / np.ptp(nodes, axis=0).max())
    return _Hit(outside, cell, reference) if outside < SLACK else None


def _nodes_of(domain: Any, cell: int) -> Array:
    return np.ascontiguousarray(domain.geometry.x[domain.geometry.dofmaps[0][cell], : domain.geometry.dim])


def _pulled_back(domain: Any, cell: int, point: Array) -> Array | None:
    try:
        return domain.geometry.cmaps[0].pull_back(point[None], _nodes_of(domain, cell))[0]
    except RuntimeError:
        return None  # Newton's method fails far outside a curved cell.


def _moved_inside(domain: Any, cell: int, point: Array, foot: Array) -> Array:
    """The place in the cell next to `point`. `foot` lies on the flat facet, which a curved cell may not."""
    flat = domain.geometry.cmaps[0].degree == 1
    pulled = (_pulled_back(domain, cell, each) for each in ([foot] if flat else [point, foot]))
    reference = np.clip(next(each for each in pulled if each is not None), 0, 1)
    return reference / max(reference.sum(), 1) if domain.ufl_cell().is_simplex else reference


class _Surface:
    """The boundary facets of all ranks, taken as flat. For a shell or a wire, its cells.

    A true curve leaves a facet of length h by h θ / 8, where θ is the bend from one facet to the next. A
    point is taken to be on the curve within twice that, so beside a straight side nothing is allowed.
    """

    def __init__(self, domain: Any) -> None:
        from scipy.spatial import KDTree

        topology, axes = domain.topology, domain.geometry.dim
        cells: Indices
        if topology.dim < axes:
            self._dimension, cells = topology.dim, np.arange(owned_cells(domain))
            nodes = domain.geometry.dofmaps[0][cells, : domain.ufl_cell().num_vertices]
        else:
            self._dimension, facets = topology.dim - 1, exterior_facets(domain)
            cells = cells_and_sides(domain, facets)[:, 0]
            vertices = topology.dim if domain.ufl_cell().is_simplex else 2**self._dimension
            nodes = mesh.entities_to_geometry(domain, self._dimension, facets)[:, :vertices]
        comm = domain.comm
        self._ranks = np.concatenate(comm.allgather(np.full(len(cells), comm.rank)))
        self._cells = np.concatenate(comm.allgather(cells))
        self._corners = np.concatenate(comm.allgather(domain.geometry.x[nodes, :axes]))
        self._centres = KDTree(self._corners.mean(axis=1))

    def nearest(self, point: Array) -> tuple[int, int, Array]:
        """The rank and the cell that stand for a point outside the mesh, and the foot of the point there."""
        # The ends of a line have no bend, and a closed mesh has no boundary.
        if self._dimension and len(self._cells):
            near = np.atleast_1d(self._centres.query(point, min(_NEAR_FACETS, len(self._cells)))[1])
            feet = {facet: _foot(self._corners[facet], point) for facet in near}
            facet = min(feet, key=lambda each: math.dist(feet[each], point))
            corners, foot = self._corners[facet], feet[facet]
            size = np.linalg.norm(np.ptp(corners, axis=0))
            if math.dist(foot, point) <= size * self._bend(corners, self._corners[near]) / 4:
                return self._ranks[facet], self._cells[facet], foot
        raise InputError(f"the point {point.tolist()} lies outside the mesh")

    def _bend(self, corners: Array, others: Array) -> float:
        """The largest angle, short of a corner, by which a neighbour leaves the plane of this facet."""
        distances = np.abs(others[:, :, None] - corners).max(axis=3).min(axis=(1, 2))
        touching = others[distances <= SLACK * np.ptp(corners, axis=0).max()]
        own, theirs = (self._tangents(each) for each in (corners, touching))
        cosines = np.linalg.svd(theirs @ own.T, compute_uv=False)[:, -1]
        angles = np.arccos(np.minimum(cosines, 1))
        return angles[angles < _SHARPEST_CURVE].max(initial=0.0)

    def _tangents(self, corners: Array) -> Array:
        edges = corners[..., 1:, :] - corners[..., :1, :]
        return np.linalg.svd(edges)[2][..., : self._dimension, :]


def _foot(corners: Array, point: Array) -> Array:
    """The point of the corners' convex hull that is nearest to `point`."""
    # DOLFINx's tolerance is absolute, so it is given a facet of size 1.
    size, axes = np.ptp(corners, axis=0).max(), len(point)
    hull = np.pad((corners - point) / size, ((0, 0), (0, 3 - axes)))
    return point + size * geometry.compute_distance_gjk(hull, np.zeros((1, 3)))[:axes]
