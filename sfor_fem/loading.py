"""Meshes and case files for Python: what the command line reads, as DOLFINx objects."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from .adaptation.cases import case_search
from .arrays import Array, Indices
from .cases import case as cases
from .cases.build import build_domain, build_model
from .cases.model import Model
from .errors import InputError, checked_count, checked_number, suggestion
from .limits import MAX_CELLS
from .meshes import domains
from .meshes.boxes import box_domain
from .meshes.files import file_domain, mesh_path
from .parallel import on_root
from .results.readings import FieldProbes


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


class Case:
    """A case file, ready for `solve(case.problem, save_at=case.times, **case.options)`.

    If it has an accuracy, it has been solved once, to choose the mesh, the degree and the tolerance.

    Attributes:
        problem: A `Problem`, or for `[fields]` an `Equation`.
        options: Those of `[time]` or `[frequency]`, and `[solver]`, for `solve`, `Stepper` and `fit`.
        times: The output times, or the angular frequencies of a spectrum.
        probes: The points of `[output]`, for `Solution.at` and `fit`. For ODEs it is one point, at which
            their values can be read.
        fields: The names of the fields, in the order of the sub-spaces. A complex one has two.
        parameters: The values of those `[parameters]` that are numbers.
        domain: The mesh with its groups.
    """

    def __init__(self, case: cases.Case, model: Model, tolerance: float | None = None) -> None:
        self._case, self._model, self._tolerance = case, model, tolerance
        self.problem, self.domain = model.problem, Domain(model.domain)
        self.options = case.options | ({} if tolerance is None else {"tolerance": tolerance})
        self.times, self.fields = case.times.copy(), case.field_names
        self.probes: Array = FieldProbes(case, model).places
        self.parameters = case.numbers

    def with_parameters(self, **values: float) -> "Case":
        """The same case with other values of some parameters. It shares this mesh, unless they change it."""
        for name, value in values.items():
            if name not in self.parameters:
                raise InputError(f"{name}: not under [parameters]; {suggestion(name, self.parameters)}")
            checked_number(name, value)
        case = self._case.with_parameters(values)
        if case.tables.domain != self._case.tables.domain:
            return _built(self.domain.mesh.comm, case)
        return Case(case, build_model(case, self._model.domain, self._model.degree), self._tolerance)


def _built(comm: MPI.Comm, case: cases.Case) -> Case:
    start = build_domain(comm, case)
    if case.accuracy is None:
        return Case(case, build_model(case, start))
    answer = case_search(case).answer(start)
    if answer.failure is not None:
        raise answer.failure
    return Case(case, answer.model, answer.simulation.settings.tolerance)


def load_case(
    path: str | os.PathLike[str], overrides: Iterable[str] = (), *, comm: MPI.Comm = MPI.COMM_WORLD
) -> Case:
    """Read and build a case file. Each override is `"table.key=VALUE"`, as for `--set`."""
    case = cases.load_case(comm, Path(path), [overrides] if isinstance(overrides, str) else overrides)
    return _built(comm, case)
