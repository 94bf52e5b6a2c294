"""The integrand of a linear form as scalar factors, each of which multiplies a reference basis function."""

import functools
import operator
from collections.abc import Sequence
from typing import Any

import ufl
import ufl.classes as nodes
from dolfinx import fem
from ufl.algorithms import expand_derivatives
from ufl.algorithms.apply_derivatives import apply_derivatives
from ufl.algorithms.apply_function_pullbacks import apply_function_pullbacks
from ufl.algorithms.apply_geometry_lowering import apply_geometry_lowering

from ..formulas.evaluation import NotEvaluable, is_leaf, scalar
from ..formulas.numeric import NumericCall
from .leaves import Leaf, leaf_of, terminal_of

# Higher powers vary like exponentials, and are treated as such.
_HIGHEST_POLYNOMIAL_POWER = 8
# What UFL makes normals and the sizes of cells from.
_SHAPES = (nodes.ReferenceNormal, nodes.ReferenceCellVolume, nodes.CellVertices, nodes.CellEdgeVectors)
_KINKS = (nodes.Abs, nodes.MinValue, nodes.MaxValue)
_INEQUALITIES = (nodes.LT, nodes.LE, nodes.GT, nodes.GE)


class Integrand:
    """Raises `NotEvaluable` for what only a compiled form can do.

    Attributes:
        terms: Each part of the test function, and its factor.
        leaves: What the nodes at the bottom of the factors stand for.
        shapes: For each component of a normal, a vertex or the like, its class and its index.
        uniform: The nodes that are the same all over the mesh.
        varying: The nodes that vary within a cell, each after its operands.
        switches: For each node with a jump or a kink, the expression whose value decides where that lies.
        curved: The nodes that are no polynomials even between their jumps.
        degree: The total degree of the whole, if those nodes count as constants.
    """

    def __init__(self, expression: Any, domain: Any) -> None:
        self._domain = domain
        lowered = apply_function_pullbacks(expand_derivatives(expression))
        # Derivatives bring in geometry, and the geometry of curved cells brings in derivatives.
        for _ in range(2):
            lowered = apply_derivatives(apply_geometry_lowering(lowered))
        factors = _factors(scalar(lowered), {})
        self.terms = [(leaf_of(test, domain), factor) for test, factor in factors.items()]
        self.leaves: dict[Any, Leaf] = {}
        self.shapes: dict[Any, tuple[type, tuple[int, ...]]] = {}
        self.uniform: set[Any] = set()
        self.varying: dict[Any, None] = {}
        self.switches: dict[Any, Any] = {}
        self.curved: set[Any] = set()
        self._degrees: dict[Any, int] = {}
        self._quadratic: set[Any] = set()
        self.degree = max((test.degree + self._visit(factor) for test, factor in self.terms), default=0)

    @functools.cached_property
    def axes(self) -> list[int]:
        """The axes of space along which the factors change."""
        leaves = [leaf for leaf in self.leaves.values() if leaf.degree]
        if all(leaf.is_position for leaf in leaves):
            return sorted({leaf.dofs.start for leaf in leaves})
        return list(range(self._domain.geometric_dimension))

    def is_quadratic(self, node: Any) -> bool:
        """Whether a node or a switch is a polynomial of degree 2 at most."""
        return node in self._quadratic

    def _visit(self, node: Any) -> int:
        if node not in self._degrees:
            self._degrees[node] = (self._visit_leaf if _is_scalar_leaf(node) else self._visit_operator)(node)
            is_smooth = _is_scalar_leaf(node) or (
                not (node in self.curved or node in self.switches or isinstance(node, nodes.Condition))
                and self._quadratic.issuperset(inputs(node))
            )
            if node not in self.varying or (is_smooth and self._degrees[node] <= 2):
                self._quadratic.add(node)
        return self._degrees[node]

    def _visit_leaf(self, node: Any) -> int:
        terminal = terminal_of(node)
        if isinstance(terminal, _SHAPES):
            self.shapes[node] = (
                type(terminal),
                () if node is terminal else tuple(map(int, node.ufl_operands[1])),
            )
        elif isinstance(terminal, fem.Constant | nodes.RealValue | nodes.Zero):
            self.uniform.add(node)
        else:
            leaf = self.leaves[node] = leaf_of(node, self._domain)
            if leaf.degree:
                self.varying[node] = None
            return leaf.degree
        return 0

    def _visit_operator(self, node: Any) -> int:
        operands = inputs(node)
        degrees = [self._visit(operand) for operand in operands]
        varies = [operand in self.varying for operand in operands]
        if self.uniform.issuperset(operands):
            self.uniform.add(node)
        if not any(varies):
            return 0
        self.varying[node] = None
        deciding = switch_operands(node, operands)
        if any(operand in self.varying for operand in deciding):
            self.switches[node] = functools.reduce(operator.sub, deciding)
            if self._quadratic.issuperset(deciding):
                self._quadratic.add(self.switches[node])
        if isinstance(node, nodes.Product):
            return sum(degrees)
        if is_stair(node):
            return 0
        if isinstance(node, (nodes.Sum, nodes.Conditional, *_KINKS)):
            return max(degrees)
        if isinstance(node, nodes.Power) and _is_small_whole_number(operands[1]):
            return degrees[0] * int(operands[1])
        if not isinstance(node, nodes.Division) or varies[1]:
            self.curved.add(node)
        return degrees[0] if isinstance(node, nodes.Division) else 0


