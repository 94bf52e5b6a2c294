"""Case files for Python: what the command line reads, as DOLFINx objects."""

import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

from .adaptation.cases import search_for
from .arrays import Array
from .cases.build import build_domain, build_model
from .cases.case import CaseFile, read_case
from .cases.model import Model
from .errors import InputError, checked_number, suggestion
from .meshing import Domain
from .results.readings import FieldProbes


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
        quantities: The names under `[quantities]`. A `Solution` of `problem` has their values.
        parameters: The values of those `[parameters]` that are numbers.
        domain: The mesh with its groups.
    """

    def __init__(self, case: CaseFile, model: Model, tolerance: float | None = None) -> None:
        self._case, self._model, self._tolerance = case, model, tolerance
        self.quantities, self.domain = [*model.quantities.names], Domain(model.domain)
        self.problem = (
            replace(model.problem, _quantities=model.quantities) if self.quantities else model.problem
        )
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


def _built(comm: MPI.Comm, case: CaseFile) -> Case:
    start = build_domain(comm, case)
    if case.accuracy is None:
        return Case(case, build_model(case, start))
    answer = search_for(case, start).answer()
    if answer.failure is not None:
        raise answer.failure
    return Case(case, answer.model, answer.simulation.settings.tolerance)


def load_case(
    path: str | os.PathLike[str], overrides: Iterable[str] = (), *, comm: MPI.Comm = MPI.COMM_WORLD
) -> Case:
    """Read and build a case file. Each override is `"table.key=VALUE"`, as for `--set`."""
    case = read_case(comm, Path(path), [overrides] if isinstance(overrides, str) else overrides)
    return _built(comm, case)
