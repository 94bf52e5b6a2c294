"""Evaluates scalar UFL expressions with NumPy, over many times or points at once.

Nothing is simplified or reordered, so the values are those of a compiled form.
"""

import functools
import operator
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import ufl
import ufl.classes as nodes

from .functions import called_in
from .indexing import INDEX_NOTATION, addends

_ARITHMETIC: dict[type, Callable[..., Any]] = {
    nodes.Sum: operator.add,
    nodes.Product: operator.mul,
    nodes.Division: np.divide,
    nodes.Power: np.power,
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
        return _Evaluator(values)[expression]


class _Evaluator(dict[Any, Any]):
    """Computes the value of any node that is looked up."""

    def __missing__(self, node: Any) -> Any:
        value = self[node] = self._compute(node)
        return value

    def _compute(self, node: Any) -> Any:
        if operation := _ARITHMETIC.get(type(node)):
            return operation(*map(self.__getitem__, node.ufl_operands))
        if call := called_in(node):
            return call[0].values(*map(self.__getitem__, call[1]))
        if isinstance(node, nodes.Constant):
            return node.value
        if node.ufl_shape or node.ufl_free_indices:
            raise NotEvaluable(type(node).__name__)
        if isinstance(node, nodes.Zero | nodes.RealValue):
            return np.float64(float(node))
        if isinstance(node, nodes.Indexed) and is_leaf(node.ufl_operands[0]):
            tensor, index = node.ufl_operands
            if not isinstance(tensor, nodes.ConstantValue):
                return self[tensor][tuple(map(int, index))]
        if isinstance(node, nodes.Indexed | nodes.IndexSum | nodes.Variable):
            return self[scalar(node)]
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
        if type(node) not in _ARITHMETIC and not called_in(node):
            raise NotEvaluable(type(node).__name__)
        parts = [within(part, component if part.ufl_shape else (), indices) for part in operands]
        return magnitude(*parts) if isinstance(node, nodes.Abs) else node._ufl_expr_reconstruct_(*parts)

    if expression.ufl_free_indices:
        raise NotEvaluable("a free index")
    return ufl.as_ufl(visit(expression, component, ()))


def magnitude(expression: Any) -> Any:
    """UFL turns abs(abs(x)) into a node that holds itself, on which every traversal hangs."""
    return expression if isinstance(expression, nodes.Abs) else abs(expression)
