"""A fit of a case file."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..adaptation.cases import search_for
from ..adaptation.rounds import node_count
from ..arrays import Array
from ..cases.build import build_domain, build_model
from ..cases.case import CaseFile
from ..cases.model import Model
from ..control.run import Output, Pause
from ..control.settings import Settings
from ..errors import InputError
from ..limits import MAX_ADAPTED_UNKNOWNS, MAX_DEGREE
from ..meshes.domains import GroupedMesh
from ..results.readings import FieldProbes
from .case_columns import case_comparison
from .held_mesh import Anchors, HeldMesh, anchors_of, are_the_same
from .measurements import RawData
from .objective import FAILURES
from .subject import Reader, Setup, Subject, Values, nudged


class CaseSubject(Subject):
    """`varied` names the parameters that are fitted."""

    def __init__(
        self, comm: Any, case: CaseFile, raw: RawData, varied: Collection[str], *, relative: bool
    ) -> None:
        self.comm, self._case, self.accuracy, self.options = comm, case, case.accuracy, case.options
        self.mesh_advice = f"{'tighten' if case.accuracy else 'refine it, or set'} output.accuracy"
        self._start = build_domain(comm, case)
        self.comparison = case_comparison(case, self._first_model(case), raw, relative=relative)
        for name in self.comparison.conditions[0].keys() & varied:
            raise InputError(f"{raw.source}: its first column gives {name}, which therefore cannot be fitted")
        # One for each condition. None stands for the mesh that the case gives.
        self._meshes: Sequence[HeldMesh | None] = [None] * len(self.comparison.conditions)

    def setups(self, values: Values, raised_by: int = 0) -> Iterator[Setup]:
        for condition, mesh in zip(self.comparison.conditions, self._meshes, strict=True):
            yield self._setup(self._case_at({**values, **condition}), mesh, raised_by)

    def finer_setups(self, values: Values) -> Iterator[Setup]:
        if all(map(self._can_be_raised, self._meshes)):
            yield from self.setups(values, raised_by=1)

    def _can_be_raised(self, mesh: HeldMesh | None) -> bool:
        """Running out of memory for the check would lose a finished fit."""
        if (table := self._case.tables.domain) is None:
            return False
        domain, degree = (self._start, table.degree) if mesh is None else (mesh.domain, mesh.degree)
        unknowns = node_count(domain, degree + 1) * len(self._case.field_names)
        return degree < MAX_DEGREE and unknowns <= MAX_ADAPTED_UNKNOWNS[domain.mesh.topology.dim]

    def choose_mesh(self, values: Values, settings: Settings, times: Array, pause: Pause) -> None:
        meshes = []
        for condition in self.comparison.conditions:
            own = {**values, **condition}
            case = replace(self._case_at(own), settings=settings, times=times)
            answer = search_for(case, self._given_domain(case), pause).answer()
            if answer.failure is not None:
                raise answer.failure
            model, tolerance = answer.model, answer.simulation.settings.tolerance
            meshes.append(HeldMesh(model.domain, model.degree, tolerance, self._moving_anchors(own)))
        self._meshes = meshes

    def _moving_anchors(self, values: Values) -> Anchors | None:
        if self._case.tables.domain is None or self._case.tables.domain.box is None:
            return None
        anchors = self._anchors(self._case_at(values))
        with suppress(*FAILURES):
            if are_the_same(anchors, self._anchors(self._case_at(nudged(values)))):
                return None
        return anchors

    def _anchors(self, case: CaseFile) -> Anchors:
        return anchors_of(case, self._first_model(case))

    def _first_model(self, case: CaseFile) -> Model:
        # Where the degree is still to be chosen, any will do that has second derivatives.
        return build_model(case, self._given_domain(case), case.fixed_degree or 2)

    def _case_at(self, values: Values) -> CaseFile:
        case, points = self._case.with_parameters(values), self.comparison.points
        if points is None:
            return case
        output = case.tables.output.model_copy(update={"probes": points.tolist()})
        return replace(case, tables=case.tables.model_copy(update={"output": output}))

    def _given_domain(self, case: CaseFile) -> GroupedMesh:
        is_same = case.tables.domain == self._case.tables.domain
        return self._start if is_same else build_domain(self.comm, case)

    def _setup(self, case: CaseFile, mesh: HeldMesh | None, raised_by: int) -> Setup:
        table, options = case.tables.domain, case.options
        if mesh is None:
            degree = None if table is None else table.degree + raised_by
            model = build_model(case, self._given_domain(case), degree)
        else:
            domain = mesh.domain if mesh.anchors is None else mesh.moved_to(self._anchors(case))
            model = build_model(case, domain, mesh.degree + raised_by)
            options = options | {"tolerance": mesh.tolerance}
        probes = FieldProbes(case, model)
        with_quantities = bool(self.comparison.outputs.min() < len(model.quantities.names))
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
