"""What the data demand of a first mesh, by interval bounds and with no compile.

A cell is too wide if it holds a pulse, a wave or a patch that its polynomials could miss altogether. A jump
or a singular point has no width to resolve, and the solution shows it on any mesh, so those do not count.
"""

import contextlib
import itertools
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import entities_to_geometry
from ufl.corealg.traversal import traverse_unique_terminals

from ..arrays import Array, Indices, Mask
from ..formulas.clock import Clock
from ..formulas.evaluation import NotEvaluable
from ..formulas.graph import Formula, Graph
from .features import Feature, features_in
from .overfilling import Extent, Overfilling
from .parts import MeshReader, column_ranges, known_parts
from .planes import breaks_along, inside, singular_points
from .sampled_layout import SampledLayout
from .switches import switches_in


class DataLayout:
    """Serves any mesh of the same domain. Making it and each method are collective.

    Args:
        data: UFL expressions of any shape, which may hold test functions and unknowns; Python callables of x,
            or of x and t; or sequences of those. Anything else has no features.
        clock: The time that they read.
        mesh: The mesh that the expressions are written on.
        end: The end of the run, or 0 for initial values.
        unknowns: The Functions in them whose values are still to be found.
    """

    def __init__(
        self,
        data: Sequence[Any],
        clock: Clock,
        mesh: Any,
        end: float,
        unknowns: Collection[fem.Function] = (),
    ) -> None:
        self._time, self._mesh = clock.constant, mesh
        corners = np.array(column_ranges(mesh.comm, mesh.geometry.x[:, : mesh.geometry.dim]))
        expressions, callables = _sorted(data)
        used = {terminal for expression in expressions for terminal in traverse_unique_terminals(expression)}
        interpolants = [each for each in clock.interpolants if each.function in used]
        self._sampled = SampledLayout(mesh.comm, corners, end, callables, interpolants)
        unknowns = [*unknowns, *(each.function for each in interpolants)]
        parts = (known_parts(expression, ufl.SpatialCoordinate(mesh), unknowns) for expression in expressions)
        self._parts = list(dict.fromkeys(itertools.chain(*parts)))
        self._graph = graph = Graph()
        axes = [graph.place(axis, *ends, moves=True) for axis, ends in enumerate(corners.T)]
        self._extent = Extent(axes, corners, end)
        roots = self._read(graph, graph.variable() if end else graph.number(0), axes)
        with np.errstate(all="ignore"):
            self._features = {root: self._features_of(root) for root in roots}

    def planes(self) -> list[Array]:
        """For each axis, the places of fixed jumps and kinks across it, and those of singular points."""
        with np.errstate(all="ignore"):
            points = [singular_points(self._graph, root, self._extent) for root in self._features]
            return [
                inside(np.concatenate([self._breaks_along(axis), *(each[axis] for each in points)]), *ends)
                for axis, ends in enumerate(self._extent.corners.T)
            ]

    def too_coarse(self, mesh: Any, degree: int, accuracy: float, facets: Indices | None = None) -> Mask:
        """By axis and owned cell, whether the cell is too wide. With `facets`, the data count only there."""
        topology, points = mesh.topology, mesh.geometry.x[:, : mesh.geometry.dim]
        count = topology.index_map(topology.dim).size_local
        cells, nodes = np.arange(count), mesh.geometry.dofmaps[0][:count]
        if facets is not None:
            topology.create_connectivity(topology.dim - 1, topology.dim)
            topology.create_connectivity(topology.dim, topology.dim - 1)
            topology.create_entity_permutations()
            neighbours = topology.connectivity(topology.dim - 1, topology.dim)
            facets = np.asarray(facets, dtype=np.int32)
            facets = facets[neighbours.array[neighbours.offsets[facets]] < count]
            cells = neighbours.array[neighbours.offsets[facets]]
            nodes = entities_to_geometry(mesh, topology.dim - 1, facets)
        corners = points[nodes].T
        wide = self.too_wide(np.array([corners.min(axis=1), corners.max(axis=1)]), degree, accuracy)
        return np.array([np.isin(np.arange(count), cells[row]) for row in wide])

    def too_wide(self, boxes: Array, degree: int, accuracy: float) -> Mask:
        """The same by axis and box, for boxes that are indexed by end, axis and box."""
        wide = self._sampled.too_wide(boxes, degree, accuracy)
        with np.errstate(all="ignore"):
            for root, features in self._features.items():
                wide |= Overfilling(self._mesh.comm, self._extent, root, degree, accuracy)(features, boxes)
        return wide

    def _read(self, graph: Graph, time: Formula, position: list[Formula]) -> list[Formula]:
        reader, roots = MeshReader(graph, self._mesh, {self._time: time}, position), []
        for part in self._parts:
            with contextlib.suppress(NotEvaluable):
                roots += reader.entries(part)
        return [root for root in dict.fromkeys(roots) if root.moves]

    def _features_of(self, root: Formula) -> list[Feature]:
        switches = switches_in(self._graph, root, self._extent.times)
        found = features_in(self._graph, root, switches, self._extent.times)
        return [feature for feature in found if not feature.level.uniform]

    def _breaks_along(self, axis: int) -> Array:
        graph, (_, corners, end) = Graph(), self._extent
        position = [graph.place(index, *ends) for index, ends in enumerate(corners.T)]
        position[axis] = graph.variable()
        roots = self._read(graph, graph.place("t", 0.0, end), position)
        return np.append(breaks_along(graph, roots, *corners[:, axis]), self._sampled.breaks())


def _sorted(data: Sequence[Any]) -> tuple[list[Any], list[Any]]:
    """The UFL expressions among some data, and the callables."""
    expressions, callables, pending = [], [], list(data)
    while pending:
        item = pending.pop(0)
        if isinstance(item, tuple | list):
            pending += item
        elif isinstance(item, ufl.Form):
            expressions += [integral.integrand() for integral in item.integrals()]
        elif isinstance(item, ufl.core.expr.Expr):
            expressions.append(item)
        elif callable(item):
            callables.append(item)
    return expressions, callables