def inputs(node: Any) -> tuple[Any, ...]:
    return node.inputs if isinstance(node, NumericCall) else node.ufl_operands


def arguments(node: Any) -> tuple[Any, ...]:
    """The inputs that decide how steep a node is: of a quotient, only the denominator."""
    return inputs(node)[1:] if isinstance(node, nodes.Division) else inputs(node)


def has_breaks(node: Any) -> bool:
    return isinstance(node, NumericCall) and node.function.next_break is not None


def switch_operands(node: Any, operands: Sequence[Any]) -> Sequence[Any]:
    """The operand whose value decides where a node jumps or kinks, or the two whose difference does."""
    if isinstance(node, NumericCall):
        return operands[-1:] if has_breaks(node) else ()
    if isinstance(node, nodes.Atan2):
        return operands[:1]
    return operands if isinstance(node, _INEQUALITIES + _KINKS) else ()


def is_stair(node: Any) -> bool:
    """Whether it is constant between its jumps."""
    return isinstance(node, nodes.Condition) or (has_breaks(node) and node.function.derivative is None)


def _is_small_whole_number(node: Any) -> bool:
    return isinstance(node, nodes.RealValue) and float(node) in range(_HIGHEST_POLYNOMIAL_POWER + 1)


def _is_scalar_leaf(node: Any) -> bool:
    return isinstance(node, nodes.Indexed) or is_leaf(node)


def _factors(node: Any, known: dict[Any, dict[Any, Any]]) -> dict[Any, Any]:
    """The factor of each part of the test function that a node holds."""
    if _is_scalar_leaf(node):
        return {node: ufl.as_ufl(1)} if isinstance(terminal_of(node), nodes.Argument) else {}
    if node not in known:
        operands = node.ufl_operands
        parts = [_factors(operand, known) for operand in operands]
        tests = dict.fromkeys(test for part in parts for test in part)
        if tests and not isinstance(node, nodes.Sum | nodes.Product | nodes.Division | nodes.Conditional):
            raise NotEvaluable("a form that is not linear")
        known[node] = {
            test: node._ufl_expr_reconstruct_(
                *(
                    part.get(test, nodes.Zero()) if part else operand
                    for operand, part in zip(operands, parts, strict=True)
                )
            )
            for test in tests
        }
    return known[node]
