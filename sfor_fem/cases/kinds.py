"""What a run in time, a steady case and a spectrum each ask of the equations."""

from collections.abc import Iterator

from ..errors import InputError, naming
from ..expressions.operator_checks import require_proper_operators
from ..expressions.operators import MEMORY
from ..expressions.terms import nonlinear_part
from ..expressions.tree import Expression, Node
from .case import Case
from .coefficients import Formulas

_INITIAL_KEYS = ("initial.", "fields.")
_ONLY_LINEAR = "and [frequency] takes only linear equations; linearise it, or solve it under [time]"


def require_equations_of_its_kind(case: Case, formulas: Formulas) -> None:
    """The equations are not translated yet. A case in time is judged later, by `require_memory`."""
    if case.settings.kind == "steady":
        _require_steady(case, formulas)
    elif case.settings.kind == "frequency":
        _require_harmonic(case, formulas)


def _standardised(case: Case, formulas: Formulas) -> Iterator[tuple[str, Expression]]:
    """The equations and their data. Quantities may be any function of the solution."""
    for key, typed in case.tables.expressions():
        if not key.startswith("quantities."):
            yield key, formulas.symbols.standardised(typed)


def _times_in(expression: Expression) -> Iterator[Node]:
    return (node for node in expression.tree.walk() if node.kind == "name" and node.text == "t")


def _key_with_memory(case: Case, formulas: Formulas) -> str | None:
    if case.tables.equation is not None:
        return "[equation]"
    for key, expression in _standardised(case, formulas):
        if any(node.calls(*MEMORY) for node in expression.tree.walk()):
            return key
    return None


def require_memory(case: Case, formulas: Formulas) -> None:
    """Call it once the equations are translated, so that a derivative in another notation gets its hint."""
    if case.settings.kind == "time" and _key_with_memory(case, formulas) is None:
        raise InputError(
            "time: the equations have no time derivative; write one as Dt(u, order), "
            "or leave [time] out for a steady solve"
        )


def _require_steady(case: Case, formulas: Formulas) -> None:
    if key := _key_with_memory(case, formulas):
        raise InputError(f"time: this table is required, or else [frequency], as {key} has a time derivative")
    for key, expression in _standardised(case, formulas):
        for node in _times_in(expression):
            cause = "a case without [time] is steady, and cannot use t"
            raise InputError(f"{key}: {expression.fault(node, cause)}")


def _require_harmonic(case: Case, formulas: Formulas) -> None:
    for key, expression in _standardised(case, formulas):
        if key.startswith(_INITIAL_KEYS) and key.endswith((".value", ".velocity")):
            continue
        with naming(key):
            for node in _times_in(expression):
                cause = "under [frequency] all data are amplitudes of exp(iωt), and cannot use t"
                raise expression.fault(node, cause)
            if key == "equation.singular_source" and not _is_absent(formulas, key, expression):
                raise InputError("its factor t^(1 - alpha) changes in time, which [frequency] cannot take")
            if part := _nonlinear_part(key, expression, formulas):
                raise expression.fault(part, f"this is not linear in the fields, {_ONLY_LINEAR}")


def _is_absent(formulas: Formulas, key: str, expression: Expression) -> bool:
    return formulas.is_absent(formulas.translated(key, expression), expression)


def _nonlinear_part(key: str, expression: Expression, formulas: Formulas) -> Node | None:
    tree, fields = expression.tree, formulas.symbols.fields
    require_proper_operators(expression, formulas.symbols)
    if key.endswith(".robin.coefficient"):
        return tree if formulas.symbols.has_fields(tree) else None
    return nonlinear_part(Node("+", tree.operands) if tree.kind == "=" else tree, fields)
