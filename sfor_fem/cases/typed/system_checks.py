"""Mistakes that show only when the equations and their conditions are seen together."""

import warnings
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from ufl.algorithms import expand_derivatives

from ...errors import InputError, warn
from ...expressions.operators import MEMORY
from ...expressions.pairs import real_part
from ...expressions.terms import total
from ...expressions.tree import ZERO, shortened
from ..boundaries import BoundaryParts
from ..formulas import Formulas
from ..schema import Tables, TypedField
from .transport import has_negative_diffusion
from .weak_form import WeakForm

Forms = Mapping[str, WeakForm]


def check_system(formulas: Formulas, forms: Forms, boundary: BoundaryParts, start: Mapping[str, Any]) -> None:
    """`forms` has the equation of each field, and `start` its initial value."""
    named = {name for form in forms.values() for name in form.equation.tree.names()}
    for name in forms:
        if name not in named:
            raise InputError(f"fields.{name}: this field appears in no equation")
    _warn_of_missing_values(formulas.case.field_tables, forms)
    _warn_of_crossed_conditions(formulas.case.tables, forms, boundary)
    for form in forms.values():
        _warn_of_infinite_flux(formulas, form, boundary)
        _warn_of_reversed_flux(formulas, form, start)


def _warn_of_missing_values(tables: Mapping[str, TypedField], forms: Forms) -> None:
    """With Dt(m) and m = u^2, it is m that needs the initial value. Giving it to u alone is an easy slip."""
    remembered = {name for form in forms.values() for name in _operands_of(form, MEMORY)}
    unset = [name for name, table in tables.items() if "value" not in table.model_fields_set]
    nonzero = [name for name, table in tables.items() if table.value.tree != ZERO]
    guesses = [name for name in nonzero if name not in remembered]
    if guesses and (missing := [name for name in unset if name in remembered]):
        warn(
            f"fields.{guesses[0]}.value: {guesses[0]} has no time derivative, so this is only a first guess, "
            f"and {missing[0]} starts from 0; give {missing[0]} its value"
        )
        return
    # Riemann and Liouville's operators do not look at the initial value.
    started = {name for form in forms.values() for name in _operands_of(form, MEMORY.keys() - {"RL"})}
    for name in unset:
        sources = [other for other in nonzero if other in forms[name].equation.tree.names()]
        if sources and name in started and not _operands_of(forms[name], MEMORY):
            warn(
                f"fields.{name}.value: {name} has a time derivative and no value, so it starts "
                f"from 0, though its equation ties it to {sources[0]}; give {name} its value"
            )


def _operands_of(form: WeakForm, operators: Collection[str]) -> set[str]:
    """The names that these memory operators act on in one equation."""
    calls = (node for node in form.equation.tree.walk() if node.calls(*operators))
    return {name for node in calls for name in node.operands[0].names()}


def _warn_of_crossed_conditions(tables: Tables, forms: Forms, boundary: BoundaryParts) -> None:
    """Warn where a field would have both its value and its flux prescribed.

    A Dirichlet condition replaces only the field's own equation at the boundary. If the field's flux stands
    in another equation, that one still prescribes it.
    """
    for index, entry in enumerate(tables.boundary):
        for name in tables.fields_at(index):
            if entry.dirichlet is None or forms[name].flux_text is not None:
                continue
            for other in forms.values():
                if other.diffuses(name) and not boundary.holds(other.name, boundary.facets[index]):
                    warn(
                        f"boundary[{index}]: {name} is held here, but its flux stands in the equation of "
                        f"{other.name}, and is given here too; if that is not meant, swap the two equations"
                    )


def _warn_of_infinite_flux(formulas: Formulas, form: WeakForm, boundary: BoundaryParts) -> None:
    """In dx(dx(x*u))/x, q is u/x + dx(u), so q·n = 0 holds u at 0 in the centre, which nobody means."""
    symbols, fluxes = formulas.symbols, [term for term in form.terms if term.role == "flux"]
    if not any(symbols.varies_in_space(factor) for term in fluxes for factor in term.factors):
        return
    translator = form.translator.with_variables(dict.fromkeys(symbols.fields, formulas.symbolic(1.0)))
    with warnings.catch_warnings(action="ignore"):
        flux = real_part(replace(translator, ignores_memory=True).vector(total(fluxes)))
    sample = formulas.sample.on_facets(boundary.unheld(form.name))
    if any(sample.grows_without_bound(expand_derivatives(flux[axis])) for axis in range(len(symbols.axes))):
        warn(
            f"{form.key}: q = {shortened(form.flux_text or '')} is infinite on a part "
            "of the boundary, so the condition on q·n holds the field at 0 there; for a sphere or a "
            "cylinder, write laplace(...) and give domain.coordinates"
        )


def _warn_of_reversed_flux(formulas: Formulas, form: WeakForm, start: Mapping[str, Any]) -> None:
    """Without a time derivative, laplace(u) = f has q = −grad(u). That matters only where q·n is used."""
    tables = formulas.case.tables
    if formulas.case.settings.kind != "steady" or form.flux_text is None:
        return
    own_entries = (each for index, each in enumerate(tables.boundary) if form.name in tables.fields_at(index))
    is_given = any(entry.gives_flux for entry in own_entries)
    is_read = any(quantity.tree.find_call("flux") for quantity in (tables.quantities or {}).values())
    if (is_given or is_read) and has_negative_diffusion(formulas, form, start):
        warn(
            f"{form.key}: as the equation stands, q = {form.flux_text}, and that is "
            "what neumann, robin and flux mean; for the opposite sign, swap its two sides"
        )
