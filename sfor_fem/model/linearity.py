"""Multiplies expressions out, as far as they are linear in the parts that matter to the caller."""

import functools
from collections import defaultdict
from collections.abc import Collection, Iterable
from typing import Any

import ufl
import ufl.classes as nodes
from ufl.algorithms.map_integrands import map_integrands

FREE, NONLINEAR = "free", "nonlinear"
# The summands of an expression, each under a label that says how it depends on what matters.
Shares = dict[Any, Any]

_LINEAR_IN_FIRST_OPERAND = (
    nodes.Indexed,
    nodes.IndexSum,
    nodes.ComponentTensor,
    nodes.Conj,
    nodes.Real,
    nodes.Restricted,
    nodes.CellAvg,
    nodes.FacetAvg,
    nodes.Grad,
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
BILINEAR = (nodes.Product, nodes.Inner, nodes.Dot, nodes.Outer, nodes.Cross)


class Splitter:
    """Splits an expression by these variables: into what is FREE of them, linear in each, and NONLINEAR.

    A subclass may have other labels, and may see further into what is not linear.
    """

    free_label: Any = FREE

    def __init__(self, variables: Collection[Any]) -> None:
        self._variables = set(variables)
        self.split = functools.cache(self._split)
        self.is_free = functools.cache(self._is_free)

    def whole(self, node: Any) -> Shares | None:
        """The shares of a node that is not to be taken apart."""
        return {node: node} if node in self._variables else None

    def nonlinear(self, node: Any) -> Shares:
        """The shares of a node that is not linear in the operands that hold a variable."""
        return {NONLINEAR: node}

    def collected(self, pairs: Iterable[tuple[Any, Any]]) -> Shares:
        """The parts, added up by their labels, without those that are 0."""
        shares: Shares = {}
        for label, part in pairs:
            if not isinstance(part, nodes.Zero):
                shares[label] = shares[label] + part if label in shares else part
        return shares

    def _is_free(self, node: Any) -> bool:
        return node not in self._variables and all(map(self.is_free, node.ufl_operands))

    def _split(self, node: Any) -> Shares:
        if self.is_free(node):
            return self.collected([(self.free_label, node)])
        if (shares := self.whole(node)) is not None:
            return shares
        operands = node.ufl_operands
        if isinstance(node, nodes.Variable):
            return self.split(operands[0])
        if isinstance(node, nodes.Sum):
            return self.collected(pair for operand in operands for pair in self.split(operand).items())
        if not (places := self._linear_operands(node)):
            return self.nonlinear(node)

        def share(label: Any) -> Any:
            parts = list(operands)
            for place in places:
                parts[place] = self.split(operands[place]).get(label, zero_like(operands[place]))
            return node._ufl_expr_reconstruct_(*parts)

        labels = dict.fromkeys(label for place in places for label in self.split(operands[place]))
        return self.collected((label, share(label)) for label in labels)

    def _linear_operands(self, node: Any) -> list[int]:
        """The places of the operands in which a node is linear, all together."""
        operands = node.ufl_operands
        if isinstance(node, _LINEAR_IN_FIRST_OPERAND):
            return [0]
        if isinstance(node, (*BILINEAR, nodes.Division)) and self.is_free(operands[1]):
            return [0]
        if isinstance(node, BILINEAR) and self.is_free(operands[0]):
            return [1]
        if isinstance(node, nodes.Conditional) and self.is_free(operands[0]):
            return [1, 2]
        if isinstance(node, nodes.ListTensor):
            return list(range(len(operands)))
        return []


def split_form(form: ufl.Form, unknowns: Collection[Any]) -> dict[Any, ufl.Form]:
    """The form's derivatives must have been expanded. A share that is missing is an empty form."""
    splitter, integrals = Splitter(unknowns), defaultdict(list)
    for integral in form.integrals():
        for kind, integrand in splitter.split(integral.integrand()).items():
            integrals[kind].append(integral.reconstruct(integrand=integrand))
    return {kind: ufl.Form(integrals[kind]) for kind in (FREE, NONLINEAR, *unknowns)}


def is_linear(expression: Any, unknown: Any) -> bool:
    """The expression's derivatives must have been expanded."""
    return Splitter([unknown]).split(expression).keys() <= {unknown}


def zero_like(node: Any) -> Any:
    return nodes.Zero(node.ufl_shape, node.ufl_free_indices, node.ufl_index_dimensions)


def rewritten_form(form: ufl.Form, mapping: dict[Any, Any]) -> ufl.Form:
    return map_integrands(lambda integrand: rewritten(integrand, mapping), form)


def rewritten(expression: Any, mapping: dict[Any, Any], *, keep_variables: bool = True) -> Any:
    """With these nodes replaced. Unlike `ufl.replace`, it leaves derivatives as they are."""

    @functools.cache
    def visit(node: Any) -> Any:
        if node in mapping:
            return mapping[node]
        if isinstance(node, nodes.Variable) and not keep_variables:
            return visit(node.expression())
        operands = tuple(map(visit, node.ufl_operands))
        if all(new is old for new, old in zip(operands, node.ufl_operands, strict=True)):
            return node
        return node._ufl_expr_reconstruct_(*operands)

    return visit(expression)
