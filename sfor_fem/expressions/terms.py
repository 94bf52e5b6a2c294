"""Takes an equation apart into terms, and finds those that are linear or are integrated by parts."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, replace

from .operators import FRACTIONAL_IN_SPACE, LINEAR, MEMORY, PARTIALS
from .symbols import Symbols
from .syntax import expression_of
from .tree import ONE, ZERO, Node, product_of, sum_of

_FRACTIONAL_FLUXES = {
    "left_dx": "[left_dx({f}, {order} - 1)]",
    "right_dx": "[-right_dx({f}, {order} - 1)]",
    "riesz": "[right_dx({f}, {order} - 1) - left_dx({f}, {order} - 1)]/(2*cos(pi*{factor}/2))",
}


@dataclass(frozen=True)
class TypedTerm:
    """The product of a sign, some factors and a core.

    Attributes:
        role: Empty for a core that is taken as it stands. For "flux" and "interface" the core is a vector,
            and stands for its divergence. Both are integrated by parts, but only a flux is a part of q.
            A search for time derivatives or fields marks them as "found".
        is_partial: Whether the divergence is a plain derivative along one axis. In cylindrical and spherical
            coordinates, that differs from div.
    """

    core: Node
    role: str = ""
    sign: int = 1
    factors: tuple[Node, ...] = ()
    is_partial: bool = False

    def negated(self) -> "TypedTerm":
        return replace(self, sign=-self.sign)

    def times(self, factor: Node) -> "TypedTerm":
        """A product joins the factors one by one, so that those which jump can be told from the others."""
        if factor.kind == "negative":
            return self.times(factor.operands[0]).negated()
        if factor.kind == "*":
            return self.times(factor.operands[1]).times(factor.operands[0])
        if factor.kind == "/" and factor.operands[0] != ONE:
            return self.over(factor.operands[1], factor.span).times(factor.operands[0])
        return replace(self, factors=(factor, *self.factors))

    def over(self, divisor: Node, span: tuple[int, int] | None) -> "TypedTerm":
        return self.times(Node("/", (ONE, divisor), span=span))

    def tree(self) -> Node:
        product = product_of([*self.factors, self.core])
        return product if self.sign > 0 else Node("negative", (product,))


def total(terms: Iterable[TypedTerm]) -> Node:
    return sum_of(term.tree() for term in terms)


# Gives the terms of a node that is searched for, or else None.
Finder = Callable[[Node], list[TypedTerm] | None]


def expanded(node: Node, find: Finder, rank: Callable[[Node], int] = lambda node: 0) -> list[TypedTerm]:
    """Multiply out sums and products until each node that `find` looks for is the core of a term.

    Parts that hold no such node stay whole. Where both factors of a product hold one, only the factor of
    higher `rank` is multiplied out.
    """

    def visit(node: Node) -> list[TypedTerm]:
        terms = find(node) or opened(node)
        return terms if _has_role(terms) else [TypedTerm(node)]

    def opened(node: Node) -> list[TypedTerm]:
        operands = node.operands
        if node.kind == "+":
            return [term for operand in operands for term in visit(operand)]
        if node.kind == "negative":
            return [term.negated() for term in visit(operands[0])]
        if node.kind == "/":
            return [term.over(operands[1], node.span) for term in visit(operands[0])]
        if node.kind == "*":
            left, right = operands
            in_left, in_right = visit(left), visit(right)
            if _has_role(in_left) and (not _has_role(in_right) or rank(left) > rank(right)):
                return [term.times(right) for term in in_left]
            return [term.times(left) for term in in_right]
        if node.calls("where") and len(operands) == 3:
            test, then, otherwise = operands
            return [
                term.times(replace(node, operands=(test, *switch)))
                for branch, switch in ((then, (ONE, ZERO)), (otherwise, (ZERO, ONE)))
                for term in visit(branch)
            ]
        return []

    return visit(node)


def _has_role(terms: list[TypedTerm]) -> bool:
    return any(term.role for term in terms)


def nonlinear_part(node: Node, unknowns: Collection[str]) -> Node | None:
    """A part that keeps the expression from being a sum of multiples of the unknowns, and of sources."""
    for term in _multiples(node, unknowns):
        for part in term.factors if term.role else (*term.factors, term.core):
            if any(name in unknowns for name in part.names()):
                return part
    return None


def sources_in(node: Node, unknowns: Collection[str]) -> list[TypedTerm]:
    """The terms of a linear expression that are free of the unknowns, but for a plain 0."""
    terms = (term for term in _multiples(node, unknowns) if not term.role)
    return [term for term in terms if term.core.kind != "number" or float(term.core.text)]


def _multiples(node: Node, unknowns: Collection[str]) -> list[TypedTerm]:
    """The terms, with each unknown that is a factor as a core. Linear operators are looked through."""

    def find(node: Node) -> list[TypedTerm] | None:
        if node.kind == "name" and node.text in unknowns:
            return [TypedTerm(node, "found")]
        if node.kind == "vector":
            return expanded(replace(node, kind="+"), find)
        if node.calls("dot"):
            return expanded(replace(node, kind="*"), find)
        return expanded(node.operands[0], find) if node.calls(*LINEAR) else None

    return expanded(node, find)


def fractional_fluxes(node: Node, order_of: Callable[[Node], float]) -> list[TypedTerm]:
    """A fractional derivative in space of an order above 1 is a divergence too. These are the fluxes."""

    def find(node: Node) -> list[TypedTerm] | None:
        if node.calls(*FRACTIONAL_IN_SPACE) and order_of(node.operands[1]) > 1:
            operand, order = node.operands
            text = _FRACTIONAL_FLUXES[node.text].format(f=operand, order=order, factor=f"({order})")
            return [TypedTerm(expression_of(text).tree, "found")]
        if node.calls(*MEMORY):
            inside = (term for term in expanded(node.operands[0], find) if term.role)
            return [replace(term, core=_applied(node, term.core)) for term in inside]
        return None

    return [term for term in expanded(node, find) if term.role]


def _applied(operator: Node, operand: Node) -> Node:
    return replace(operator, operands=(operand, *operator.operands[1:]))


def terms_of(equation: Node, symbols: Symbols) -> list[TypedTerm]:
    """The terms of `right − left`. What holds no divergence is left in one piece."""
    divergences = _Divergences(symbols)
    left, right = (
        [term for part in _summands(side) for term in divergences.terms(part)] for side in equation.operands
    )
    return [*(term.negated() for term in left), *right]


def _summands(node: Node) -> tuple[Node, ...]:
    return node.operands if node.kind == "+" else () if node == ZERO else (node,)


class _Divergences:
    def __init__(self, symbols: Symbols) -> None:
        self._symbols = symbols

    def terms(self, node: Node) -> list[TypedTerm]:
        return [*map(self._settled, expanded(node, self._find, self._symbols.derivatives))]

    def _settled(self, term: TypedTerm) -> TypedTerm:
        """In u*div([x, y]) the divergence is a coefficient, not a flux."""
        has_fields = self._symbols.has_fields
        if term.role == "flux" and not has_fields(term.core) and any(map(has_fields, term.factors)):
            return replace(term, core=Node("call", (term.core,), "div", term.core.span), role="")
        return term

    def _find(self, node: Node) -> list[TypedTerm] | None:
        if node.calls("div"):
            return [TypedTerm(node.operands[0], "flux")]
        if node.calls("laplace"):
            return [TypedTerm(replace(node, text="grad"), "flux")]
        if node.calls(*PARTIALS):
            return self._partial(node.operands[0], self._symbols.axes.index(node.text[1]))
        if node.calls("dot"):
            return self._along(*node.operands) or self._along(*node.operands[::-1])
        if node.calls(*MEMORY) and not any(map(self._symbols.varies_in_space, node.operands[1:])):
            # Its operand is linear and steady, so it commutes with each factor and with the divergence.
            inside = [term for term in self.terms(node.operands[0]) if self._symbols.has_fields(term.core)]
            return [replace(term, core=_applied(node, term.core)) for term in inside]
        return None

    def _partial(self, operand: Node, axis: int) -> list[TypedTerm] | None:
        if self._symbols.derivatives(operand):
            return [self._derivative(operand, axis, "flux")]
        # Differentiating cell by cell would miss the jump.
        return (
            [self._derivative(operand, axis, "interface")] if self._symbols.has_interface(operand) else None
        )

    def _along(self, direction: Node, gradient: Node) -> list[TypedTerm] | None:
        """dot(a, grad(dx(u))) is a sum of second derivatives."""
        if not gradient.calls("grad") or not self._symbols.derivatives(gradient.operands[0]):
            return None
        return [
            self._derivative(gradient.operands[0], axis, "flux").times(
                Node("call", (direction, self._on_axis(ONE, axis)), "dot", direction.span)
            )
            for axis in range(len(self._symbols.axes))
        ]

    def _derivative(self, operand: Node, axis: int, role: str) -> TypedTerm:
        return TypedTerm(self._on_axis(operand, axis), role, is_partial=bool(self._symbols.radial_power))

    def _on_axis(self, entry: Node, axis: int) -> Node:
        entries = (entry if index == axis else ZERO for index in range(len(self._symbols.axes)))
        return Node("vector", tuple(entries), span=entry.span)
