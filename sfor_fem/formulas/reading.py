"""Reads UFL into a graph."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import ufl.classes as nodes
from dolfinx import fem
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.algorithms.apply_derivatives import apply_derivatives
from ufl.corealg.traversal import unique_pre_traversal

from .evaluation import NotEvaluable, is_leaf
from .functions import called_in
from .graph import Formula, Graph
from .indexing import INDEX_NOTATION, addends
from .numeric import NumericFunction

# From something that is no arithmetic, and one of its components, to the formula that stands for it.
LeafMaker = Callable[[Any, tuple[int, ...]], Formula]

_COMPOSED: dict[type, Callable[..., Formula]] = {
    nodes.Division: Graph.quotient,
    nodes.Power: Graph.raised,
    nodes.GT: Graph.greater,
    nodes.LT: lambda g, a, b: g.greater(b, a),
    nodes.GE: lambda g, a, b: g.negation(g.greater(b, a)),
    nodes.LE: lambda g, a, b: g.negation(g.greater(a, b)),
    nodes.EQ: lambda g, a, b: g.where(g.greater(a, b), g.number(0), g.negation(g.greater(b, a))),
    nodes.NE: lambda g, a, b: g.where(g.greater(a, b), g.number(1), g.greater(b, a)),
    nodes.AndCondition: lambda g, a, b: g.where(a, b, g.number(0)),
    nodes.OrCondition: lambda g, a, b: g.where(a, g.number(1), b),
    nodes.NotCondition: Graph.negation,
    nodes.Conditional: Graph.where,
}
_TRANSPARENT = (nodes.Variable, nodes.Conj, nodes.Real, nodes.Restricted)


class FormulaReader:
    """`Constant`s count with their present values, unless they are `given`.

    Args:
        graph: Where the formulas are built.
        leaf: Stands in for coordinates, `Function`s, their derivatives and the like. It may raise
            `NotEvaluable`.
        given: The formulas for some scalar nodes, such as the time.
    """

    def __init__(self, graph: Graph, leaf: LeafMaker, given: Mapping[Any, Formula]) -> None:
        self._graph, self._leaf, self._given = graph, leaf, given
        self._entry = functools.cache(self._read)

    def entries(self, expression: Any) -> list[Formula]:
        """A formula for each entry of an expression of any shape."""
        if any(map(_needs_lowering, unique_pre_traversal(expression))):
            expression = apply_derivatives(apply_algebra_lowering(expression))
        with np.errstate(all="ignore"):
            if isinstance(expression, nodes.Condition):
                return [self._entry(expression, (), ())]
            return [
                self._entry(expression, component, tuple(zip(expression.ufl_free_indices, at, strict=True)))
                for component in np.ndindex(expression.ufl_shape)
                for at in np.ndindex(expression.ufl_index_dimensions)
            ]

    def _read(self, node: Any, component: tuple[int, ...], indices: tuple[Any, ...]) -> Formula:
        """One entry of a node, where `indices` pairs the count of each free index with its value."""
        graph, operands = self._graph, node.ufl_operands

        def entries(parts: Any) -> list[Formula]:
            return [self._entry(part, component if _has_shape(part) else (), indices) for part in parts]

        if not operands:
            return self._terminal(node, component)
        if isinstance(node, nodes.Sum):
            return graph.sum(entries(flattened(node)))
        if isinstance(node, nodes.Product):
            return graph.product(entries(flattened(node)))
        if isinstance(node, _TRANSPARENT):
            return self._entry(operands[0], component, indices)
        if isinstance(node, INDEX_NOTATION):
            terms = addends(node, component, dict(indices))
            found = [self._entry(operand, entry, tuple(values.items())) for operand, entry, values in terms]
            return graph.sum(found) if isinstance(node, nodes.IndexSum) else found[0]
        if type(node) in _COMPOSED:
            return _COMPOSED[type(node)](graph, *entries(operands))
        if call := called_in(node):
            return self._called(call[0], entries(call[1]))
        if node.ufl_free_indices:
            raise NotEvaluable(type(node).__name__)
        return self._leaf(node, component)

    def _terminal(self, node: Any, component: tuple[int, ...]) -> Formula:
        if node in self._given:
            return self._given[node]
        if isinstance(node, nodes.Zero):
            return self._graph.number(0)
        if isinstance(node, nodes.RealValue):
            return self._graph.number(float(node))
        if isinstance(node, nodes.Identity | nodes.PermutationSymbol):
            return self._graph.number(float(node[component]))
        if isinstance(node, fem.Constant):
            return self._graph.number(node.value[component])
        return self._leaf(node, component)

    def _called(self, function: NumericFunction, inputs: list[Formula]) -> Formula:
        if function.composed is not None:
            return function.composed(self._graph, *inputs)
        parameters, operands = inputs[: function.parameters], inputs[function.parameters :]
        if not all(parameter.is_number for parameter in parameters):
            return self._graph.apply(function.with_varying_parameters, *inputs)
        return self._graph.apply(function, *operands, parameters=[p.parameters[0] for p in parameters])


def flattened(node: Any) -> list[Any]:
    """The terms of nested sums, or the factors of nested products."""
    found, pending = [], [node]
    while pending:
        item = pending.pop()
        if type(item) is type(node):
            pending += item.ufl_operands
        else:
            found.append(item)
    return found


def _needs_lowering(node: Any) -> bool:
    if isinstance(node, nodes.Grad):
        return not is_leaf(node) or not isinstance(terminal_of(node), nodes.FormArgument)
    return isinstance(node, nodes.CompoundTensorOperator | nodes.Derivative) and not is_leaf(node)


def _has_shape(node: Any) -> bool:
    return not isinstance(node, nodes.Condition) and bool(node.ufl_shape)


def terminal_of(node: Any) -> Any:
    """What a leaf is a derivative or a component of."""
    while node.ufl_operands:
        node = node.ufl_operands[0]
    return node
