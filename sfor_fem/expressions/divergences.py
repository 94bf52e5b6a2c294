"""Finds the terms of an equation that are divergences, and so are integrated by parts."""

from collections.abc import Callable
from dataclasses import replace

from .operators import FRACTIONAL_IN_SPACE, MEMORY, PARTIALS
from .symbols import Symbols
from .syntax import expression_of
from .terms import TypedTerm, expanded
from .tree import ONE, ZERO, Node

_FRACTIONAL_FLUXES = {
    "left_dx": "[left_dx({f}, {order} - 1)]",
    "right_dx": "[-right_dx({f}, {order} - 1)]",
    "riesz": "[right_dx({f}, {order} - 1) - left_dx({f}, {order} - 1)]/(2*cos(pi*({order})/2))",
}


def terms_of(equation: Node, symbols: Symbols) -> list[TypedTerm]:
    """The terms of `right − left`. What holds no divergence is left in one piece."""
    left, right = (
        [term for part in _summands(side) for term in _terms(part, symbols)] for side in equation.operands
    )
    return [*(term.negated() for term in left), *right]


def _summands(node: Node) -> tuple[Node, ...]:
    if node == ZERO:
        return ()
    return node.operands if node.kind == "+" else (node,)


def _terms(node: Node, symbols: Symbols) -> list[TypedTerm]:
    terms = []
    for term in expanded(node, lambda part: _as_divergences(part, symbols), symbols.derivatives):
        # In u*div([x, y]) the divergence is a coefficient, not a flux.
        if term.role == "flux" and not symbols.has_fields(term.core) and symbols.has_fields(term.tree()):
            terms.append(replace(term, core=Node("call", (term.core,), "div", term.core.span), role=""))
        else:
            terms.append(term)
    return terms


def _as_divergences(node: Node, symbols: Symbols) -> list[TypedTerm] | None:
    if node.calls("div"):
        return [TypedTerm(node.operands[0], "flux")]
    if node.calls("laplace"):
        return [TypedTerm(replace(node, text="grad"), "flux")]
    if node.calls(*PARTIALS):
        return _partial(node.operands[0], node.text[1], symbols)
    if node.calls("dot"):
        first, second = node.operands
        return _along(first, second, symbols) or _along(second, first, symbols)
    if node.calls(*MEMORY) and not any(map(symbols.varies_in_space, node.operands[1:])):
        # Its operand is linear and steady, so it commutes with each factor and with the divergence.
        inside = _terms(node.operands[0], symbols)
        return [_under(node, term) for term in inside if symbols.has_fields(term.core)]
    return None


def _partial(operand: Node, axis: str, symbols: Symbols) -> list[TypedTerm] | None:
    """dx(f) is the divergence of [f, 0]. A first derivative is left as it is, unless f jumps."""
    term = TypedTerm(_on_axis(operand, axis, symbols), is_partial=bool(symbols.radial_power))
    if symbols.derivatives(operand):
        return [replace(term, role="flux")]
    # Differentiating cell by cell would miss the jump.
    return [replace(term, role="interface")] if symbols.has_interface(operand) else None


def _along(direction: Node, gradient: Node, symbols: Symbols) -> list[TypedTerm] | None:
    """dot(a, grad(dx(u))) is a sum of second derivatives."""
    if not gradient.calls("grad") or not symbols.derivatives(gradient.operands[0]):
        return None
    terms = []
    for axis in symbols.axes:
        component = Node("call", (direction, _on_axis(ONE, axis, symbols)), "dot", direction.span)
        terms += [term.times(component) for term in _partial(gradient.operands[0], axis, symbols) or ()]
    return terms


def _on_axis(entry: Node, axis: str, symbols: Symbols) -> Node:
    return Node("vector", tuple(entry if each == axis else ZERO for each in symbols.axes), span=entry.span)


def _under(operator: Node, term: TypedTerm) -> TypedTerm:
    """The term, with a memory operator applied to its core."""
    return replace(term, core=replace(operator, operands=(term.core, *operator.operands[1:])))


def fractional_fluxes(node: Node, order_of: Callable[[Node], float]) -> list[TypedTerm]:
    """A fractional derivative in space of an order above 1 is a divergence too. These are the fluxes."""

    def find(node: Node) -> list[TypedTerm] | None:
        if node.calls(*FRACTIONAL_IN_SPACE) and order_of(node.operands[1]) > 1:
            operand, order = node.operands
            text = _FRACTIONAL_FLUXES[node.text].format(f=operand, order=order)
            return [TypedTerm(expression_of(text).tree, "found")]
        if node.calls(*MEMORY):
            return [_under(node, term) for term in fractional_fluxes(node.operands[0], order_of)]
        return None

    return [term for term in expanded(node, find) if term.role]
