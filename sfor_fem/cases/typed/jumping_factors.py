"""Factors that may jump and stand in front of a divergence, as in `where(x < 1, 2, 3)*laplace(u)`.

Integrating f div(g) by parts takes the gradient of f, and a jump has none. So the whole equation is divided
by such a factor first. That works if all its divergences have the same one, and if it is nowhere 0.
A factor that is constant along its derivative, as in `(y > 1)*dx(dx(u))`, simply moves inside it.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...expressions.calculus import EquationTranslator
from ...expressions.operators import MEMORY
from ...expressions.symbols import Symbols
from ...expressions.terms import TypedTerm, total
from ...expressions.tree import ONE, ZERO, Node, product_of
from ...parallel import on_any_rank
from ..formulas import Formulas

PUT_IT_INSIDE = "put it inside, as in div(k*grad(u))"


def common_jump(
    divergences: list[TypedTerm], translator: EquationTranslator, formulas: Formulas, start: Mapping[str, Any]
) -> tuple[list[TypedTerm], Node]:
    """Terms with the same sum, and the factor that may jump in each of them, which is 1 if there is none.

    `start` has the initial value of each field.
    """
    symbols = translator.symbols
    typed = [factor for term in divergences for factor in term.factors if symbols.may_jump(factor)]
    if not typed:
        return divergences, ONE
    moved = [_moved_inside(term, symbols) for term in divergences]
    if _jumps(moved, symbols) == {ONE}:
        return moved, ONE
    if len(_jumps(divergences, symbols)) > 1:
        divergences = _collected(divergences)
    factor, *others = _jumps(divergences, symbols)
    if others:
        cause = "a factor that may jump must multiply all the second derivatives and divergences, or none"
        raise translator.expression.fault(typed[0], f"{cause}; {PUT_IT_INSIDE}")
    samples = formulas.sample(translator.with_variables(start).result(factor))
    if on_any_rank(formulas.comm, np.any(samples == 0)):
        cause = "a factor that jumps must not be 0 anywhere"
        if symbols.derivatives(factor):
            cause = "a factor that holds a derivative must not be 0 anywhere, and this one is at t = 0"
        elif not symbols.has_fields(factor):
            cause += " (one that is continuous may be, if it is written with min, max or abs)"
        raise translator.expression.fault(typed[0], f"{cause}; {PUT_IT_INSIDE}")
    return divergences, factor


def _jumps(divergences: list[TypedTerm], symbols: Symbols) -> set[Node]:
    """For each term, the product of its factors that may jump."""
    return {product_of(sorted(filter(symbols.may_jump, term.factors), key=str)) for term in divergences}


def _moved_inside(term: TypedTerm, symbols: Symbols) -> TypedTerm:
    """f(y) div([g, 0]) becomes div(f(y) [g, 0])."""
    vector = term.core
    while vector.calls(*MEMORY):
        vector = vector.operands[0]
    if vector.kind != "vector":
        return term
    along = [axis for axis, entry in zip(symbols.axes, vector.operands, strict=True) if entry != ZERO]
    varying = {*along, *symbols.fields, *symbols.regional}
    inside = [part for part in term.factors if symbols.may_jump(part) and varying.isdisjoint(part.names())]
    outside = tuple(part for part in term.factors if part not in inside)
    return replace(term, core=product_of([*inside, term.core]), factors=outside)


def _collected(divergences: list[TypedTerm]) -> list[TypedTerm]:
    """a div(g) + b div(g) becomes (a + b) div(g)."""
    coefficients = defaultdict(list)
    for term in divergences:
        divergence = replace(term, sign=1, factors=())
        coefficients[divergence].append(TypedTerm(product_of(term.factors), sign=term.sign))
    return [replace(divergence, factors=(total(parts),)) for divergence, parts in coefficients.items()]
