"""Rewrites UFL expressions and forms as sums of products a(t) b(x), where they are such sums."""

import functools
import operator
from collections import defaultdict
from typing import Any

import ufl
import ufl.classes as nodes
from ufl.corealg.traversal import traverse_unique_terminals

from ..formulas.clock import Amplitude, Clock
from ..formulas.evaluation import NotEvaluable, evaluate, magnitude
from ..model.linearity import INDEXING_AND_GRADIENT, zero_like

# Maps each time factor to its space factor.
Products = dict[Any, Any]

_MOST_PRODUCTS = 24
_ONE = ufl.as_ufl(1)
# Data have not been lowered, so they may still hold UFL's compound operators.
_LINEAR_IN_FIRST_OPERAND = (
    *INDEXING_AND_GRADIENT,
    nodes.NablaGrad,
    nodes.Div,
    nodes.NablaDiv,
    nodes.Curl,
    nodes.Transposed,
    nodes.Trace,
    nodes.Sym,
    nodes.Skew,
    nodes.Deviatoric,
)
_BILINEAR = (nodes.Product, nodes.Inner, nodes.Dot, nodes.Outer, nodes.Cross)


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


def time_factors(expression: Any, clock: Clock) -> list[Amplitude]:
    """The largest parts of an expression that depend on time alone."""
    if not clock.moves(expression) or isinstance(expression, nodes.Coefficient):
        return []
    if _is_time_factor(expression):
        return [Amplitude(expression, clock)]
    if isinstance(expression, nodes.Condition) and _is_uniform(expression):
        return time_factors(ufl.conditional(expression, 1, 0), clock)
    return [factor for operand in expression.ufl_operands for factor in time_factors(operand, clock)]


def _with_amplitudes(products: Products, clock: Clock) -> list[tuple[Amplitude, Any]]:
    return [(Amplitude(None if time == _ONE else time, clock), space) for time, space in products.items()]


def _is_uniform(node: Any) -> bool:
    uniform = (nodes.Constant, nodes.ConstantValue, nodes.MultiIndex, nodes.Label)
    return all(isinstance(terminal, uniform) for terminal in traverse_unique_terminals(node))


def _is_time_factor(node: Any) -> bool:
    if isinstance(node, nodes.Condition) or not _is_uniform(node) or node.ufl_shape or node.ufl_free_indices:
        return False
    try:
        evaluate(node, {})
    except NotEvaluable:
        return False
    return True


def _collected(pairs: Any) -> Products:
    products: Products = {}
    for time, space in pairs:
        if not isinstance(space, nodes.Zero) and not isinstance(time, nodes.Zero):
            products[time] = products[time] + space if time in products else space
    if len(products) > _MOST_PRODUCTS:
        raise _NotSeparable
    return products


def _multiplied(left: Products, right: Products, combine: Any = nodes.Product) -> Products:
    return _collected((a * c, combine(b, d)) for a, b in left.items() for c, d in right.items())


class _Separator:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self.split = functools.cache(self._split)

    def _split(self, node: Any) -> Products:
        if not self._clock.moves(node):
            return _collected([(_ONE, node)])
        if _is_time_factor(node):
            return {node: _ONE}
        operands, rebuild = node.ufl_operands, getattr(node, "_ufl_expr_reconstruct_", None)
        if isinstance(node, nodes.Variable):
            return self.split(operands[0])
        if isinstance(node, nodes.Sum):
            return _collected(pair for operand in operands for pair in self.split(operand).items())
        if isinstance(node, _BILINEAR):
            return _multiplied(self.split(operands[0]), self.split(operands[1]), rebuild)
        if isinstance(node, _LINEAR_IN_FIRST_OPERAND) and rebuild:
            return _collected((a, rebuild(b, *operands[1:])) for a, b in self.split(operands[0]).items())
        if isinstance(node, nodes.Division):
            time, space = self._single(operands[1])
            return _collected((a / time, b / space) for a, b in self.split(operands[0]).items())
        if isinstance(node, nodes.ListTensor):
            return self._list(operands)
        if isinstance(node, nodes.Conditional):
            return self._conditional(*operands)
        if isinstance(node, nodes.Power):
            return self._power(*operands)
        if isinstance(node, nodes.Abs):
            time, space = self._single(operands[0])
            return {magnitude(time): magnitude(space)}
        if isinstance(node, nodes.Exp | nodes.Sin | nodes.Cos):
            return self._function_of_sum(node)
        raise _NotSeparable

    def _single(self, node: Any) -> tuple[Any, Any]:
        products = self.split(node)
        if len(products) != 1:
            raise _NotSeparable
        return next(iter(products.items()))

    def _list(self, entries: Any) -> Products:
        zeros = [zero_like(entry) for entry in entries]
        return _collected(
            (time, nodes.ListTensor(*zeros[:index], space, *zeros[index + 1 :]))
            for index, entry in enumerate(entries)
            for time, space in self.split(entry).items()
        )

    def _conditional(self, condition: Any, then: Any, otherwise: Any) -> Products:
        branches = [(condition, self.split(then)), (ufl.Not(condition), self.split(otherwise))]
        terms = [(test, a, b) for test, products in branches for a, b in products.items()]
        if not self._clock.moves(condition):
            return _collected((a, ufl.conditional(test, b, zero_like(b))) for test, a, b in terms)
        if _is_time_factor(ufl.conditional(condition, 1, 0)):
            return _collected((ufl.conditional(test, a, 0), b) for test, a, b in terms)
        raise _NotSeparable

    def _power(self, base: Any, exponent: Any) -> Products:
        if not isinstance(exponent, nodes.RealValue) or float(exponent) not in range(1, 5):
            raise _NotSeparable
        return functools.reduce(_multiplied, [self.split(base)] * int(float(exponent)))

    def _function_of_sum(self, node: Any) -> Products:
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
        return _collected([(ufl.cos(time), first), (ufl.sin(time), second)])
