"""Mistakes that show only when the equations of a system are seen together."""

import warnings
from collections.abc import Collection, Mapping

from ..errors import InputError
from ..expressions.operators import MEMORY
from ..expressions.tree import ZERO
from .boundaries import BoundaryParts
from .case import Case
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
        warnings.warn(
            f"fields.{idle[0]}.value: {idle[0]} has no time derivative, so this is only a first guess, and "
            f"{missing[0]} starts from 0; give {missing[0]} its value",
            stacklevel=2,
        )
        return
    # Riemann and Liouville's operators do not look at the initial value.
    started = {name for form in forms for name in _operands_of(form, set(MEMORY) - {"RL"})}
    for form in forms:
        sources = [name for name in nonzero if name in form.equation.tree.names()]
        if sources and form.name in unset and form.name in started and not _operands_of(form, MEMORY):
            warnings.warn(
                f"fields.{form.name}.value: {form.name} has a time derivative and no value, so it starts "
                f"from 0, though its equation ties it to {sources[0]}; give {form.name} its value",
                stacklevel=2,
            )


def _operands_of(form: WeakForm, operators: Collection[str]) -> set[str]:
    """The names that these memory operators act on in one equation."""
    calls = (node for node in form.equation.tree.walk() if node.calls(*operators))
    return {name for node in calls for name in node.operands[0].names()}


def warn_of_crossed_conditions(case: Case, parts: BoundaryParts, forms: list[WeakForm]) -> None:
    """Warn where a field would have both its value and its flux prescribed.

    A Dirichlet condition replaces only the field's own equation at the boundary. If the field's flux stands
    in another equation, that one still prescribes it.
    """
    for index, entry in enumerate(case.tables.boundary):
        held = [forms[field] for field in case.fields_at(index)] if entry.dirichlet else []
        for name in (form.name for form in held if form.flux_text is None):
            for field, other in enumerate(forms):
                if other.diffuses(name) and not parts.holds(field, parts.facets[index]):
                    warnings.warn(
                        f"boundary[{index}]: {name} is held here, but its flux stands in the equation of "
                        f"{other.name}, and is given here too; if that is not meant, swap the two equations",
                        stacklevel=2,
                    )
