"""Finds the cell that holds a point, or that stands for it where the mesh cuts off a curved boundary."""

import math
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import geometry, mesh

from ..arrays import Array, Indices
from ..errors import InputError
from .cells import geometry_weights, owned_cells
from .facets import exterior_facets

# How far outside a cell a point may lie, as a fraction of the cell. DOLFINx's own search has an absolute
# tolerance, which picks wrong cells on a mesh of micrometres.
_SLACK = 1e-6
# A sharper bend between two facets is a corner of the shape itself. A circle of seven edges bends by less.
_SHARPEST_CURVE = math.radians(55)
# How many of the nearest facets are tried, and searched for the neighbours of each.
_NEAR_FACETS = 24


def locate(domain: Any, points: Array) -> tuple[Indices, Array]:
    """For each point, its cell and where in that it lies. The cell is -1 on all ranks but one."""
    comm = domain.comm
    cells, references = _inside(domain, points)
    owners = np.where(cells >= 0, comm.rank, comm.size)
    comm.Allreduce(MPI.IN_PLACE, owners, MPI.MIN)
    if len(missing := np.flatnonzero(owners == comm.size)):
        surface = _Surface(domain)
        for index in missing:
            owners[index], cell, foot = surface.nearest(points[index])
            if owners[index] == comm.rank:
                cells[index], references[index] = cell, _moved_inside(domain, cell, points[index], foot)
    return np.where(owners == comm.rank, cells, -1), references


def _inside(domain: Any, points: Array) -> tuple[Indices, Array]:
    dimension, axes = domain.topology.dim, points.shape[1]
    cells, references = np.full(len(points), -1), np.zeros((len(points), dimension))
    if not len(points):
        return cells, references
    nodes = domain.geometry.dofmaps[0][: owned_cells(domain)]
    curved, simplex = domain.geometry.cmaps[0].degree > 1, domain.ufl_cell().is_simplex
    near, padding = _near_cells(domain.geometry.x, nodes, points, curved=curved)
    candidates = _candidates(domain, near, padding, points)
    for index, point in enumerate(points):
        least = _SLACK
        for cell in candidates[index]:
            if (reference := _pulled_back(domain, cell, point)) is None:
                continue
            outside = max(-reference.min(), (reference.sum() if simplex else reference.max()) - 1)
            if outside < least and dimension < axes:
                corners = domain.geometry.x[nodes[cell], :axes]
                height = np.abs(geometry_weights(domain, reference[None]) @ corners - point).max()
                outside = max(outside, height / np.ptp(corners, axis=0).max())
            if outside < least:
                least, cells[index], references[index] = outside, cell, reference
    return cells, references


def _candidates(domain: Any, near: Indices, padding: float, points: Array) -> list[Indices]:
    """For each point, those of the near cells that may hold it."""
    if len(near) < 2:
        # In a tree of one cell, DOLFINx 0.11 reads past the end of its arrays for a point outside that cell.
        return [near] * len(points)
    tree = geometry.bb_tree(domain, domain.topology.dim, padding=padding, entities=near)
    found = geometry.compute_collisions_points(tree, np.pad(points, ((0, 0), (0, 3 - points.shape[1]))))
    return [found.links(index) for index in range(len(points))]


def _pulled_back(domain: Any, cell: int, point: Array) -> Array | None:
    corners = np.ascontiguousarray(domain.geometry.x[domain.geometry.dofmaps[0][cell], : len(point)])
    try:
        return domain.geometry.cmaps[0].pull_back(point[None], corners)[0]
    except RuntimeError:
        return None  # Newton's method fails far outside a curved cell.


def _near_cells(x: Array, nodes: Indices, points: Array, *, curved: bool) -> tuple[Indices, float]:
    """The cells near the points, and the padding of their boxes. A search tree of all cells takes seconds."""
    near, padding = np.arange(len(nodes), dtype=np.int32), 0.0
    for axis, wanted in enumerate(np.sort(points, axis=0).T):
        values = np.ascontiguousarray(x[:, axis])[np.ascontiguousarray(nodes[near].T)]
        low, high = values.min(axis=0), values.max(axis=0)
        padding = max(padding, (0.25 if curved else _SLACK) * (high - low).max(initial=0.0))
        near = near[np.searchsorted(wanted, low - padding) < np.searchsorted(wanted, high + padding, "right")]
    return near, padding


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
        if topology.dim < axes:
            self._dimension, cells = topology.dim, np.arange(owned_cells(domain))
            nodes = domain.geometry.dofmaps[0][cells, : domain.ufl_cell().num_vertices]
        else:
            self._dimension, facets = topology.dim - 1, exterior_facets(domain)
            adjacent = topology.connectivity(topology.dim - 1, topology.dim)
            cells = adjacent.array[adjacent.offsets[facets]]
            vertices = topology.dim if domain.ufl_cell().is_simplex else 2**self._dimension
            nodes = mesh.entities_to_geometry(domain, self._dimension, facets)[:, :vertices]
        own = np.full(len(cells), domain.comm.rank), cells, domain.geometry.x[nodes, :axes]
        self._ranks, self._cells, self._corners = (
            np.concatenate(domain.comm.allgather(part)) for part in own
        )
        self._centres = KDTree(self._corners.mean(axis=1))

    def nearest(self, point: Array) -> tuple[int, int, Array]:
        """The rank and the cell that stand for a point outside the mesh, and the foot of the point there."""
        count = min(_NEAR_FACETS, len(self._cells)) if self._dimension else 0
        near = np.atleast_1d(self._centres.query(point, count)[1]) if count else np.empty(0, dtype=int)
        feet = [_foot(self._corners[facet], point) for facet in near]
        gaps = [math.dist(foot, point) for foot in feet]
        for index in np.argsort(gaps)[:1]:
            facet = near[index]
            size = np.linalg.norm(np.ptp(self._corners[facet], axis=0))
            if gaps[index] <= size * self._bend(self._corners[facet], self._corners[near]) / 4:
                return self._ranks[facet], self._cells[facet], feet[index]
        raise InputError(f"the point {point.tolist()} lies outside the mesh")

    def _bend(self, corners: Array, others: Array) -> float:
        """The largest angle, short of a corner, by which a neighbour leaves the plane of this facet."""
        distances = np.abs(others[:, :, None] - corners).max(axis=3).min(axis=(1, 2))
        touching = others[distances <= _SLACK * np.ptp(corners, axis=0).max()]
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
