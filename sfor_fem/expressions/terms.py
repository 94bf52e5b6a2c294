"""Multiplies typed text out. This one walk finds fluxes, time derivatives, deltas and linearity."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, replace
from typing import Literal

from .operators import LINEAR
from .tree import ONE, ZERO, Node, product_of, sum_of


@dataclass(frozen=True)
class TypedTerm:
    """The product of a sign, some factors and a core.

    Attributes:
        role: Empty for a core that is taken as it stands. For "flux" and "interface" the core is a vector,
            and stands for its divergence. Both are integrated by parts, but only a flux is a part of q.
            Any other search marks what it looks for as "found".
        is_partial: Whether the divergence is a plain derivative along one axis. In cylindrical and spherical
            coordinates, that differs from div.
    """

    core: Node
    role: Literal["", "flux", "interface", "found"] = ""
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


def multiplied_out(node: Node, is_wanted: Callable[[Node], bool]) -> list[TypedTerm]:
    """All the terms. Each that is a multiple of a wanted node has that as its core, and the role "found"."""
    return expanded(node, lambda part: [TypedTerm(part, "found")] if is_wanted(part) else None)


def _has_role(terms: list[TypedTerm]) -> bool:
    return any(term.role for term in terms)


def nonlinear_part(node: Node, unknowns: Collection[str]) -> Node | None:
    """A part that keeps an expression or an equation from being multiples of the unknowns plus sources."""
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
    """The terms, with each unknown that is a factor as a core. It looks through linear operators."""

    def find(node: Node) -> list[TypedTerm] | None:
        if node.kind == "name" and node.text in unknowns:
            return [TypedTerm(node, "found")]
        if node.kind in ("vector", "="):
            return expanded(replace(node, kind="+"), find)
        if node.calls("dot"):
            return expanded(replace(node, kind="*"), find)
        return expanded(node.operands[0], find) if node.calls(*LINEAR) else None

    return expanded(node, find)
