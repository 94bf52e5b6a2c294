"""Meshes for Python: boxes and mesh files, with their named groups."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from .arrays import Indices
from .errors import InputError, checked_count, checked_number
from .limits import MAX_CELLS
from .meshes import domains
from .meshes.boxes import box_domain
from .meshes.files import file_domain, mesh_path
from .parallel import on_root


class Domain:
    """A mesh with its named groups, from `read_mesh`, `box_mesh` or a `Case`. All ranks use it together.

    Attributes:
        mesh: The DOLFINx mesh.
        regions: For each named group of cells, its value in `cell_tags`.
        boundaries: For each named group of facets, its value in `facet_tags`.
    """

    def __init__(self, domain: domains.Domain) -> None:
        self._domain, self.mesh = domain, domain.mesh
        self.regions, self.boundaries = domain.region_numbers, domain.boundary_numbers

    def __repr__(self) -> str:
        return f"<Domain of {self._domain.description}>"

    @property
    def cell_tags(self) -> Any:
        """The `MeshTags` of the regions, for `ufl.Measure("dx", subdomain_data=...)`."""
        return self._domain.cell_tags

    @property
    def facet_tags(self) -> Any:
        """The `MeshTags` of the boundaries, for `ufl.Measure("ds", subdomain_data=...)`."""
        return self._domain.facet_tags

    def facets(self, *groups: str | int) -> Indices:
        """This rank's facets in the given groups, for the `where` of a `DirichletBC`.

        A group is a name or a number. With none, this gives the whole boundary.
        """
        parts = [self._domain.boundary(str(group)).locate() for group in groups or ["all"]]
        return np.unique(np.concatenate(parts)).astype(np.int32)


def read_mesh(
    path: str | os.PathLike[str],
    *,
    facets: str | os.PathLike[str] | None = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Domain:
    """Read any mesh that a case file can name. `facets` is a second file, with the boundary's tags."""

    def found(name: str | os.PathLike[str]) -> Path:
        return on_root(comm, lambda: mesh_path(Path(), os.fspath(name)))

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
