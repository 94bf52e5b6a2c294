"""Carries out marks. A box is cut in slabs, which suit layers, until halving single cells is cheaper."""

import math
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np
from dolfinx import mesh

from ..arrays import Array, Mask
from ..meshes.boxes import graded_box
from ..meshes.cleaning import CleanMesh
from ..meshes.distribution import distributed, gathered
from ..meshes.domains import GroupedMesh
from ..meshes.refinement import subdivided, with_halved_edges
from ..spatial.cells import global_cells
from .singularities import Point, largest_by_slab

# A cell keeps four digits of its own width, and is no narrower than the rounding of the whole mesh.
_SMALLEST_AT_POSITION, _SMALLEST_IN_MESH = 1e-12, 1e-16
# By dimension, about how many cells one halving adds around a cell, and around a vertex.
_NEW_CELLS = {2: (4.5, 12), 3: (14, 100)}
# Slabs are given up when they would add this many times more cells ...
_DEARER = 1.5
# ... unless the marked cells are more stretched than this, since halving those spoils their angles.
_STRETCHED = 4
# Triangles that cannot hold a layer ripple along it too, so an axis waits while few marked cells ask for it.
_MINORITY = 1 / 3


class Marks(NamedTuple):
    """How to refine a mesh.

    Attributes:
        cells: For each cell and axis, how often to halve it. Only a line's are halved more than once.
        points: For some vertices, how often to halve the cells around them.
        planes: The same for the cuts of a box, on each axis, if it has several.
    """

    cells: Any
    points: dict[Point, int]
    planes: list[dict[Point, int]]


def evenly_refined(domain: GroupedMesh) -> GroupedMesh | None:
    """Every cell halved along every axis."""
    if not domain.is_refinable:
        return subdivided(domain)
    every = np.ones((global_cells(domain.mesh), domain.mesh.geometry.dim), dtype=int)
    return refined(domain, Marks(every, {}, []))


def refined_towards(domain: GroupedMesh, points: dict[Point, int]) -> GroupedMesh | None:
    """The cells at each of these points, halved so many times."""
    none = np.zeros((global_cells(domain.mesh), domain.mesh.geometry.dim), dtype=int)
    return refined(domain, Marks(none, points, []))


def refined(domain: GroupedMesh, marks: Marks) -> GroupedMesh | None:
    """None if the marked cells are as small as cells can be."""
    comm, whole = domain.mesh.comm, gathered(domain)
    if domain.ticks is not None:
        ticks = [_halved_slabs(whole, axis, cuts, marks) for axis, cuts in enumerate(domain.ticks)]
        if domain.periodic or len(ticks) == 1 or _slabs_are_better(whole, ticks, marks):
            is_new = sum(map(len, ticks)) > sum(map(len, domain.ticks))
            return graded_box(comm, ticks, periodic=domain.periodic, ghosts=domain.ghosts) if is_new else None
    # Every rank refines its own copy, so the mesh does not depend on their number, and is shared out anew.
    finer = _halved_cells(whole, marks)
    return distributed(comm, finer, ghosts=domain.ghosts) if len(finer.cells) > len(whole.cells) else None


def _can_be_halved(corners: Array, extent: float) -> Mask:
    """`corners` is by cell, vertex and axis."""
    widths, positions = np.ptp(corners, axis=1).max(axis=1), np.abs(corners).max(axis=(1, 2))
    return widths > np.maximum(_SMALLEST_AT_POSITION * positions, _SMALLEST_IN_MESH * extent)


def _halved_slabs(whole: CleanMesh, axis: int, cuts: Array, marks: Marks) -> Array:
    """The cuts along one axis of a box, with the new ones."""
    # Of the points that lie on one cut, that which needs the most halvings comes last, and so counts.
    points = sorted(marks.points.items(), key=lambda item: item[1])
    planes = marks.planes[axis] if marks.planes else {}
    towards = planes | {point[axis : axis + 1]: count for point, count in points}
    wishes = np.count_nonzero(marks.cells, axis=0)
    is_asked_for = wishes[axis] >= _MINORITY * wishes.max()
    halvings = largest_by_slab(whole, axis, cuts, marks.cells[:, axis] * int(is_asked_for))
    for level in range(max([*towards.values(), int(halvings.max())])):
        ends = np.column_stack([cuts[:-1], cuts[1:]])
        is_at_point = np.isin(ends, [cut for (cut,) in _unfinished(towards, level)]).any(axis=1)
        is_halved = (is_at_point | (halvings > level)) & _can_be_halved(ends[..., None], np.ptp(cuts))
        cuts, halvings = np.union1d(cuts, ends[is_halved].mean(axis=1)), np.repeat(halvings, 1 + is_halved)
    return cuts


def _unfinished(halvings: dict[Point, int], done: int) -> list[Point]:
    return [point for point, count in halvings.items() if count > done]


def _slabs_are_better(whole: CleanMesh, ticks: list[Array], marks: Marks) -> bool:
    is_marked = marks.cells.any(axis=1)
    widths = np.ptp(whole.points[whole.cells[is_marked]], axis=1)
    if len(widths) and np.median(widths.max(axis=1) / widths.min(axis=1)) > _STRETCHED:
        return True
    per_cell, per_vertex = _NEW_CELLS[len(ticks)]
    in_slabs = math.prod(len(cuts) - 1 for cuts in ticks) * math.factorial(len(ticks)) - len(whole.cells)
    in_cells = per_cell * is_marked.sum() + per_vertex * sum(marks.points.values())
    for cuts, planes in zip(ticks, marks.planes, strict=False):
        # Each halving towards a plane doubles the cells along it, on each of the other axes.
        in_a_slab, growth = len(whole.cells) / len(cuts), 2 ** (len(ticks) - 1)
        in_cells += sum(in_a_slab * growth**count for count in planes.values())
    return bool(in_slabs <= _DEARER * in_cells)


def _halved_cells(whole: CleanMesh, marks: Marks) -> CleanMesh:
    domain, extent = distributed(MPI.COMM_SELF, whole), np.ptp(whole.points, axis=0).max()
    is_marked = marks.cells.any(axis=1)[domain.mesh.topology.original_cell_index]
    for level in range(max(marks.points.values(), default=1)):
        topology = domain.mesh.topology
        topology.create_connectivity(1, topology.dim)
        topology.create_connectivity(topology.dim, 1)
        edges = np.arange(topology.index_map(1).size_local, dtype=np.int32)
        coordinates = domain.mesh.geometry.x[:, : whole.points.shape[1]]
        ends = coordinates[mesh.entities_to_geometry(domain.mesh, 1, edges)]
        is_halved = np.zeros(len(edges), dtype=bool)
        for point in _unfinished(marks.points, level):
            # The edges that end at the point, or that it sees at a right angle or more.
            is_halved |= ((ends[:, 0] - point) * (ends[:, 1] - point)).sum(axis=1) <= 0
        if level == 0:
            edges_by_cell = topology.connectivity(topology.dim, 1).array.reshape(len(is_marked), -1)
            is_halved[edges_by_cell[is_marked]] = True
        is_halved &= _can_be_halved(ends, extent)
        if is_halved.any():
            domain = with_halved_edges(domain, edges[is_halved])
    return gathered(domain)
