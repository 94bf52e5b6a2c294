"""Finds the data that move within UFL expressions, and rewrites them as scalar formulas."""

import functools
import math
from collections.abc import Callable, Collection, Iterator
from typing import Any

from mpi4py import MPI

import basix
import numpy as np
import ufl.classes as nodes
from dolfinx import fem
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.algorithms.apply_derivatives import apply_derivatives
from ufl.corealg.traversal import unique_post_traversal, unique_pre_traversal

from ..arrays import Array
from ..formulas import special
from ..formulas.clock import Clock
from ..formulas.numeric import NumericCall
from ..model.indexing import INDEX_NOTATION, addends
from .formula import Formula, Node, ordered
from .intervals import UFL_OPERATIONS, Call

_COMPOSED: dict[type, Callable[..., Node]] = {
    nodes.Division: Formula.quotient,
    nodes.Power: Formula.power,
    nodes.Cos: Formula.cosine,
    nodes.Sqrt: lambda f, a: f.power(a, f.number(0.5)),
    nodes.Tan: lambda f, a: f.quotient(f.apply("sin", a), f.cosine(a)),
    nodes.Acos: lambda f, a: f.difference(f.number(math.pi / 2), f.apply("asin", a)),
    nodes.Atan2: lambda f, y, x: _angle(f, y, x),
    nodes.GT: Formula.greater,
    nodes.LT: lambda f, a, b: f.greater(b, a),
    nodes.GE: lambda f, a, b: f.negation(f.greater(b, a)),
    nodes.LE: lambda f, a, b: f.negation(f.greater(a, b)),
    nodes.EQ: lambda f, a, b: f.where(f.greater(a, b), f.number(0), f.negation(f.greater(b, a))),
    nodes.NE: lambda f, a, b: f.where(f.greater(a, b), f.number(1), f.greater(b, a)),
    nodes.AndCondition: lambda f, a, b: f.where(a, b, f.number(0)),
    nodes.OrCondition: lambda f, a, b: f.where(a, f.number(1), b),
    nodes.NotCondition: Formula.negation,
}
_TRANSPARENT = (nodes.Variable, nodes.Conj, nodes.Real, nodes.Restricted)
# These make a wave or a pulse of their operand, even if the unknown shifts it.
_SHAPING = (nodes.Sin, nodes.Cos, nodes.Exp, nodes.Tanh, nodes.Erf)


class NoBounds(Exception):
    """Time enters a function that has no interval form."""


def moving_parts(expression: Any, clock: Clock, unknowns: Collection[Any]) -> Iterator[Any]:
    """The largest parts that depend on the time `Constant`, and on nothing whose values are not known."""
    moving, unknown = set(), set()
    for node in unique_post_traversal(expression):
        if node is clock.constant or any(operand in moving for operand in node.ufl_operands):
            moving.add(node)
        if node._ufl_is_terminal_:
            if isinstance(node, nodes.Argument) or node in clock.sampled or any(node is u for u in unknowns):
                unknown.add(node)
        elif any(operand in unknown for operand in node.ufl_operands):
            unknown.add(node)
    pending, seen = [expression], set()
    while pending:
        node = pending.pop()
        if node not in moving or node in seen:
            continue
        seen.add(node)
        if node not in unknown:
            yield node
        elif isinstance(node, nodes.Product):
            # One factor may switch another off, so they are examined together.
            factors = _flattened(node)
            known = [a for a in factors if a in moving and a not in unknown and not a.ufl_free_indices]
            pending += [a for a in factors if not any(a is b for b in known)]
            if known:
                yield functools.reduce(nodes.Product, known)
        else:
            pending += node.ufl_operands
            if isinstance(node, _SHAPING) and isinstance(node.ufl_operands[0], nodes.Sum):
                known = [a for a in _flattened(node.ufl_operands[0]) if a in moving and a not in unknown]
                if known:
                    yield type(node)(sum(known))


def extremes(comm: MPI.Comm, rows: Array) -> tuple[Array, Array]:
    """The lowest and the highest entry of each column, over all ranks."""
    both = np.array([[c.min(initial=np.inf), -c.max(initial=-np.inf)] for c in rows.T], dtype=float)
    if comm.size > 1:
        comm.Allreduce(MPI.IN_PLACE, both, MPI.MIN)
    return both[:, 0], -both[:, 1]


