"""Finds which way round an equation is read: the one in which its leading time derivative is positive."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...expressions.calculus import EquationTranslator
from ...expressions.operators import LINEAR, MEMORY
from ...expressions.terms import TypedTerm, multiplied_out, total
from ...parallel import largest, summed
from ..formulas import Formulas


def is_reversed(
    field: str,
    terms: list[TypedTerm],
    translator: EquationTranslator,
    formulas: Formulas,
    start: Mapping[str, Any],
) -> bool:
    """Whether the sides must change places, so that the leading derivative is positive on the left.

    `terms` are those of `right − left` in the equation of `field`. Where the sign of the coefficient
    differs from place to place, the majority decides.
    """
    # A coefficient that depends on the fields may be 0 at their initial values. Then 1 is tried instead.
    states = (translator.with_variables(start), translator.with_variables(dict.fromkeys(start, 1.0)))
    for derivative in _time_derivatives(field, terms, translator, formulas):
        for state in states:
            coefficient = sum(_coefficient(term, state, formulas) for term in derivative)
            # An imaginary coefficient, as in i*Dt(psi), is read as a multiple of i.
            signs = np.sign(np.where(np.real(coefficient) != 0, np.real(coefficient), np.imag(coefficient)))
            if votes := summed(formulas.comm, np.nansum(signs)):
                return bool(votes > 0)
    return False


def _time_derivatives(
    field: str, terms: list[TypedTerm], translator: EquationTranslator, formulas: Formulas
) -> list[list[TypedTerm]]:
    """The terms of each, from the leading one: the highest of the equation's own field, or else of any."""
    fields = translator.symbols.fields
    by_rank: dict[tuple[bool, float, int], list[TypedTerm]] = {}
    plain = total(term for term in terms if not term.role)
    for term in multiplied_out(plain, lambda node: node.calls(*MEMORY)):
        if not term.role:
            continue
        order = translator.time_order(term.core)
        if not isinstance(order, float):
            order = largest(formulas.comm, formulas.sample(order))
        if term.core.calls("RL") and order <= 0:
            # This is an integral, or the operand itself.
            continue
        operand = replace(term, core=term.core.operands[0]).tree()
        for part in multiplied_out(operand, lambda node: node.kind == "name" and node.text in fields):
            if part.role:
                rank = (part.core.text == field, order, -fields.index(part.core.text))
                by_rank.setdefault(rank, []).append(part)
    return [by_rank[rank] for rank in sorted(by_rank, reverse=True)]


def _coefficient(term: TypedTerm, translator: EquationTranslator, formulas: Formulas) -> Any:
    """Samples of the product of a term's factors. One that holds a derivative is taken to be positive."""
    known = [factor for factor in term.factors if not factor.find_call(*LINEAR)]
    with np.errstate(all="ignore"):
        samples = (formulas.sample(translator.value(factor)) for factor in known)
        return math.prod(samples, start=term.sign * formulas.sample(1.0))
