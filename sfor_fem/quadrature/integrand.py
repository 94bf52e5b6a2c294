"""The integrand of a linear form as scalar factors, each of which multiplies a reference basis function."""

import functools
from typing import Any

import numpy as np
import ufl.classes as nodes
from ufl.algorithms import expand_derivatives
from ufl.algorithms.apply_derivatives import apply_derivatives
from ufl.algorithms.apply_function_pullbacks import apply_function_pullbacks
from ufl.algorithms.apply_geometry_lowering import apply_geometry_lowering

from ..formulas.evaluation import NotEvaluable, is_leaf
from ..formulas.graph import Formula, Graph, ordered
from ..formulas.operations import ADD, MULTIPLY, SCALE, WHERE
from ..formulas.reading import FormulaReader
from .basis_parts import BasisPart, basis_part

# What UFL makes normals and the sizes of cells from.
_SHAPES = (nodes.ReferenceNormal, nodes.ReferenceCellVolume, nodes.CellVertices, nodes.CellEdgeVectors)


class Integrand:
    """Raises `NotEvaluable` for what only a compiled form can do.

    Attributes:
        terms: Each part of the test function, and its factor.
        parts: What the leaves of the factors stand for, where they have a basis.
        shapes: For each component of a normal, a vertex or the like, its class and its index.
        varying: The nodes that vary within a cell, each after its operands and its switch.
        switches: For each node with a jump or a kink, the formula whose value decides where that lies.
        curves: The nodes that are no polynomials even between their jumps.
        degree: The total degree of the whole, if those nodes count as constants.
    """

    def __init__(self, expression: Any, domain: Any, time: Any) -> None:
        self._domain, self._time, self._graph = domain, time, Graph()
        self._parts: dict[Formula, BasisPart] = {}
        self._shapes: dict[Formula, tuple[type, tuple[int, ...]]] = {}
        reader = FormulaReader(self._graph, self._leaf, {time: self._graph.variable()})
        (root,) = reader.entries(_lowered(expression))
        factors = self._factors(root)
        self.terms = [(self._parts[test], factor) for test, factor in factors.items()]
        used = ordered(*factors.values())
        self.parts = {node: self._parts[node] for node in used if node in self._parts}
        self.shapes = {node: self._shapes[node] for node in used if node in self._shapes}
        self.varying: dict[Formula, None] = {}
        self.switches: dict[Formula, Formula] = {}
        self.curves: set[Formula] = set()
        self._degrees: dict[Formula, int] = {}
        self._quadratic: set[Formula] = set()
        self._visit(used)
        self.degree = max((test.degree + self._degrees[factor] for test, factor in self.terms), default=0)

    @property
    def present_time(self) -> dict[Formula, Any]:
        return {self._graph.variable(): np.float64(self._time.value)}

    @functools.cached_property
    def axes(self) -> list[int]:
        """The axes of space along which the factors change."""
        parts = [part for part in self.parts.values() if part.degree]
        if all(part.is_position for part in parts):
            return sorted({part.axis for part in parts})
        return list(range(self._domain.geometric_dimension))

    def is_quadratic(self, node: Formula) -> bool:
        """Whether a node or a switch is a polynomial of degree 2 at most."""
        return node in self._quadratic

    def _leaf(self, tensor: Any, component: tuple[int, ...]) -> Formula:
        node = self._graph.place((tensor, component))
        if isinstance(tensor, _SHAPES):
            self._shapes[node] = type(tensor), component
        elif is_leaf(tensor):
            self._parts[node] = basis_part(tensor, component, self._domain)
        else:
            raise NotEvaluable(type(tensor).__name__)
        return node

    def _factors(self, root: Formula) -> dict[Formula, Formula]:
        """The factor of each part of the test function."""
        graph, known = self._graph, dict[Formula, dict[Formula, Formula]]()
        zero = graph.number(0)
        for node in root.nodes:
            if node in self._parts and isinstance(self._parts[node].terminal, nodes.Argument):
                known[node] = {node: graph.number(1)}
            elif tests := dict.fromkeys(test for part in node.operands for test in known.get(part, ())):
                known[node] = {}
                for test in tests:
                    operands = [known[a].get(test, zero) if a in known else a for a in node.operands]
                    known[node][test] = _rebuilt(graph, node, operands)
        return known.get(root, {})

    def _visit(self, nodes: list[Formula]) -> None:
        for node in nodes:
            if node in self._degrees:
                continue
            degree = self._parts[node].degree if node in self._parts else 0
            if any(operand in self.varying for operand in node.operands):
                degree = self._visit_varying(node)
            elif degree:
                self.varying[node] = None
            self._degrees[node] = degree
            is_plain = node not in self.curves and node not in self.switches and degree <= 2
            if node not in self.varying or (is_plain and self._quadratic.issuperset(node.operands)):
                self._quadratic.add(node)

    def _visit_varying(self, node: Formula) -> int:
        if node.has_breaks:
            switch = self._graph.level(node)
            self._visit(switch.nodes)
            if switch in self.varying:
                self.switches[node] = switch
        self.varying[node] = None
        if node.is_curve:
            self.curves.add(node)
        return node.degree([self._degrees[operand] for operand in node.operands]) or 0


def _lowered(expression: Any) -> Any:
    """In the reference cell's coordinates."""
    lowered = apply_function_pullbacks(expand_derivatives(expression))
    # Derivatives bring in geometry, and the geometry of curved cells brings in derivatives.
    for _ in range(2):
        lowered = apply_derivatives(apply_geometry_lowering(lowered))
    return lowered


def _rebuilt(graph: Graph, node: Formula, operands: list[Formula]) -> Formula:
    """A node that is linear in the test function, with other operands."""
    if node.operation is ADD:
        return graph.sum(operands)
    if node.operation in (SCALE, MULTIPLY):
        return graph.product([*map(graph.number, node.parameters), *operands])
    if node.operation is WHERE:
        return graph.where(*operands)
    raise NotEvaluable("a form that is not linear")
