"""A fit of a case file."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..adaptation.cases import case_search
from ..arrays import Array
from ..cases.build import build_domain, build_model
from ..cases.case import Case
from ..cases.model import Model
from ..control.run import Output, Pause
from ..control.settings import Settings
from ..errors import InputError
from ..limits import MAX_DEGREE
from ..meshes.boxes import graded_box
from ..meshes.distribution import distributed, gathered
from ..meshes.domains import Domain
from ..results.readings import FieldProbes
from .case_columns import comparison
from .measurements import RawData
from .subject import ChosenMesh, Reader, Setup, Subject


class CaseSubject(Subject):
    """`varied` names the parameters that are fitted."""

    may_compile = False

    def __init__(
        self, comm: Any, case: Case, raw: RawData, varied: Collection[str], *, relative: bool
    ) -> None:
        self.comm, self._case, self.accuracy, self.options = comm, case, case.accuracy, case.options
        self.mesh_advice = f"{'tighten' if case.accuracy else 'refine it, or set'} output.accuracy"
        self._start = build_domain(comm, case)
        # Where the degree is still to be chosen, any will do that has second derivatives.
        model = build_model(case, self._start, case.fixed_degree or 2)
        found = comparison(case, model, raw, relative=relative)
        self.data, self.targets, self.layout, self._points = found
        for name in self.layout.conditions[0].keys() & varied:
            raise InputError(f"{raw.source}: its first column gives {name}, which therefore cannot be fitted")

    def setup(self, values: dict[str, float], mesh: ChosenMesh | None) -> Setup:
        return self._setup(self._case_at(values), mesh, 0)

    def finer_setup(self, values: dict[str, float], mesh: ChosenMesh | None) -> Setup | None:
        table = self._case.tables.domain
        if table is None:
            return None
        degree = table.degree if mesh is None else mesh.degree
        return self._setup(self._case_at(values), mesh, 1) if degree < MAX_DEGREE else None

    def chosen_mesh(
        self, values: dict[str, float], settings: Settings, times: Array, pause: Pause
    ) -> ChosenMesh | None:
        if self.accuracy is None:
            return None
        case = replace(self._case_at(values), settings=settings, times=times)
        answer = case_search(case, pause).answer(self._given_domain(case))
        if answer.failure is not None:
            raise answer.failure
        model, tolerance = answer.model, answer.simulation.settings.tolerance
        return ChosenMesh(
            model.domain, model.degree, tolerance, case.tables.domain and case.tables.domain.box
        )

    def _case_at(self, values: dict[str, float]) -> Case:
        case = self._case.with_parameters(values)
        if self._points is None:
            return case
        output = case.tables.output.model_copy(update={"probes": self._points.tolist()})
        return replace(case, tables=case.tables.model_copy(update={"output": output}))

    def _given_domain(self, case: Case) -> Domain:
        return (
            self._start if case.tables.domain == self._case.tables.domain else build_domain(self.comm, case)
        )

    def _setup(self, case: Case, mesh: ChosenMesh | None, raised_by: int) -> Setup:
        table, options = case.tables.domain, case.options
        if mesh is None:
            degree = None if table is None else table.degree + raised_by
            model = build_model(case, self._given_domain(case), degree)
        else:
            assert table is not None
            domain = mesh.domain if mesh.box == table.box else _stretched(mesh.domain, mesh.box, table.box)
            model = build_model(case, domain, mesh.degree + raised_by)
            options = options | {"tolerance": mesh.tolerance}
        probes = FieldProbes(case, model)
        with_quantities = bool(self.layout.outputs.min() < len(model.quantities.names))
        reader = partial(_reader, model, probes, with_quantities)
        with_terms = with_quantities and model.quantities.needs_terms
        return Setup(model.problem, options, reader, probes.places, with_terms)


def _reader(model: Model, probes: FieldProbes, with_quantities: bool, space: Any) -> Reader:
    unused = np.zeros(len(model.quantities.names))
    quantities = model.quantities.reader(space) if with_quantities else lambda output: unused

    def read(outputs: Sequence[Output]) -> Array:
        probed = probes.read(np.array([output.values for output in outputs]))
        return np.hstack([[quantities(output) for output in outputs], probed])

    return read


def _stretched(domain: Domain, old: Any, new: Any) -> Domain:
    """The same cells in a box with other ends."""
    comm, old, new = domain.mesh.comm, np.array(old), np.array(new)
    if not (new[:, 0] < new[:, 1]).all():
        raise InputError("domain.box: each axis needs its low end first")
    if domain.ticks is not None:
        ticks = [np.interp(*axis) for axis in zip(domain.ticks, old, new, strict=True)]
        return graded_box(comm, ticks, periodic=domain.periodic, ghosts=domain.ghosts)
    whole = gathered(domain)
    whole.points = np.column_stack([np.interp(*axis) for axis in zip(whole.points.T, old, new, strict=True)])
    return distributed(comm, whole, ghosts=domain.ghosts)
