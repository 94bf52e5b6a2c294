"""Evaluates scalar UFL expressions with NumPy, over many times or points at once."""

import functools
import operator
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import scipy.special
import ufl
import ufl.classes as nodes

from ..model.indexing import INDEX_NOTATION, addends
from .numeric import NumericCall

_OPERATIONS: dict[type, Callable[..., Any]] = {
    nodes.Sum: operator.add,
    nodes.Product: operator.mul,
    nodes.Division: np.divide,
    nodes.Power: np.power,
    nodes.Abs: np.abs,
    nodes.Sqrt: np.sqrt,
    nodes.Exp: np.exp,
    nodes.Ln: np.log,
    nodes.Sin: np.sin,
    nodes.Cos: np.cos,
    nodes.Tan: np.tan,
    nodes.Sinh: np.sinh,
    nodes.Cosh: np.cosh,
    nodes.Tanh: np.tanh,
    nodes.Asin: np.arcsin,
    nodes.Acos: np.arccos,
    nodes.Atan: np.arctan,
    nodes.Atan2: np.arctan2,
    nodes.Erf: scipy.special.erf,
    nodes.BesselJ: scipy.special.jv,
    nodes.BesselY: scipy.special.yv,
    nodes.BesselI: scipy.special.iv,
    nodes.BesselK: scipy.special.kv,
    nodes.MinValue: np.fmin,
    nodes.MaxValue: np.fmax,
    nodes.Conditional: np.where,
    nodes.LT: operator.lt,
    nodes.LE: operator.le,
    nodes.GT: operator.gt,
    nodes.GE: operator.ge,
    nodes.EQ: operator.eq,
    nodes.NE: operator.ne,
    nodes.AndCondition: np.logical_and,
    nodes.OrCondition: np.logical_or,
    nodes.NotCondition: np.logical_not,
    nodes.Conj: lambda value: value,
    nodes.Real: lambda value: value,
}


class NotEvaluable(Exception):
    """The expression holds something that only a compiled form can evaluate."""


def evaluate(expression: Any, values: Mapping[Any, Any]) -> Any:
    """The value of `expression`, where `values` replaces some of its nodes by arrays, components first."""
    with np.errstate(all="ignore"):
        return Evaluator(values)(expression)


class Evaluator:
    """Evaluates several expressions, and the parts that they share once."""

    def __init__(self, values: Mapping[Any, Any]) -> None:
        self._given, self._known = values, dict(values)

    def replacing(self, node: Any, value: Any) -> "Evaluator":
        return Evaluator({**self._given, node: value})

    def __call__(self, node: Any) -> Any:
        value = self._known.get(node)
        if value is None:
            value = self._known[node] = self._compute(node)
        return value

    def _compute(self, node: Any) -> Any:
        if operation := _OPERATIONS.get(type(node)):
            return operation(*map(self, node.ufl_operands))
        if isinstance(node, NumericCall):
            return node.function.values(*map(self, node.inputs))
        if isinstance(node, nodes.Constant):
            return node.value
        if node.ufl_shape or node.ufl_free_indices:
            raise NotEvaluable(type(node).__name__)
        if isinstance(node, nodes.Zero | nodes.RealValue):
            return np.float64(float(node))
        if isinstance(node, nodes.Indexed) and is_leaf(node.ufl_operands[0]):
            tensor, index = node.ufl_operands
            if not isinstance(tensor, nodes.ConstantValue):
                return self(tensor)[tuple(map(int, index))]
        if isinstance(node, nodes.Indexed | nodes.IndexSum | nodes.Variable):
            return self(scalar(node))
        raise NotEvaluable(type(node).__name__)


def is_leaf(node: Any) -> bool:
    """Whether a node is a terminal, or a derivative or reference value of one."""
    while isinstance(node, nodes.Grad | nodes.ReferenceGrad | nodes.ReferenceValue):
        (node,) = node.ufl_operands
    return node._ufl_is_terminal_


def scalar(expression: Any, component: tuple[int, ...] = ()) -> Any:
    """One component of an expression, written without index notation. Only leaves are still indexed."""

    def within(node: Any, component: tuple[int, ...], indices: Mapping[int, int]) -> Any:
        return visit(node, component, tuple(indices[count] for count in node.ufl_free_indices))

    @functools.cache
    def visit(node: Any, component: tuple[int, ...], free_values: tuple[int, ...]) -> Any:
        operands, indices = node.ufl_operands, dict(zip(node.ufl_free_indices, free_values, strict=True))
        if isinstance(node, nodes.Zero):
            return nodes.Zero()
        if isinstance(node, nodes.Identity | nodes.PermutationSymbol):
            return node[component]
        if is_leaf(node):
            return node[component] if component else node
        if isinstance(node, INDEX_NOTATION):
            terms = (within(*entry) for entry in addends(node, component, indices))
            return functools.reduce(operator.add, terms)
        if isinstance(node, nodes.Variable | nodes.Conj | nodes.Real):
            return within(operands[0], component, indices)
        if type(node) not in _OPERATIONS and not isinstance(node, NumericCall):
            raise NotEvaluable(type(node).__name__)
        parts = [within(part, component if part.ufl_shape else (), indices) for part in operands]
        return magnitude(*parts) if isinstance(node, nodes.Abs) else node._ufl_expr_reconstruct_(*parts)

    if expression.ufl_free_indices:
        raise NotEvaluable("a free index")
    return ufl.as_ufl(visit(expression, component, ()))


def magnitude(expression: Any) -> Any:
    """UFL turns abs(abs(x)) into a node that holds itself, on which every traversal hangs."""
    return expression if isinstance(expression, nodes.Abs) else abs(expression)
