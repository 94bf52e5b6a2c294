"""A distributed mesh with named parts."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np

from ..arrays import Array, Indices
from ..errors import InputError, suggestion, warn
from ..limits import MAX_CELLS, require_memory
from ..parallel import on_any_rank
from ..spatial.cells import extent, global_cells, is_affine
from ..spatial.facets import exterior_facets

AXES = ("x", "y", "z")
SIDES = {"left": "x", "right": "x", "bottom": "y", "top": "y", "back": "z", "front": "z"}
_PLURALS = {"tetrahedron": "tetrahedra", "hexahedron": "hexahedra"}


class Group(NamedTuple):
    """A named part. `locate` gives this rank's cells or facets in it, and every rank must call it."""

    number: int | None
    name: str | None
    locate: Callable[[], Indices]

    @property
    def label(self) -> str:
        return self.name or str(self.number)


@dataclass
class GroupedMesh:
    """A mesh and its groups. Every rank must ask for the same things.

    Attributes:
        periodic: The axes along which a box is periodic.
        level: The coordinates that a flat mesh has lost: (1.0,) for a plate at z = 1.
        ghosts: Whether a rank also has the neighbours of its cells.
        ticks: For a box that is cut into bricks, the positions of the cuts along each axis, with its ends.
        description: The type and number of the cells, and their extent, in one line.
    """

    mesh: Any
    regions: list[Group]
    boundaries: list[Group]
    periodic: tuple[str, ...] = ()
    level: tuple[float, ...] = ()
    ghosts: bool = False
    ticks: list[Array] | None = None

    def __post_init__(self) -> None:
        # Found now, while the ranks are together, so that one of them alone may print it.
        self.description = self._described()

    def _described(self) -> str:
        topology, geometry = self.mesh.topology, self.mesh.geometry
        count, shape = global_cells(self.mesh), topology.cell_name()
        cells = shape if count == 1 else _PLURALS.get(shape, f"{shape}s")
        if (order := geometry.cmaps[0].degree) > 1:
            cells += f" of order {order}"
        ends = list(zip(*extent(self.mesh), strict=True))[: geometry.dim]
        parts = [f"{count:,} {cells} in " + " × ".join(f"[{low:.4g}, {high:.4g}]" for low, high in ends)]
        levels = zip(AXES[geometry.dim :], self.level, strict=False)
        parts += [f"at {axis} = {value:.4g}" for axis, value in levels if value]
        if self.periodic:
            parts.append("periodic in " + " and ".join(self.periodic))
        return ", ".join(parts)

    @property
    def is_refinable(self) -> bool:
        """Whether the cells are straight simplices."""
        return is_affine(self.mesh)

    @cached_property
    def has_boundary(self) -> bool:
        return on_any_rank(self.mesh.comm, len(self.exterior_facets()))

    def exterior_facets(self) -> Indices:
        return exterior_facets(self.mesh)

    def region(self, name: str) -> Group:
        return _find(name, self.regions, "region", self.boundaries)

    def boundary(self, name: str) -> Group:
        if name.lower() == "all":
            return self._whole_boundary(name)
        if (axis := SIDES.get(name.lower())) in self.periodic:
            raise InputError(f"the box is periodic in {axis}, so {name!r} is no boundary")
        return _find(name, self.boundaries, "boundary", self.regions)

    def _whole_boundary(self, name: str) -> Group:
        """The keyword "all", unless the mesh has a group that is spelled just as the user typed it."""
        for group in self.boundaries:
            if _folded(group.name) == "all":
                self._warn_unless_whole(group, name)
                if group.name == name:
                    return group
        if not self.has_boundary:
            message = "the domain has no boundary, so it takes no boundary condition"
            if self.mesh.topology.dim < self.mesh.geometry.dim:
                message += f". It is closed, of {self.description}; if you meant its inside, mesh that too"
            raise InputError(message)
        return Group(None, "all", self.exterior_facets)

    def _warn_unless_whole(self, group: Group, typed: str) -> None:
        facets, topology = group.locate(), self.mesh.topology
        owned = facets[facets < topology.index_map(topology.dim - 1).size_local]
        if on_any_rank(self.mesh.comm, len(np.setxor1d(self.exterior_facets(), owned))):
            taken = "the mesh's group" if group.name == typed else "the whole boundary"
            keyword = "ALL" if group.name == "all" else "all"
            warn(
                f"{typed!r} is read as {taken}. The group {group.name!r} is not the whole boundary: "
                f"write {group.name!r} for the group, and {keyword!r} for the whole"
            )


def _folded(name: str | None) -> str:
    return (name or "").strip().lower()


def _find(name: str, groups: list[Group], kind: str, others: list[Group]) -> Group:
    """The one group with this name, or else with this number, or else with this name in any letter case."""
    for matches in (
        [group for group in groups if group.name == name],
        [group for group in groups if str(group.number) == name],
        [group for group in groups if _folded(group.name) == name.lower()],
    ):
        if len(matches) == 1:
            return matches[0]
    labels = [group.label for group in groups]
    if shared := [repr(label) for label in labels if label.endswith(f":{name}")]:
        raise InputError(f"several sets of tags use the number {name}; write {' or '.join(shared)}")
    if any(name == group.name for group in others):
        raise InputError(f"the group {name!r} is not a {kind}; {suggestion('', labels)}")
    advice = "define physical groups in a mesh file"
    if kind == "boundary":
        advice = f"use 'all', or {advice}, or name the file of its tags in domain.facets"
        labels.append("all")
    if not groups:
        raise InputError(f"unknown {kind} {name!r}: the mesh has no groups of this kind; {advice}")
    raise InputError(f"unknown {kind} {name!r}; {suggestion(name, labels)}")


def require_room(comm: MPI.Comm, key: str, cells: int, dimension: int, degree: int) -> None:
    """Refuse a mesh that is past the limit, or on which a solve of this degree cannot fit in memory."""
    if cells > MAX_CELLS:
        raise InputError(f"{key}: {cells:,} cells are past the limit of {MAX_CELLS:,}")
    # The mesh and its facets, the matrices, and a few hundred vectors.
    nodes = degree**dimension / math.factorial(dimension)
    per_cell = 120 * dimension + 12 * math.comb(degree + dimension, dimension) ** 2 + 1000 * nodes
    require_memory(comm, cells * per_cell, f"{key}: {cells:,} cells", "use fewer cells or a lower degree")
