"""Finds the data within UFL expressions, and reads them as formulas over a mesh."""

import functools
import itertools
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

from mpi4py import MPI

import basix
import numpy as np
import ufl.classes as nodes
from dolfinx import fem
from ufl.corealg.traversal import unique_post_traversal, unique_pre_traversal

from ..arrays import Array
from ..compiling import compiled_expression
from ..formulas.evaluation import NotEvaluable
from ..formulas.functions import COS, ERF, EXP, SIN, TANH, called_in
from ..formulas.graph import Formula, Graph, ordered, places_in
from ..formulas.numeric import VaryingParameters
from ..formulas.operations import ADD, MULTIPLY, SCALE
from ..formulas.reading import FormulaReader, flattened


def known_parts(expressions: Sequence[Any], variable: Any, unknowns: Collection[Any]) -> list[Any]:
    """The largest parts that depend on a terminal, and on no test function, trial function or unknown."""
    parts = (_known_parts(expression, variable, unknowns) for expression in expressions)
    return list(dict.fromkeys(itertools.chain(*parts)))


def _known_parts(expression: Any, variable: Any, unknowns: Collection[Any]) -> Iterator[Any]:
    # Upwards, each node inherits both marks from its operands. Downwards, the search stops at known nodes.
    moving, unknown = set(), set()
    for node in unique_post_traversal(expression):
        if node._ufl_is_terminal_:
            if node == variable:
                moving.add(node)
            if isinstance(node, nodes.Argument) or any(node is u for u in unknowns):
                unknown.add(node)
        for found in (moving, unknown):
            if not found.isdisjoint(node.ufl_operands):
                found.add(node)
    known = moving - unknown
    pending, seen = [expression], set()
    while pending:
        node = pending.pop()
        if node not in moving or node in seen:
            continue
        seen.add(node)
        if node in known:
            yield node
        elif isinstance(node, nodes.Product):
            # One factor may switch another off, so they are examined together.
            factors = flattened(node)
            together = [factor for factor in factors if factor in known and not factor.ufl_free_indices]
            pending += [factor for factor in factors if factor not in known or factor.ufl_free_indices]
            if together:
                yield functools.reduce(nodes.Product, together)
        else:
            pending += node.ufl_operands
            # A function makes its wave or its pulse even if the unknown shifts it, as in sin(u − ω t).
            call = called_in(node)
            if call and call[0] in (SIN, COS, EXP, TANH, ERF):
                function, (argument,) = call
                terms = flattened(argument) if isinstance(argument, nodes.Sum) else []
                if known_terms := [term for term in terms if term in known]:
                    yield function(sum(known_terms))


def column_ranges(comm: MPI.Comm, rows: Array) -> tuple[Array, Array]:
    """The lowest and the highest entry of each column, over all ranks."""
    both = np.array([[c.min(initial=np.inf), -c.max(initial=-np.inf)] for c in rows.T], dtype=float)
    if comm.size > 1:
        comm.Allreduce(MPI.IN_PLACE, both, MPI.MIN)
    return both[:, 0], -both[:, 1]


class MeshReader:
    """Reads UFL into a graph whose places have their ranges over a mesh, for the present `Function`s.

    Args:
        graph: Where the formulas are built.
        mesh: The mesh.
        given: The formula for the time.
        position: Formulas for the coordinates, if they are to be no plain places.
    """

    def __init__(
        self, graph: Graph, mesh: Any, given: Mapping[Any, Formula], position: list[Formula] | None = None
    ) -> None:
        self._graph, self._mesh, self._given, self._position = graph, mesh, given, position
        self._ranges = functools.cache(self._measured)
        self._quick, self._thorough = (
            FormulaReader(graph, functools.partial(self._place, compiles), given)
            for compiles in (False, True)
        )

    def entries(self, expression: Any) -> list[Formula]:
        """A formula for each entry. A gradient or a cell's size has no bounds, since those take a compile."""
        return self._quick.entries(expression)

    def bounded_entries(self, expression: Any, *, factors_matter: bool = False) -> list[Formula]:
        """The same, with bounds on every place that is more than a factor or a term of what moves.

        Raises `NotEvaluable` if the bounds cannot be trusted.
        """
        found = self.entries(expression)
        moving = [node for node in ordered(*found) if node.moves]
        if any(isinstance(node.operation, VaryingParameters) for node in moving):
            raise NotEvaluable("a function whose order varies")
        functions = [node for node in moving if node.operation not in (ADD, SCALE, MULTIPLY)]
        places = places_in(*(found if factors_matter else functions))
        if np.isfinite([place.parameters for place in places]).all():
            return found
        return self._thorough.entries(expression)

    def _place(self, compiles: bool, node: Any, component: tuple[int, ...]) -> Formula:
        if self._position is not None and isinstance(node, nodes.SpatialCoordinate):
            return self._position[component[0]]
        if any(part in self._given for part in unique_pre_traversal(node)):
            raise NotEvaluable(type(node).__name__)
        low, high = self._ranges(node, compiles)
        column = np.ravel_multi_index(component, node.ufl_shape) if component and len(low) > 1 else 0
        return self._graph.place((node, component), low[column], high[column])

    def _measured(self, node: Any, compiles: bool) -> tuple[Any, Any]:
        """The range over the mesh of each entry of something that is constant in time."""
        comm = self._mesh.comm
        if isinstance(node, nodes.SpatialCoordinate):
            return column_ranges(comm, self._mesh.geometry.x)
        # DOLFINx crashes when a mixed element is asked for `interpolation_ident`.
        is_plain = isinstance(node, fem.Function) and not node.ufl_element().is_mixed
        if is_plain and node.function_space.element.interpolation_ident:
            size = node.function_space.dofmap.index_map_bs
            if size == math.prod(node.ufl_shape):
                owned = node.x.array[: node.function_space.dofmap.index_map.size_local * size]
                return column_ranges(comm, owned.reshape(-1, size))
        if isinstance(node, nodes.FacetNormal):
            return [-1.0], [1.0]
        on_facets = any(isinstance(part, nodes.GeometricFacetQuantity) for part in unique_pre_traversal(node))
        if not compiles or on_facets:
            return [-np.inf], [np.inf]
        corners = basix.geometry(self._mesh.basix_cell())
        cells = self._mesh.topology.index_map(self._mesh.topology.dim)
        compiled = compiled_expression(node, np.vstack([corners, corners.mean(axis=0)]), comm)
        values = compiled.eval(self._mesh, np.arange(cells.size_local, dtype=np.int32))
        return column_ranges(comm, values.reshape(-1, math.prod(node.ufl_shape)))
