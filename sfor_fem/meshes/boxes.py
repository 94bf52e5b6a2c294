"""Domains that are a line, a rectangle or a box."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, Final

from mpi4py import MPI

import numpy as np
from dolfinx.mesh import entities_to_geometry

from ..arrays import Array, Indices
from ..errors import InputError
from ..spatial.facets import exterior_facets
from .bricks import brick_mesh
from .domains import AXES, SIDES, Group, GroupedMesh, require_room
from .partition import partitioner

# With fewer, two different edges would join the same two vertices, and DOLFINx would take them for one.
_FEWEST_PERIODIC_CELLS: Final = 3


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
    counts = list(cells) * (len(box) // len(cells))
    periodic = _periodic_axes(periodic, counts)
    mesh = _even_mesh(comm, np.array(box, dtype=float), counts, degree, periodic, ghosts)
    ticks = [np.linspace(low, high, count + 1) for (low, high), count in zip(box, counts, strict=True)]
    return _with_sides(mesh, ticks, periodic, ghosts)


def graded_box(
    comm: MPI.Comm, ticks: list[Array], *, periodic: Sequence[str] = (), ghosts: bool = False
) -> GroupedMesh:
    """A box that is cut into bricks at these positions along each axis."""
    counts = [len(cuts) - 1 for cuts in ticks]
    periodic = _periodic_axes(periodic, counts)
    # In a mesh of unit bricks, a coordinate is the number of its cut.
    mesh = _even_mesh(comm, np.array([[0.0, count] for count in counts]), counts, 1, periodic, ghosts)
    for positions, cuts in zip(mesh.geometry.x.T, ticks, strict=False):
        positions[:] = cuts[np.rint(positions).astype(int)]
    return _with_sides(mesh, ticks, periodic, ghosts)


def _even_mesh(
    comm: MPI.Comm, box: Array, counts: list[int], degree: int, periodic: Sequence[str], ghosts: bool
) -> Any:
    dimension = len(counts)
    total = math.prod(counts) * math.factorial(dimension)
    require_room(comm, "domain.cells", total, dimension, degree)
    wraps = [axis in periodic for axis in AXES[:dimension]]
    return brick_mesh(comm, box, counts, wraps, partitioner(comm, total, ordered=True, ghosts=ghosts))


def _with_sides(mesh: Any, ticks: list[Array], periodic: tuple[str, ...], ghosts: bool) -> GroupedMesh:
    def side(axis: int, end: float, next_cut: float) -> Indices:
        """The boundary facets whose vertices are all nearer to the end than to the next cut."""
        facets = exterior_facets(mesh)
        positions = mesh.geometry.x[entities_to_geometry(mesh, len(ticks) - 1, facets), axis]
        return facets[(np.abs(positions - end) < np.abs(positions - next_cut)).all(axis=1)]

    ends = [(axis, *pair) for axis, cuts in enumerate(ticks) for pair in (cuts[:2], cuts[::-1][:2])]
    sides = [
        Group(number, name, partial(side, *end))
        for number, (name, end) in enumerate(zip(SIDES, ends, strict=False), 1)
        if SIDES[name] not in periodic
    ]
    return GroupedMesh(mesh, [], sides, periodic, ghosts=ghosts, ticks=ticks)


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
