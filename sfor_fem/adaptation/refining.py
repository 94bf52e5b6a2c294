"""Carries out marks. A box is cut in slabs, which suit layers, until halving single cells is cheaper."""

import math

from mpi4py import MPI

import numpy as np
from dolfinx import mesh

from ..arrays import Array, Mask
from ..meshes.boxes import graded_box
from ..meshes.cleaning import CleanMesh
from ..meshes.distribution import distributed, gathered
from ..meshes.domains import Domain
from ..meshes.refinement import with_halved_edges
from ..meshes.subdivision import subdivided
from .marking import Marks, slabs_of
from .singularities import Point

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


def evenly_refined(domain: Domain) -> Domain | None:
    """Every cell halved along every axis."""
    if not domain.is_refinable:
        return subdivided(domain)
    topology = domain.mesh.topology
    every = np.ones((topology.index_map(topology.dim).size_global, domain.mesh.geometry.dim), dtype=bool)
    return refined(domain, Marks(every, {}, []))


def refined(domain: Domain, marks: Marks) -> Domain | None:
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
    at_points = sorted((leap, point[axis : axis + 1]) for point, leap in marks.points.items())
    leaps = {**(marks.planes[axis] if marks.planes else {}), **{cut: leap for leap, cut in at_points}}
    halvings, wishes = np.zeros(len(cuts) - 1, dtype=int), np.count_nonzero(marks.cells, axis=0)
    if wishes[axis] >= _MINORITY * wishes.max():
        np.maximum.at(halvings, slabs_of(whole, axis, cuts), marks.cells[:, axis])
    for level in range(max(*leaps.values(), halvings.max(), 1)):
        ends = np.column_stack([cuts[:-1], cuts[1:]])
        is_leaping = np.isin(ends, [point[0] for point in _still_leaping(leaps, level)]).any(axis=1)
        is_halved = (is_leaping | (halvings > level)) & _can_be_halved(ends[..., None], np.ptp(cuts))
        cuts, halvings = np.union1d(cuts, ends[is_halved].mean(axis=1)), np.repeat(halvings, 1 + is_halved)
    return cuts


def _still_leaping(leaps: dict[Point, int], level: int) -> list[Point]:
    return [point for point, leap in leaps.items() if leap > level]


def _slabs_are_better(whole: CleanMesh, ticks: list[Array], marks: Marks) -> bool:
    is_marked = marks.cells.any(axis=1)
    widths = np.ptp(whole.points[whole.cells[is_marked]], axis=1)
    if len(widths) and np.median(widths.max(axis=1) / widths.min(axis=1)) > _STRETCHED:
        return True
    per_cell, per_vertex = _NEW_CELLS[len(ticks)]
    in_slabs = math.prod(len(cuts) - 1 for cuts in ticks) * math.factorial(len(ticks)) - len(whole.cells)
    in_cells = per_cell * is_marked.sum() + per_vertex * sum(marks.points.values())
    for cuts, leaps in zip(ticks, marks.planes, strict=False):
        # Each halving towards a plane doubles the cells along it.
        in_cells += sum(
            len(whole.cells) / len(cuts) * 2 ** (leap * (len(ticks) - 1)) for leap in leaps.values()
        )
    return bool(in_slabs <= _DEARER * in_cells)


def _halved_cells(whole: CleanMesh, marks: Marks) -> CleanMesh:
    domain, extent = distributed(MPI.COMM_SELF, whole), np.ptp(whole.points, axis=0).max()
    is_marked = marks.cells.any(axis=1)[domain.mesh.topology.original_cell_index]
    for level in range(max(marks.points.values(), default=1)):
        topology = domain.mesh.topology
        topology.create_connectivity(1, topology.dim)
        topology.create_connectivity(topology.dim, 1)
        edges = np.arange(topology.index_map(1).size_local, dtype=np.int32)
        ends = domain.mesh.geometry.x[
            mesh.entities_to_geometry(domain.mesh, 1, edges), : whole.points.shape[1]
        ]
        is_halved = np.zeros(len(edges), dtype=bool)
        for point in _still_leaping(marks.points, level):
            # The edges that end at the point, or that it sees at a right angle or more.
            is_halved |= ((ends[:, 0] - point) * (ends[:, 1] - point)).sum(axis=1) <= 0
        if level == 0:
            is_halved[topology.connectivity(topology.dim, 1).array.reshape(len(is_marked), -1)[is_marked]] = (
                True
            )
        if (is_halved := is_halved & _can_be_halved(ends, extent)).any():
            domain = with_halved_edges(domain, edges[is_halved])
    return gathered(domain)
