"""What a run in time, a steady case and a spectrum each ask of the equations."""

from collections.abc import Iterator

from ..errors import InputError
from ..expressions.operators import MEMORY
from ..expressions.terms import nonlinear_part
from ..expressions.tree import Expression, Node
from .case import CaseFile
from .coefficients import Formulas

_WITHOUT_TIME = {
    "steady": "a case without [time] is steady, and cannot use t",
    "frequency": "under [frequency] all data are amplitudes of exp(iωt), and cannot use t",
}
_NOT_LINEAR = "this is nonlinear in the fields, and [frequency] takes only linear equations"


def require_time_if_it_is_used(case: CaseFile, formulas: Formulas) -> None:
    """Call it before the equations are translated, which would only find that t is unknown."""
    kind = case.settings.kind
    if kind == "steady" and (key := _key_with_memory(case, formulas)):
        raise InputError(f"time: this table is required, or else [frequency], as {key} has a time derivative")
    for key, expression in _in_force(case, formulas) if kind in _WITHOUT_TIME else ():
        for node in expression.tree.walk():
            if node.kind == "name" and node.text == "t":
                raise InputError(f"{key}: {expression.fault(node, _WITHOUT_TIME[kind])}")


def require_equations_of_its_kind(case: CaseFile, formulas: Formulas) -> None:
    """Call it once they are translated, so that an operator in another notation has had its hint."""
    if case.settings.kind == "time" and _key_with_memory(case, formulas) is None:
        raise InputError(
            "time: the equations have no time derivative; write one as Dt(u, order), "
            "or leave [time] out for a steady solve"
        )
    for key, expression in _in_force(case, formulas) if case.settings.kind == "frequency" else ():
        if key == "equation.singular_source" and formulas.data(key, expression) is not None:
            raise InputError(
                f"{key}: its factor t^(1 - alpha) changes in time, so [frequency] cannot take it"
            )
        if part := _nonlinear_part(key, expression, formulas):
            raise InputError(f"{key}: {expression.fault(part, _NOT_LINEAR)}")


def _in_force(case: CaseFile, formulas: Formulas) -> Iterator[tuple[str, Expression]]:
    """The equations and their data. A spectrum has no initial values, and quantities are free of all this."""
    for key, typed in case.tables.expressions():
        is_initial = key.startswith(("initial.", "fields.")) and key.endswith((".value", ".velocity"))
        if not key.startswith("quantities.") and not (is_initial and case.settings.kind == "frequency"):
            yield key, formulas.symbols.standardised(typed)


def _key_with_memory(case: CaseFile, formulas: Formulas) -> str | None:
    if case.tables.equation is not None:
        return "[equation]"
    for key, expression in _in_force(case, formulas):
        if any(node.calls(*MEMORY) for node in expression.tree.walk()):
            return key
    return None


def _nonlinear_part(key: str, expression: Expression, formulas: Formulas) -> Node | None:
    tree = expression.tree
    if key.endswith(".robin.coefficient"):
        return tree if formulas.symbols.has_fields(tree) else None
    return nonlinear_part(Node("+", tree.operands) if tree.kind == "=" else tree, formulas.symbols.fields)
