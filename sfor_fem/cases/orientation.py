"""Finds which way round an equation is read: the one in which its leading time derivative is positive."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..expressions.calculus import EquationTranslator
from ..expressions.operators import LINEAR, MEMORY
from ..expressions.terms import TypedTerm, expanded
from ..expressions.tree import Node
from ..parallel import largest, summed
from ..temporal.symbols import symbol_kernel
from .coefficients import Formulas


def orientation(
    name: str,
    terms: list[TypedTerm],
    translator: EquationTranslator,
    formulas: Formulas,
    start: Mapping[str, Any],
) -> int:
    """1 if the terms of `right − left` are read as they stand, and −1 if the sides change places.

    The leading derivative is the highest one of the equation's own field, or else of any field.
    """
    fields = translator.symbols.fields
    # The terms with a time derivative, under a key that is largest for the leading one.
    candidates: dict[tuple[bool, float, int], list[TypedTerm]] = {}
    for term in (term for whole in terms if not whole.role for term in _found(whole, _is_memory)):
        if (order := _order(term.core, translator, formulas)) is None:
            continue
        operand = replace(term, core=term.core.operands[0])
        for part in _found(operand, lambda node: node.kind == "name" and node.text in fields):
            rank = (part.core.text == name, order, -fields.index(part.core.text))
            candidates.setdefault(rank, []).append(part)
    # A coefficient that depends on the fields may be 0 at their initial values. Then 1 is tried instead.
    states = (translator.with_fields(start), translator.with_fields(dict.fromkeys(fields, 1.0)))
    for rank in sorted(candidates, reverse=True):
        for state in states:
            coefficient = sum(_coefficient(term, state, formulas) for term in candidates[rank])
            # An imaginary coefficient, as in i*Dt(psi), is read as a multiple of i.
            signs = np.sign(np.where(np.real(coefficient) != 0, np.real(coefficient), np.imag(coefficient)))
            if votes := summed(formulas.comm, np.nansum(signs)):
                return 1 if votes < 0 else -1
    return 1


def _is_memory(node: Node) -> bool:
    return node.calls(*MEMORY)


def _found(term: TypedTerm, is_wanted: Any) -> list[TypedTerm]:
    """Multiply a term out, and keep the parts that are multiples of a wanted node."""
    parts = expanded(term.tree(), lambda node: [TypedTerm(node, "found")] if is_wanted(node) else None)
    return [part for part in parts if part.role]


def _order(node: Node, translator: EquationTranslator, formulas: Formulas) -> float | None:
    """The highest order of a memory operator, or None if it is an integral."""
    if node.calls("prony"):
        return 0.0
    settings = translator.settings(node)
    if node.calls("memory"):
        order = symbol_kernel(settings[0]).order
        return order if order >= 0 else None
    order = settings[-1] if node.calls("distributed") else settings[0]
    order = order if isinstance(order, float) else largest(formulas.comm, formulas.sample(order))
    return order if order > 0 else None


def _coefficient(term: TypedTerm, translator: EquationTranslator, formulas: Formulas) -> Any:
    """Samples of the product of a term's factors. One that holds a derivative is taken to be positive."""
    known = [part for part in term.factors if not any(node.calls(*LINEAR) for node in part.walk())]
    with np.errstate(all="ignore"):
        samples = (formulas.sample(translator.value(factor)) for factor in known)
        return math.prod(samples, start=term.sign * formulas.sample(1.0))
