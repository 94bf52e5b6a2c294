"""Refuses an operator that is misused, and says what to write instead."""

from typing import Final

from .operators import DERIVATIVES, FRACTIONAL_IN_SPACE, MEMORY, OPERATORS, PARTIALS
from .symbols import Symbols
from .syntax import decimal_comma_hint
from .terms import nonlinear_part, sources_in
from .tree import ONE, Expression, Node, shortened, sum_of

_LONGEST_ADVICE: Final = 400
_NO_DOMAIN = "a derivative in space needs a [domain]; without one, the equations are ODEs"


def require_proper_operators(expression: Expression, symbols: Symbols) -> None:
    """The expression must be standardised. Inner operators are judged first."""

    def visit(node: Node) -> None:
        for operand in node.operands:
            visit(operand)
        if node.calls(*OPERATORS) and (cause := _misuse(node, symbols, expression.text)):
            raise expression.fault(node, cause)

    visit(expression.tree)


def own_field(node: Node) -> str:
    return f"give it a field of its own: {_auxiliary(str(node))}"


def lower_order(operand: Node, order: float) -> str:
    """What to write for a derivative of an order above 2."""
    whole, inner = (1, f"Dt({operand})") if order <= 3 else (2, f"Dt({operand}, 2)")
    starts = f"aux takes the further initial values of {operand}"
    again = "; lower the order of aux in the same way" if order - whole > 2 else ""
    return f"write Dt(aux, {order - whole:.12g}), and add {_auxiliary(inner)}; {starts}{again}"


def _auxiliary(text: str) -> str:
    return f'[fields.aux] with equation = "aux = {shortened(text, _LONGEST_ADVICE)}"'


def _misuse(node: Node, symbols: Symbols, text: str) -> str | None:
    signature, count = OPERATORS[node.text.lower()], len(node.operands)
    if not signature.takes(count):
        cure = f"write {signature.usage}"
        if node.calls(*PARTIALS):
            cure += f", and {node.text}({node.text}(f)) for a second derivative"
        return f"{node.text} has {count} argument{'s' * (count != 1)}; {cure}{decimal_comma_hint(text)}"
    if node.calls(*MEMORY):
        return _misplaced_fields(node, symbols) or _misused_memory(node, symbols)
    if node.calls(*FRACTIONAL_IN_SPACE):
        return _misplaced_fields(node, symbols) or _misused_fraction(node, symbols)
    return _misused_derivative(node, symbols) if node.calls(*DERIVATIVES) else None


def _is_steady_and_linear(operand: Node, symbols: Symbols) -> bool:
    if "t" in operand.names():
        return False
    return not nonlinear_part(operand, symbols.fields) and not sources_in(operand, symbols.fields)


def _misplaced_fields(node: Node, symbols: Symbols) -> str | None:
    operand, *settings = node.operands
    if any(map(symbols.has_fields, settings)):
        return f"only the first argument of {node.text} may depend on the fields"
    if not symbols.has_fields(operand):
        fields = ", ".join(symbols.fields)
        if operand.kind == "name" and operand.text not in (*symbols.axes, "t"):
            return f"{operand.text!r} is not a field; the fields are {fields}"
        return f"{node.text} acts on the fields ({fields}); for anything else, {own_field(operand)}"
    return None


def _misused_fraction(node: Node, symbols: Symbols) -> str | None:
    operand = node.operands[0]
    if len(symbols.axes) > 1 or symbols.radial_power:
        return (
            f"{node.text} needs a Cartesian interval; elsewhere, laplacian_power under [equation] gives the "
            "spectral fractional Laplacian, and the package PyNucleus the integral one"
        )
    if not symbols.axes:
        return _NO_DOMAIN
    varies = any(name in (*symbols.axes, *symbols.regional) for name in operand.names())
    if varies or symbols.derivatives(operand) or not _is_steady_and_linear(operand, symbols):
        cause = f"the operand of {node.text} must be a sum of fields with constant factors"
        return f"{cause}; {own_field(operand)}, and its own dirichlet"
    return None


def _misused_memory(node: Node, symbols: Symbols) -> str | None:
    operand, *settings = node.operands
    if node.calls("Dt") and settings == [Node("name", text="t")]:
        return f"the second argument is the order; for the first derivative in time, write Dt({operand})"
    if inner := operand.find_call(*MEMORY):
        return _nested_memory(node, inner)
    if not _is_steady_and_linear(operand, symbols):
        cause = f"the operand of {node.text} must be linear in the fields, and free of t"
        return f"{cause}; {own_field(operand)}, and its initial value"
    if symbols.derivatives(operand) > 1 and any(map(symbols.varies_in_space, settings)):
        return f"an order that varies in space cannot act on a second derivative; {own_field(operand)}"
    return None


def _nested_memory(outer: Node, inner: Node) -> str:
    cause = "one memory operator cannot act on another"
    if outer.calls("Dt") and inner == outer.operands[0] and inner.calls("Dt") and _order(inner) == ONE:
        if _order(outer).kind == "number" and float(_order(outer).text) > 1:
            return f"{cause}; {own_field(inner)}"
        # Caputo's derivative of a first derivative is Caputo's derivative of the next order.
        order = "2" if _order(outer) == ONE else sum_of([ONE, _order(outer)])
        return f"{cause}; write Dt({inner.operands[0]}, {order})"
    return f"{cause}; write one term for each order, as in Dt(u) + Dt(u, 1.5), or {own_field(inner)}"


def _order(derivative: Node) -> Node:
    return derivative.operands[1] if len(derivative.operands) > 1 else ONE


def _misused_derivative(node: Node, symbols: Symbols) -> str | None:
    (operand,) = node.operands
    if not symbols.axes:
        return _NO_DOMAIN
    if node.calls(*PARTIALS) and node.text[1] not in symbols.axes:
        cure = "; give it with domain.coordinates" if node.calls("dr") else ""
        return f"the domain has no {node.text[1]} axis{cure}"
    if symbols.derivatives(node) > 2:
        inner = next((part for part in operand.walk() if symbols.derivatives(part) == 2), operand)
        return f"a field may be differentiated twice at most; for the inner part, {own_field(inner)}"
    # div and the outer one of two derivatives are integrated by parts, so they differentiate nothing.
    if node.calls("div") or (node.calls(*PARTIALS) and symbols.derivatives(operand)):
        return None
    for part in operand.walk():
        if part.calls(*MEMORY) and any(map(symbols.has_interface, part.operands[1:])):
            return f"a term whose order jumps in space cannot be differentiated; {own_field(part)}"
    return None
