"""Rewrites UFL expressions and forms as sums of products a(t) b(x), where they are such sums."""

import functools
import operator
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import ufl
import ufl.classes as nodes
from ufl.corealg.traversal import traverse_unique_terminals

from ..formulas.clock import Amplitude, Clock
from ..formulas.evaluation import NotEvaluable, evaluate, magnitude
from ..model.linearity import BILINEAR, Shares, Splitter

# Multiplying out gives exponentially many products, each with a vector or a matrix of its own.
_MOST_PRODUCTS = 24
# A higher power of a sum would lose digits if it were multiplied out.
_HIGHEST_POWER = 4
_ONE = ufl.as_ufl(1)


class _NotSeparable(Exception):
    pass


def separate_expression(expression: Any, clock: Clock) -> list[tuple[Amplitude, Any]] | None:
    """The amplitudes and space factors of an expression, or None if it is no sum of products."""
    try:
        return _with_amplitudes(_Separator(clock).split(expression), clock)
    except _NotSeparable:
        return None


def separate_form(form: ufl.Form, clock: Clock) -> tuple[list[tuple[Amplitude, ufl.Form]], ufl.Form | None]:
    """The products in a form, and the integrals that are left over (None if there are none)."""
    separator = _Separator(clock)
    integrals, rest = defaultdict(list), []
    for integral in form.integrals():
        try:
            for factor, integrand in separator.split(integral.integrand()).items():
                integrals[factor].append(integral.reconstruct(integrand=integrand))
        except _NotSeparable:
            rest.append(integral)
    forms = {factor: ufl.Form(parts) for factor, parts in integrals.items()}
    return _with_amplitudes(forms, clock), ufl.Form(rest) if rest else None


def _with_amplitudes(products: Shares, clock: Clock) -> list[tuple[Amplitude, Any]]:
    return [(Amplitude(None if time == _ONE else time, clock), space) for time, space in products.items()]


def _is_uniform(node: Any) -> bool:
    uniform = (nodes.Constant, nodes.ConstantValue, nodes.MultiIndex, nodes.Label)
    return all(isinstance(terminal, uniform) for terminal in traverse_unique_terminals(node))


def _is_time_factor(node: Any) -> bool:
    """Whether it is a scalar that is the same everywhere, and that NumPy can evaluate."""
    if isinstance(node, nodes.Condition) or not _is_uniform(node) or node.ufl_shape or node.ufl_free_indices:
        return False
    try:
        evaluate(node, {})
    except NotEvaluable:
        return False
    return True


class _Separator(Splitter):
    """Its labels are the factors in time, and its shares the factors in space."""

    free_label = _ONE

    def __init__(self, clock: Clock) -> None:
        super().__init__([clock.constant, *clock.sampled])

    def whole(self, node: Any) -> Shares | None:
        return {node: _ONE} if _is_time_factor(node) else None

    def collected(self, pairs: Iterable[tuple[Any, Any]]) -> Shares:
        products = super().collected(pair for pair in pairs if not isinstance(pair[0], nodes.Zero))
        if len(products) > _MOST_PRODUCTS:
            raise _NotSeparable
        return products

    def nonlinear(self, node: Any) -> Shares:
        operands = node.ufl_operands
        if isinstance(node, BILINEAR):
            left, right = map(self.split, operands)
            return self._multiplied(left, right, node._ufl_expr_reconstruct_)
        if isinstance(node, nodes.Division):
            time, space = self._single(operands[1])
            return self.collected((a / time, b / space) for a, b in self.split(operands[0]).items())
        if isinstance(node, nodes.Conditional):
            return self._switched(*operands)
        if isinstance(node, nodes.Power):
            return self._power(*operands)
        if isinstance(node, nodes.Abs):
            time, space = self._single(operands[0])
            return {magnitude(time): magnitude(space)}
        if isinstance(node, nodes.Exp | nodes.Sin | nodes.Cos):
            return self._function_of_sum(node)
        raise _NotSeparable

    def _multiplied(self, left: Shares, right: Shares, combine: Any = nodes.Product) -> Shares:
        return self.collected((a * c, combine(b, d)) for a, b in left.items() for c, d in right.items())

    def _single(self, node: Any) -> tuple[Any, Any]:
        """The factors of a node that must be one product."""
        products = self.split(node)
        if len(products) != 1:
            raise _NotSeparable
        return next(iter(products.items()))

    def _switched(self, condition: Any, then: Any, otherwise: Any) -> Shares:
        if not _is_time_factor(ufl.conditional(condition, 1, 0)):
            raise _NotSeparable
        branches = [(condition, self.split(then)), (ufl.Not(condition), self.split(otherwise))]
        return self.collected(
            (ufl.conditional(test, a, 0), b) for test, each in branches for a, b in each.items()
        )

    def _power(self, base: Any, exponent: Any) -> Shares:
        if not isinstance(exponent, nodes.RealValue) or float(exponent) not in range(1, _HIGHEST_POWER + 1):
            raise _NotSeparable
        return functools.reduce(self._multiplied, [self.split(base)] * int(float(exponent)))

    def _function_of_sum(self, node: Any) -> Shares:
        """The addition theorems, which separate travelling waves such as sin(k x − ω t)."""
        products = dict(self.split(node.ufl_operands[0]))
        space = products.pop(_ONE, ufl.as_ufl(0))
        time = functools.reduce(operator.add, (a * b for a, b in products.items()), ufl.as_ufl(0))
        if not _is_time_factor(time):
            raise _NotSeparable
        if isinstance(node, nodes.Exp):
            return {ufl.exp(time): ufl.as_ufl(ufl.exp(space))}
        sine, cosine = ufl.as_ufl(ufl.sin(space)), ufl.as_ufl(ufl.cos(space))
        first, second = (sine, cosine) if isinstance(node, nodes.Sin) else (cosine, -sine)
        return self.collected([(ufl.cos(time), first), (ufl.sin(time), second)])
