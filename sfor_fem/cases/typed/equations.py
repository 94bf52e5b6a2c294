"""From the equations typed under `[fields]` to an `Equation`."""

from collections.abc import Mapping
from typing import Any

import basix.ufl
import ufl
from dolfinx import fem

from ...arrays import Indices
from ...errors import InputError, naming
from ...expressions.pairs import parts
from ...expressions.tree import ZERO, Expression
from ...model.conditions import DirichletBC
from ...model.equation import Equation
from ..boundaries import BoundaryParts
from ..case import CaseFile
from ..formulas import Formulas
from ..kinds import require_equations_of_its_kind
from ..model import CaseField, Model
from ..quantities.reader import Quantities
from .system_checks import check_system
from .transport import review_transport
from .weak_form import WeakForm


def typed_model(formulas: Formulas) -> Model:
    case, tables = formulas.case, formulas.case.field_tables
    V = _space(formulas)
    u = fem.Function(V)
    unknowns, tests = case.by_field(ufl.split(u)), case.by_field(ufl.split(ufl.TestFunction(V)))
    values = {name: formulas.at_start(f"fields.{name}.value", tables[name].value) for name in tables}
    velocities = {
        name: formulas.at_start(f"fields.{name}.velocity", tables[name].velocity) for name in tables
    }
    start = {name: 0.0 if value is None else value for name, value in values.items()}
    boundary, forms = BoundaryParts(formulas), {}
    for name, table in tables.items():
        with naming(f"fields.{name}.equation"):
            forms[name] = WeakForm(name, table.equation, formulas, unknowns, tests[name], start, boundary.ds)
        forms[name].check_data()
    check_system(formulas, forms, boundary, start)
    conditions = _dirichlet_conditions(formulas, boundary)
    fluxes = _flux_integrals(formulas, boundary, forms, unknowns)
    require_equations_of_its_kind(formulas)
    equation = Equation(
        sum([*(form.residual for form in forms.values()), *fluxes]),
        u,
        initial_value=_for_space(case, values),
        initial_velocity=_for_space(case, velocities),
        bcs=conditions,
        time=formulas.time,
        _weight=formulas.coordinates.weight,
        _groups=[own for own in case.field_parts.values() if len(own) > 1],
    )
    fields = []
    for name, form in forms.items():
        exact = formulas.exact(f"fields.{name}.exact", tables[name].exact, name)
        fields.append(CaseField(name, case.field_parts[name], exact, form.flux_text))
    divisors = {name: form.steady_divisor for name, form in forms.items() if form.flux_text}
    return Model(
        equation,
        formulas.domain,
        formulas.degree,
        fields,
        Quantities(formulas, V, divisors),
        _notes(forms, boundary),
        lambda: review_transport(formulas, forms, start),
    )


def _space(formulas: Formulas) -> fem.FunctionSpace:
    mesh, degree, count = formulas.domain.mesh, formulas.degree, formulas.case.part_count
    element = basix.ufl.element("Lagrange" if degree else "DG", mesh.basix_cell(), degree)
    return fem.functionspace(mesh, element if count == 1 else basix.ufl.mixed_element([element] * count))


def _by_part(case: CaseFile, field: str, data: Any) -> dict[int, Any]:
    """A field's data for each of its sub-spaces. None stands for 0, as the imaginary part of real data."""
    return dict(zip(case.field_parts[field], [*parts(data), None], strict=False))


def _for_space(case: CaseFile, entries: dict[str, Any]) -> Any:
    listed = tuple(part for name, data in entries.items() for part in _by_part(case, name, data).values())
    return listed if len(listed) > 1 else listed[0]


def _dirichlet_conditions(formulas: Formulas, boundary: BoundaryParts) -> list[DirichletBC]:
    case, conditions = formulas.case, []
    for index, entry in enumerate(case.tables.boundary):
        if entry.dirichlet is None:
            continue
        facets = boundary.facets[index]
        value = formulas.data(f"boundary[{index}].dirichlet", entry.dirichlet, facets, at_nodes=True)
        for field in case.tables.fields_at(index):
            for part, held in _by_part(case, field, value).items():
                conditions.append(DirichletBC(held, facets, component=part if case.part_count > 1 else None))
    return conditions


def _flux_integrals(
    formulas: Formulas, boundary: BoundaryParts, forms: Mapping[str, WeakForm], unknowns: dict[str, Any]
) -> list[ufl.Form]:
    """Those of the entries with neumann or robin."""

    def data(key: str, expression: Expression, facets: Indices) -> Any:
        with naming(key):
            translator = formulas.equation_translator(expression, unknowns)
            value = translator.symbolic(translator.result())
        sample = formulas.sample.on_facets(facets)
        if formulas.symbols.has_fields(translator.expression.tree):
            sample.require_within_tables(key, value)
        else:
            sample.finite(key, value)
        return value

    tables, integrals = formulas.case.tables, []
    for index, entry in enumerate(tables.boundary):
        if not entry.gives_flux:
            continue
        key, facets, fields = f"boundary[{index}]", boundary.facets[index], tables.fields_at(index)
        if entry.field is None:
            # An entry for all fields is meant for all that have a flux.
            fields = [field for field in fields if forms[field].flux_text] or fields
        for field in fields:
            if forms[field].flux_text is None:
                raise InputError(
                    f"{key}: the equation of {field} has no div or laplace, and so no flux to give"
                )
            if entry.neumann is not None:
                flux = data(f"{key}.neumann", entry.neumann, facets)
            elif entry.robin is not None:
                flux = -data(f"{key}.robin.coefficient", entry.robin.coefficient, facets) * unknowns[field]
                if entry.robin.value.tree != ZERO:
                    flux += data(f"{key}.robin.value", entry.robin.value, facets)
            integrals.append(forms[field].boundary_term(flux, boundary.measure(index)))
    return integrals


def _notes(forms: Mapping[str, WeakForm], boundary: BoundaryParts) -> list[str]:
    without_condition: dict[str, list[str]] = {}
    for name, form in forms.items():
        if form.flux_text is not None and (words := boundary.unnamed(name)):
            without_condition.setdefault(words, []).append(name)
    notes = [note for form in forms.values() for note in form.notes]
    return notes + [
        f"{words} have q·n = 0 for {', '.join(names)}." for words, names in without_condition.items()
    ]
