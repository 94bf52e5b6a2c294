"""Mistakes that show only when the equations and their conditions are seen together."""

import warnings
from collections.abc import Collection, Mapping
from dataclasses import replace

from ufl.algorithms import expand_derivatives

from ..errors import InputError, warn
from ..expressions.operators import MEMORY
from ..expressions.pairs import real_part
from ..expressions.terms import total
from ..expressions.tree import ZERO, shortened
from .boundaries import BoundaryParts
from .case import CaseFile
from .coefficients import Formulas
from .schema import TypedField
from .weak_form import WeakForm


def require_all_fields(forms: list[WeakForm]) -> None:
    named = {name for form in forms for name in form.equation.tree.names()}
    for form in forms:
        if form.name not in named:
            raise InputError(f"fields.{form.name}: this field appears in no equation")


def warn_of_missing_values(tables: Mapping[str, TypedField], forms: list[WeakForm]) -> None:
    """With Dt(m) and m = u^2, it is m that needs the initial value. Giving it to u alone is an easy slip."""
    remembered = {name for form in forms for name in _operands_of(form, MEMORY)}
    unset = [name for name, table in tables.items() if "value" not in table.model_fields_set]
    nonzero = [name for name, table in tables.items() if table.value.tree != ZERO]
    idle = [name for name in nonzero if name not in remembered]
    if idle and (missing := [name for name in unset if name in remembered]):
        warn(
            f"fields.{idle[0]}.value: {idle[0]} has no time derivative, so this is only a first guess, and "
            f"{missing[0]} starts from 0; give {missing[0]} its value"
        )
        return
    # Riemann and Liouville's operators do not look at the initial value.
    started = {name for form in forms for name in _operands_of(form, set(MEMORY) - {"RL"})}
    for form in forms:
        sources = [name for name in nonzero if name in form.equation.tree.names()]
        if sources and form.name in unset and form.name in started and not _operands_of(form, MEMORY):
            warn(
                f"fields.{form.name}.value: {form.name} has a time derivative and no value, so it starts "
                f"from 0, though its equation ties it to {sources[0]}; give {form.name} its value"
            )


def _operands_of(form: WeakForm, operators: Collection[str]) -> set[str]:
    """The names that these memory operators act on in one equation."""
    calls = (node for node in form.equation.tree.walk() if node.calls(*operators))
    return {name for node in calls for name in node.operands[0].names()}


def warn_of_crossed_conditions(case: CaseFile, parts: BoundaryParts, forms: list[WeakForm]) -> None:
    """Warn where a field would have both its value and its flux prescribed.

    A Dirichlet condition replaces only the field's own equation at the boundary. If the field's flux stands
    in another equation, that one still prescribes it.
    """
    for index, entry in enumerate(case.tables.boundary):
        held = [forms[field] for field in case.fields_at(index)] if entry.dirichlet else []
        for name in (form.name for form in held if form.flux_text is None):
            for field, other in enumerate(forms):
                if other.diffuses(name) and not parts.holds(field, parts.facets[index]):
                    warn(
                        f"boundary[{index}]: {name} is held here, but its flux stands in the equation of "
                        f"{other.name}, and is given here too; if that is not meant, swap the two equations"
                    )


def warn_of_infinite_fluxes(formulas: Formulas, parts: BoundaryParts, forms: list[WeakForm]) -> None:
    """In dx(dx(x*u))/x, q is u/x + dx(u), so q·n = 0 holds u at 0 in the centre, which nobody means."""
    level = formulas.symbolic(1.0)
    for field, form in enumerate(forms):
        fluxes = [term for term in form.terms if term.role == "flux"]
        if not any(formulas.symbols.varies_in_space(factor) for term in fluxes for factor in term.factors):
            continue
        translator = form.translator.with_fields(dict.fromkeys(formulas.symbols.fields, level))
        with warnings.catch_warnings(action="ignore"):
            flux = real_part(replace(translator, ignores_memory=True).vector(total(fluxes)))
        sample = formulas.sample.on_facets(parts.unheld(field))
        components = (expand_derivatives(flux[axis]) for axis in range(len(formulas.symbols.axes)))
        if any(map(sample.grows_without_bound, components)):
            warn(
                f"fields.{form.name}.equation: q = {shortened(form.flux_text or '')} is infinite on a part "
                "of the boundary, so the condition on q·n holds the field at 0 there; for a sphere or a "
                "cylinder, write laplace(...) and give domain.coordinates"
            )
