"""Evaluates an expression in Lagrange functions and their derivatives anywhere, with no form to compile."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import ufl
import ufl.classes as nodes
from dolfinx import fem
from ufl.algorithms import expand_derivatives

from ..arrays import Array, Indices
from ..formulas.evaluation import evaluate, scalar
from ..spatial.cells import is_affine
from ..spatial.places import Places


class _FunctionPart(NamedTuple):
    """A scalar part of a function, or its derivative along some axes."""

    function: fem.Function
    element: Any
    dofs: Indices
    axes: tuple[int, ...]


class PointExpression:
    """Scalar UFL in the position, and in functions that are scalar or have scalar sub-spaces.

    Attributes:
        degree: Its degree as a polynomial in each cell, or None if it is none.
        element_degree: The highest degree of a function in it.
        has_position: Whether it holds x, y or z.
    """

    def __init__(self, mesh: Any, expression: Any) -> None:
        self._expression, self._position = scalar(expand_derivatives(expression)), ufl.SpatialCoordinate(mesh)
        self._parts: dict[Any, _FunctionPart] = {}
        self._degrees: dict[Any, float] = {}
        self.has_position = False
        degree = self._degree(self._expression)
        self.degree = int(degree) if np.isfinite(degree) and is_affine(mesh) else None
        self.element_degree = max((each.element.degree for each in self._parts.values()), default=1)

    def __call__(self, places: Places, known: Mapping[Any, Any]) -> Array:
        """`known` gives values to constants in it. Each function is read as it is now."""
        values = {**known, self._position: places.position} if self.has_position else dict(known)
        for node, (function, element, dofs, axes) in self._parts.items():
            values[node] = places.derivative(element, function.x.array[dofs[places.cells]], axes)
        return np.broadcast_to(evaluate(self._expression, values), places.shape)

    def _degree(self, node: Any) -> float:
        """On the way, this finds what has to be read."""
        if node not in self._degrees:
            self._degrees[node] = self._new_degree(node)
        return self._degrees[node]

    def _new_degree(self, node: Any) -> float:
        if (part := _function_part(node)) is not None:
            self._parts[node] = part
            return max(part.element.degree - len(part.axes), 0)
        if node == self._position:
            self.has_position = True
            return 1
        degrees = [*map(self._degree, node.ufl_operands)]
        if isinstance(node, nodes.Sum | nodes.Indexed):
            return max(degrees)
        if isinstance(node, nodes.Product) or (isinstance(node, nodes.Division) and not degrees[1]):
            return sum(degrees)
        if isinstance(node, nodes.Power) and isinstance(node.ufl_operands[1], nodes.IntValue):
            exponent = int(node.ufl_operands[1])
            return degrees[0] * exponent if exponent > 0 else np.inf
        return np.inf if any(degrees) else 0


def _function_part(node: Any) -> _FunctionPart | None:
    inner, indices = node.ufl_operands if isinstance(node, nodes.Indexed) else (node, ())
    while isinstance(inner, nodes.Grad):
        (inner,) = inner.ufl_operands
    if not isinstance(inner, fem.Function):
        return None
    V, axes = inner.function_space, tuple(map(int, indices))
    if inner.ufl_shape:
        V, axes = V.sub(axes[0]), axes[1:]
    return _FunctionPart(inner, V.element.basix_element, V.dofmap.list, axes)
