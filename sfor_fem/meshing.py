"""Meshes for Python: boxes and mesh files, with their named groups."""

import itertools
import os
from collections.abc import Iterable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx.mesh import meshtags

from .arrays import Indices
from .errors import InputError, checked_count, checked_number, warn
from .limits import MAX_CELLS
from .meshes.boxes import box_domain
from .meshes.domains import Group, GroupedMesh
from .meshes.files import file_domain
from .parallel import on_any_rank, on_root
from .text import resolved_path


class Domain:
    """A mesh with its named groups, from `read_mesh`, `box_mesh` or a `Case`. All ranks use it together.

    Attributes:
        mesh: The DOLFINx mesh.
        regions: For each named group of cells, its value in `cell_tags`.
        boundaries: For each named group of facets, its value in `facet_tags`.
    """

    def __init__(self, domain: GroupedMesh) -> None:
        self._domain, self.mesh = domain, domain.mesh
        self.regions, self.boundaries = _values_by_name(domain.regions), _values_by_name(domain.boundaries)

    def __repr__(self) -> str:
        return f"<Domain of {self._domain.description}>"

    @cached_property
    def cell_tags(self) -> Any:
        """The `MeshTags` of the regions, for `ufl.Measure("dx", subdomain_data=...)`."""
        return _tags(self.mesh, self.mesh.topology.dim, self._domain.regions)

    @cached_property
    def facet_tags(self) -> Any:
        """The `MeshTags` of the boundaries, for `ufl.Measure("ds", subdomain_data=...)`."""
        return _tags(self.mesh, self.mesh.topology.dim - 1, self._domain.boundaries)

    def facets(self, *groups: str | int) -> Indices:
        """This rank's facets in the given groups, for the `where` of a `DirichletBC`.

        A group is a name or a number. With none, this gives the whole boundary.
        """
        parts = [self._domain.boundary(str(group)).locate() for group in groups or ["all"]]
        return np.unique(np.concatenate(parts)).astype(np.int32)


def _tag_values(groups: list[Group]) -> list[int]:
    """The groups' own numbers. Those that have none are numbered after the rest."""
    spare = itertools.count(max((group.number or 0 for group in groups), default=0) + 1)
    return [next(spare) if group.number is None else group.number for group in groups]


def _values_by_name(groups: list[Group]) -> dict[str, int]:
    return {group.name: value for group, value in zip(groups, _tag_values(groups), strict=True) if group.name}


def _tags(mesh: Any, dimension: int, groups: list[Group]) -> Any:
    """MeshTags give an entity one value, so where groups overlap, the smallest keeps it."""
    mesh.topology.create_connectivity(dimension, mesh.topology.dim)
    index_map = mesh.topology.index_map(dimension)
    members = [group.locate() for group in groups]
    sizes = [mesh.comm.allreduce(int((own < index_map.size_local).sum())) for own in members]
    group_of = np.full(index_map.size_local + index_map.num_ghosts, -1)
    for index in np.argsort(sizes, kind="stable")[::-1]:
        group_of[members[index]] = index
    for index, group in enumerate(groups):
        if on_any_rank(mesh.comm, (group_of[members[index]] != index).any()):
            warn(f"the group {group.label!r} overlaps others, and its tag marks only what they leave")
    tagged = np.flatnonzero(group_of >= 0).astype(np.int32)
    return meshtags(mesh, dimension, tagged, np.array(_tag_values(groups), np.int32)[group_of[tagged]])


def read_mesh(
    path: str | os.PathLike[str],
    *,
    facets: str | os.PathLike[str] | None = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Domain:
    """Read any mesh that a case file can name. `facets` is a second file, with the boundary's tags."""

    def found(name: str | os.PathLike[str]) -> Path:
        return on_root(comm, lambda: resolved_path(Path(), os.fspath(name)))

    return Domain(file_domain(comm, found(path), facets=found(facets) if facets else None, ghosts=True))


def box_mesh(
    box: Any, cells: int | Sequence[int], *, periodic: Iterable[str] = (), comm: MPI.Comm = MPI.COMM_WORLD
) -> Domain:
    """A line, a rectangle or a box of simplices, with the sides left, right, bottom, top, back and front.

    Args:
        box: `[low, high]` for each axis.
        cells: A count for each axis, or one for all.
        periodic: The axes whose two sides are joined, such as `["x", "y"]`.
        comm: The MPI communicator.
    """
    ends = [[checked_number("box", end) for end in np.ravel(np.array(axis, dtype=object))] for axis in box]
    counts = [checked_count("cells", count, MAX_CELLS) for count in np.ravel(cells).tolist()]
    try:
        return Domain(box_domain(comm, ends, counts, periodic=[*periodic], ghosts=True))
    except InputError as error:
        raise InputError(str(error).removeprefix("domain.")) from None
