"""A fit of a case file."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..adaptation.cases import case_search
from ..adaptation.rounds import node_count
from ..arrays import Array
from ..cases.build import build_domain, build_model
from ..cases.case import CaseFile
from ..cases.model import Model
from ..control.run import Output, Pause
from ..control.settings import Settings
from ..errors import InputError
from ..limits import MAX_ADAPTED_UNKNOWNS, MAX_DEGREE
from ..meshes.domains import Domain
from ..results.readings import FieldProbes
from .case_columns import comparison
from .measurements import RawData
from .moving_mesh import anchors_of, are_the_same, moved
from .objective import FAILURES
from .subject import ChosenMesh, Reader, Setup, Subject

# Parameters are moved by multiples of this share, to see what they move.
_NUDGE = 1e-4


class CaseSubject(Subject):
    """`varied` names the parameters that are fitted."""

    may_compile = False

    def __init__(
        self, comm: Any, case: CaseFile, raw: RawData, varied: Collection[str], *, relative: bool
    ) -> None:
        self.comm, self._case, self.accuracy, self.options = comm, case, case.accuracy, case.options
        self.mesh_advice = f"{'tighten' if case.accuracy else 'refine it, or set'} output.accuracy"
        self._start = build_domain(comm, case)
        found = comparison(case, self._first_model(case), raw, relative=relative)
        self.data, self.targets, self.observations, self._points = found
        for name in self.observations.conditions[0].keys() & varied:
            raise InputError(f"{raw.source}: its first column gives {name}, which therefore cannot be fitted")

    def setup(self, values: dict[str, float], mesh: ChosenMesh | None) -> Setup:
        return self._setup(self._case_at(values), mesh, 0)

    def finer_setup(self, values: dict[str, float], mesh: ChosenMesh | None) -> Setup | None:
        table = self._case.tables.domain
        if table is None:
            return None
        domain, degree = (self._start, table.degree) if mesh is None else (mesh.domain, mesh.degree)
        unknowns = node_count(domain, degree + 1) * len(self._case.field_names)
        # Running out of memory here would lose a finished fit.
        if degree == MAX_DEGREE or unknowns > MAX_ADAPTED_UNKNOWNS[domain.mesh.topology.dim]:
            return None
        return self._setup(self._case_at(values), mesh, 1)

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
        return ChosenMesh(model.domain, model.degree, tolerance, self._moving_anchors(values))

    def _moving_anchors(self, values: dict[str, float]) -> list[Array] | None:
        """None if no parameter moves them, so that trials need not look for them."""
        if self._case.tables.domain is None or self._case.tables.domain.box is None:
            return None
        anchors = self._anchors(self._case_at(values))
        with suppress(*FAILURES):
            nearby = {name: (values[name] or _NUDGE) * (1 - _NUDGE * k) for k, name in enumerate(values, 1)}
            if are_the_same(anchors, self._anchors(self._case_at(nearby))):
                return None
        return anchors

    def _anchors(self, case: CaseFile) -> list[Array]:
        return anchors_of(case, self._first_model(case))

    def _first_model(self, case: CaseFile) -> Model:
        # Where the degree is still to be chosen, any will do that has second derivatives.
        return build_model(case, self._given_domain(case), case.fixed_degree or 2)

    def _case_at(self, values: dict[str, float]) -> CaseFile:
        case = self._case.with_parameters(values)
        if self._points is None:
            return case
        output = case.tables.output.model_copy(update={"probes": self._points.tolist()})
        return replace(case, tables=case.tables.model_copy(update={"output": output}))

    def _given_domain(self, case: CaseFile) -> Domain:
        is_same = case.tables.domain == self._case.tables.domain
        return self._start if is_same else build_domain(self.comm, case)

    def _setup(self, case: CaseFile, mesh: ChosenMesh | None, raised_by: int) -> Setup:
        table, options = case.tables.domain, case.options
        if mesh is None:
            degree = None if table is None else table.degree + raised_by
            model = build_model(case, self._given_domain(case), degree)
        else:
            domain = mesh.domain
            if mesh.anchors is not None:
                domain = moved(domain, mesh.anchors, self._anchors(case))
            model = build_model(case, domain, mesh.degree + raised_by)
            options = options | {"tolerance": mesh.tolerance}
        probes = FieldProbes(case, model)
        with_quantities = bool(self.observations.outputs.min() < len(model.quantities.names))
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
