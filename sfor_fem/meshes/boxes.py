"""Domains that are a line, a rectangle or a box."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from mpi4py import MPI

import numpy as np
from dolfinx import mesh

from ..arrays import Array, Indices
from ..errors import InputError
from ..spatial.facets import exterior_facets
from .bricks import box_mesh
from .domains import AXES, SIDES, Group, GroupedMesh, require_room
from .partition import partitioner

# With fewer, two different edges would join the same two vertices, and DOLFINx would take them for one.
_FEWEST_PERIODIC_CELLS = 3
# A facet lies on a side if its midpoint is within this share of a cell. Any other is at least a third away.
_ON_A_SIDE = 0.1


def box_domain(
    comm: MPI.Comm,
    box: Sequence[Sequence[float]],
    cells: Sequence[int],
    degree: int = 1,
    *,
    periodic: Sequence[str] = (),
    ghosts: bool = False,
) -> GroupedMesh:
    """A box of simplices, whose sides are numbered from 1 in the order of `SIDES`.

    Args:
        comm: The ranks.
        box: The low and the high end of each axis.
        cells: A count for each axis, or one for all.
        degree: That of the elements to come, for the check of memory.
        periodic: The names of the axes whose two ends are one.
        ghosts: Whether a rank also gets the neighbours of its cells, which `dS` needs.
    """
    if len(box) == 2 and len(box[0]) == len(box[1]) == 1:
        box = [[box[0][0], box[1][0]]]
    if not 1 <= len(box) <= 3 or any(len(ends) != 2 or not ends[0] < ends[1] for ends in box):
        raise InputError(
            f"domain.box: expected [low, high], with low < high, for each of 1 to 3 axes; got {box}"
        )
    if len(cells) not in (1, len(box)):
        raise InputError(f"domain.cells: expected a count for each of the {len(box)} axes, got {len(cells)}")
    dimension, counts = len(box), list(cells) * (len(box) // len(cells))
    periodic = _periodic_axes(periodic, counts)
    total = math.prod(counts) * math.factorial(dimension)
    require_room(comm, "domain.cells", total, dimension, degree)
    bounds, sharing = np.array(box, dtype=float), partitioner(comm, total, ordered=True, ghosts=ghosts)
    domain = box_mesh(comm, bounds, counts, [axis in periodic for axis in AXES[:dimension]], sharing)

    def side(axis: int, end: float) -> Indices:
        facets = exterior_facets(domain)
        centres = mesh.compute_midpoints(domain, dimension - 1, facets)[:, axis]
        return facets[np.abs(centres - end) < _ON_A_SIDE * np.ptp(bounds[axis]) / counts[axis]]

    sides = [
        Group(index + 1, name, partial(side, index // 2, end))
        for index, (name, end) in enumerate(zip(SIDES, bounds.ravel(), strict=False))
        if SIDES[name] not in periodic
    ]
    ticks = [np.linspace(low, high, count + 1) for (low, high), count in zip(bounds, counts, strict=True)]
    return GroupedMesh(domain, [], sides, periodic, ghosts=ghosts, ticks=ticks)


def graded_box(
    comm: MPI.Comm, ticks: list[Array], *, periodic: Sequence[str] = (), ghosts: bool = False
) -> GroupedMesh:
    """A box that is cut into bricks at these positions along each axis."""
    counts = [len(axis) - 1 for axis in ticks]
    even = box_domain(comm, [[0, count] for count in counts], counts, periodic=periodic, ghosts=ghosts)
    # The sides are found by position, so that is done before the nodes move.
    sides = [side._replace(locate=side.locate().copy) for side in even.boundaries]
    for positions, axis in zip(even.mesh.geometry.x.T, ticks, strict=False):
        positions[:] = axis[np.rint(positions).astype(int)]
    return replace(even, boundaries=sides, ticks=ticks)


def _periodic_axes(typed: Sequence[str], counts: Sequence[int]) -> tuple[str, ...]:
    axes, names = AXES[: len(counts)], [str(name).strip().lower() for name in typed]
    for name in names:
        if name not in axes:
            raise InputError(
                f"domain.periodic: {name!r} is no axis of the box; choose from {', '.join(axes)}"
            )
        if (count := counts[axes.index(name)]) < _FEWEST_PERIODIC_CELLS:
            raise InputError(
                f"domain.cells: a periodic axis needs at least {_FEWEST_PERIODIC_CELLS} cells, "
                f"and {name} has {count}"
            )
    return tuple(axis for axis in axes if axis in names)