class Translator:
    """From UFL to nodes of one `Formula`. Constants and Functions count with their present values."""

    def __init__(self, clock: Clock, mesh: Any) -> None:
        self.formula, self._clock, self._mesh = Formula(), clock, mesh
        self._scalar = functools.cache(self._translated)
        self._extremes = functools.cache(self._measured)
        self._compiles = False

    def entries(self, part: Any, *, factors_matter: bool = False) -> list[Node]:
        """A node for each entry of an expression of any shape.

        The range of a gradient or a cell's size takes a compiled kernel, which a mere factor is not worth.
        """
        found = self._entries(part)
        shaping = [
            node for node in ordered(*found) if node.moves and node.kind not in ("add", "scale", "multiply")
        ]
        needed = ordered(*(found if factors_matter else shaping))
        if self._compiles or not any(node.kind == "place" and np.isinf(node.value[0]) for node in needed):
            return found
        self._compiles = True
        self._scalar.cache_clear()
        self._extremes.cache_clear()
        return self._entries(part)

    def _entries(self, part: Any) -> list[Node]:
        compound = nodes.CompoundTensorOperator | nodes.Derivative
        if any(isinstance(node, compound) for node in unique_pre_traversal(part)):
            part = apply_derivatives(apply_algebra_lowering(part))
        if isinstance(part, nodes.Condition):
            return [self._scalar(part, (), ())]
        return [
            self._scalar(part, component, tuple(zip(part.ufl_free_indices, values, strict=True)))
            for component in np.ndindex(part.ufl_shape)
            for values in np.ndindex(part.ufl_index_dimensions)
        ]

    def _translated(self, node: Any, component: tuple[int, ...], indices: tuple[Any, ...]) -> Node:
        """One entry of a node, where `indices` pairs the count of each free index with its value."""
        formula, operands, scalar = self.formula, node.ufl_operands, self._scalar
        if node is self._clock.constant:
            return formula.time
        if isinstance(node, nodes.Zero | nodes.RealValue):
            return formula.number(0.0 if isinstance(node, nodes.Zero) else float(node))
        if isinstance(node, fem.Constant):
            return formula.number(node.value[component])
        if isinstance(node, nodes.Identity):
            return formula.number(component[0] == component[1])
        if isinstance(node, nodes.Sum | nodes.Product):
            entries = [scalar(operand, component, indices) for operand in _flattened(node)]
            return formula.sum(entries) if isinstance(node, nodes.Sum) else formula.product(entries)
        if isinstance(node, _TRANSPARENT):
            return scalar(operands[0], component, indices)
        if isinstance(node, INDEX_NOTATION):
            terms = addends(node, component, dict(indices))
            entries = [scalar(operand, entry, tuple(values.items())) for operand, entry, values in terms]
            return formula.sum(entries) if isinstance(node, nodes.IndexSum) else entries[0]
        if isinstance(node, nodes.Conditional):
            branches = (scalar(operand, component, indices) for operand in operands[1:])
            return formula.where(scalar(operands[0], (), indices), *branches)
        if type(node) in UFL_OPERATIONS:
            return formula.apply(
                UFL_OPERATIONS[type(node)], *(scalar(a, component, indices) for a in operands)
            )
        if type(node) in _COMPOSED:
            return _COMPOSED[type(node)](formula, *(scalar(a, component, indices) for a in operands))
        if isinstance(node, NumericCall) or type(node) in special.UFL_BESSEL:
            function, inputs = (
                (node.function, node.inputs)
                if isinstance(node, NumericCall)
                else (special.UFL_BESSEL[type(node)], operands)
            )
            *parameters, variable = (scalar(a, (), indices) for a in inputs)
            if all(parameter.kind == "number" for parameter in parameters):
                return _called(formula, Call(function, tuple(float(p.value) for p in parameters)), variable)
        if self._clock.moves(node):
            raise NoBounds(type(node).__name__)
        low, high = self._extremes(node)
        column = np.ravel_multi_index(component, node.ufl_shape) if component and len(low) > 1 else 0
        return formula.place((node, component, node.ufl_free_indices and indices), low[column], high[column])

    def _measured(self, node: Any) -> tuple[Any, Any]:
        """The range over the mesh of each entry of something that is constant in time."""
        comm = self._mesh.comm
        if isinstance(node, nodes.SpatialCoordinate):
            return extremes(comm, self._mesh.geometry.x)
        # DOLFINx crashes when a mixed element is asked for `interpolation_ident`.
        is_plain = isinstance(node, fem.Function) and not node.ufl_element().is_mixed
        if is_plain and node.function_space.element.interpolation_ident:
            size = node.function_space.dofmap.index_map_bs
            if size == math.prod(node.ufl_shape):
                owned = node.x.array[: node.function_space.dofmap.index_map.size_local * size]
                return extremes(comm, owned.reshape(-1, size))
        if isinstance(node, nodes.FacetNormal):
            return [-1.0], [1.0]
        on_facets = any(isinstance(part, nodes.GeometricFacetQuantity) for part in unique_pre_traversal(node))
        if not self._compiles or on_facets or node.ufl_free_indices:
            return [-np.inf], [np.inf]
        corners, cells = (
            basix.geometry(self._mesh.basix_cell()),
            self._mesh.topology.index_map(self._mesh.topology.dim),
        )
        compiled = fem.Expression(node, np.vstack([corners, corners.mean(axis=0)]), comm=comm)
        values = compiled.eval(self._mesh, np.arange(cells.size_local, dtype=np.int32))
        return extremes(comm, values.reshape(-1, math.prod(node.ufl_shape)))


def _flattened(node: Any) -> list[Any]:
    """The terms of nested sums, or the factors of nested products."""
    found, pending = [], [node]
    while pending:
        item = pending.pop()
        if type(item) is type(node):
            pending += item.ufl_operands
        else:
            found.append(item)
    return found


def _called(formula: Formula, call: Call, variable: Node) -> Node:
    if call.function in (special.FLOOR, special.ERFC):
        return formula.apply(call.function.name, variable)
    if call.function is special.SECH:
        return formula.power(formula.apply("cosh", variable), formula.number(-1))
    return formula.apply("call", variable, value=call)


def _angle(formula: Formula, y: Node, x: Node) -> Node:
    zero = formula.number(0)
    half_turn = formula.where(formula.greater(zero, y), formula.number(-math.pi), formula.number(math.pi))
    turned = formula.where(formula.greater(zero, x), half_turn, zero)
    return formula.sum([formula.apply("atan", formula.quotient(y, x)), turned])
