"""What a run in time, a steady case and a spectrum each ask of the equations."""

from collections.abc import Iterator

from ..errors import InputError
from ..expressions.operators import MEMORY
from ..expressions.terms import nonlinear_part
from ..expressions.tree import Expression, Node
from .formulas import Formulas

_WITHOUT_TIME = {
    "steady": "a case without [time] is steady, and cannot use t",
    "frequency": "under [frequency] all data are amplitudes of exp(iωt), and cannot use t",
}


def require_time_if_it_is_used(formulas: Formulas) -> None:
    """Call it before the equations are translated, which would only find that t is unknown."""
    kind = formulas.case.settings.kind
    if kind == "time":
        return
    if kind == "steady" and (key := _key_with_memory(formulas)):
        raise InputError(f"time: this table is required, or else [frequency], as {key} has a time derivative")
    for key, expression in _equations_and_data(formulas):
        for node in expression.tree.walk():
            if node.kind == "name" and node.text == "t":
                raise InputError(f"{key}: {expression.fault(node, _WITHOUT_TIME[kind])}")


def require_equations_of_its_kind(formulas: Formulas) -> None:
    """Call it once they are translated, so that an operator in another notation has had its hint."""
    kind = formulas.case.settings.kind
    if kind == "time" and _key_with_memory(formulas) is None:
        raise InputError(
            "time: the equations have no time derivative; write one as Dt(u, order), "
            "or leave [time] out for a steady solve"
        )
    if kind != "frequency":
        return
    for key, expression in _equations_and_data(formulas):
        if key == "equation.singular_source" and formulas.data(key, expression) is not None:
            cause = "its factor t^(1 - alpha) changes in time, so [frequency] cannot take it"
            raise InputError(f"{key}: {cause}")
        if part := _nonlinear_part(key, expression.tree, formulas):
            cause = "this is nonlinear in the fields, and [frequency] takes only linear equations"
            raise InputError(f"{key}: {expression.fault(part, cause)}")


def _equations_and_data(formulas: Formulas) -> Iterator[tuple[str, Expression]]:
    """Every expression but the quantities, and the initial values of a spectrum, which ignores them."""
    is_spectrum = formulas.case.settings.kind == "frequency"
    for key, typed in formulas.case.tables.expressions():
        is_initial = key.startswith(("initial.", "fields.")) and key.endswith((".value", ".velocity"))
        if not key.startswith("quantities.") and not (is_initial and is_spectrum):
            yield key, formulas.symbols.standardised(typed)


def _key_with_memory(formulas: Formulas) -> str | None:
    if formulas.case.tables.equation is not None:
        return "[equation]"
    return next((key for key, each in _equations_and_data(formulas) if each.tree.find_call(*MEMORY)), None)


def _nonlinear_part(key: str, tree: Node, formulas: Formulas) -> Node | None:
    if key.endswith(".robin.coefficient"):
        return tree if formulas.symbols.has_fields(tree) else None
    return nonlinear_part(tree, formulas.symbols.fields)
