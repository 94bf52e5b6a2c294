"""From the equations typed under `[fields]` to an `Equation`."""

from typing import Any

import basix.ufl
import ufl
from dolfinx import fem

from ..arrays import Indices
from ..errors import InputError, naming
from ..expressions import pairs
from ..expressions.tree import ZERO
from ..meshes.domains import Domain
from ..model.conditions import DirichletBC
from ..model.equation import Equation
from .advection import review_transport, warn_of_reversed_fluxes
from .boundaries import BoundaryParts
from .case import CaseFile
from .coefficients import Formulas
from .kinds import require_equations_of_its_kind, require_time_if_it_is_used
from .model import CaseField, Model
from .quantities import Quantities
from .spaces import by_field, scalar_parts
from .system_checks import (
    require_all_fields,
    warn_of_crossed_conditions,
    warn_of_infinite_fluxes,
    warn_of_missing_values,
)
from .weak_form import WeakForm, read


def typed_model(case: CaseFile, domain: Domain, degree: int) -> Model:
    assert case.tables.fields is not None
    tables, formulas = case.tables.fields, Formulas(case, domain, degree)
    require_time_if_it_is_used(case, formulas)
    u = fem.Function(_space(domain, degree, sum(map(len, case.field_parts.values()))))
    unknowns = by_field(case, scalar_parts(u))
    values, velocities = (
        {
            name: formulas.at_start(f"fields.{name}.{key}", getattr(table, key))
            for name, table in tables.items()
        }
        for key in ("value", "velocity")
    )
    parts = BoundaryParts(case, domain, formulas.coordinates)
    forms = []
    tests = by_field(case, scalar_parts(ufl.TestFunction(u.function_space)))
    for name, table in tables.items():
        with naming(f"fields.{name}.equation"):
            forms.append(WeakForm(name, table.equation, formulas, unknowns, tests[name], values, parts.ds))
        forms[-1].check_data(f"fields.{name}.equation")
    require_all_fields(forms)
    warn_of_missing_values(tables, forms)
    warn_of_crossed_conditions(case, parts, forms)
    warn_of_infinite_fluxes(formulas, parts, forms)
    if case.settings.kind == "steady":
        warn_of_reversed_fluxes(case, formulas, forms, values)
    conditions, fluxes = _boundary_terms(case, formulas, parts, forms, unknowns)
    require_equations_of_its_kind(case, formulas)
    equation = Equation(
        sum([*(form.residual for form in forms), *fluxes]),
        u,
        initial_value=_for_space(case, values),
        initial_velocity=_for_space(case, velocities),
        bcs=conditions,
        time=formulas.time,
        _weight=formulas.coordinates.weight,
        _groups=[own for own in case.field_parts.values() if len(own) > 1],
    )
    fields = []
    for form, (name, table) in zip(forms, tables.items(), strict=True):
        exact = formulas.exact(f"fields.{name}.exact", table.exact, name)
        fields.append(CaseField(name, case.field_parts[name], exact, form.flux_text))
    notes = [*(note for form in forms for note in form.notes), *_unnamed_parts(parts, forms)]
    divisors = {form.name: form.steady_divisor for form in forms if form.flux_text}
    return Model(
        equation,
        domain,
        degree,
        fields,
        Quantities(case, formulas, u.function_space, divisors),
        notes,
        lambda: review_transport(case, domain, formulas, forms, values),
    )


def _space(domain: Domain, degree: int, count: int) -> fem.FunctionSpace:
    element = basix.ufl.element("Lagrange" if degree else "DG", domain.mesh.basix_cell(), degree)
    return fem.functionspace(
        domain.mesh, element if count == 1 else basix.ufl.mixed_element([element] * count)
    )


def _by_part(case: CaseFile, field: str, data: Any) -> dict[int, Any]:
    """A field's data for each of its sub-spaces. None stands for 0."""
    given = [*pairs.parts(data), None]
    return dict(zip(case.field_parts[field], given, strict=False))


def _for_space(case: CaseFile, entries: dict[str, Any]) -> Any:
    listed = tuple(part for name, data in entries.items() for part in _by_part(case, name, data).values())
    return listed if len(listed) > 1 else listed[0]


def _boundary_terms(
    case: CaseFile, formulas: Formulas, parts: BoundaryParts, forms: list[WeakForm], unknowns: dict[str, Any]
) -> tuple[list[DirichletBC], list[ufl.Form]]:
    def flux_data(key: str, expression: Any, facets: Indices) -> Any:
        with naming(key):
            translator = read(expression, formulas, unknowns)
            value = translator.symbolic(translator.result(translator.expression.tree))
        sample = formulas.sample.on_facets(facets)
        if formulas.symbols.has_fields(translator.expression.tree):
            sample.require_within_tables(key, value)
        else:
            sample.finite(key, value)
        return value

    conditions, integrals = [], []
    is_mixed = sum(map(len, case.field_parts.values())) > 1
    for index, (entry, facets) in enumerate(zip(case.tables.boundary, parts.facets, strict=True)):
        key, fields = f"boundary[{index}]", case.fields_at(index)
        if entry.dirichlet is not None:
            value = formulas.data(f"{key}.dirichlet", entry.dirichlet, facets, at_nodes=True)
            for field in fields:
                for part, held in _by_part(case, forms[field].name, value).items():
                    conditions.append(DirichletBC(held, facets, component=part if is_mixed else None))
            continue
        if entry.neumann is not None and entry.neumann.tree == ZERO:
            continue
        # An entry for all fields is meant for all that have a flux.
        meant = [forms[i] for i in fields if entry.field or forms[i].flux_text] or [forms[0]]
        for form in meant:
            if form.flux_text is None:
                raise InputError(
                    f"{key}: the equation of {form.name} has no div or laplace, and so no flux to give"
                )
            if entry.robin is None:
                flux = flux_data(f"{key}.neumann", entry.neumann, facets)
            else:
                rate = flux_data(f"{key}.robin.coefficient", entry.robin.coefficient, facets)
                flux = -rate * unknowns[form.name]
                if entry.robin.value.tree != ZERO:
                    flux += flux_data(f"{key}.robin.value", entry.robin.value, facets)
            integrals.append(form.boundary_term(flux, parts.measure(index)))
    return conditions, integrals


def _unnamed_parts(parts: BoundaryParts, forms: list[WeakForm]) -> list[str]:
    fields: dict[str, list[str]] = {}
    for index, form in enumerate(forms):
        if form.flux_text is not None and (words := parts.unnamed(index)):
            fields.setdefault(words, []).append(form.name)
    return [f"{words} have q·n = 0 for {', '.join(names)}." for words, names in fields.items()]
