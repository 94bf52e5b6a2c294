"""What the data demand of a first mesh, by interval bounds and with no compile.

A cell is too wide if it holds a pulse, a wave or a patch that its polynomials could miss altogether. A jump
or a singular point has no width to resolve, and the solution shows it on any mesh, so those do not count.
"""

import contextlib
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import ufl
from dolfinx.mesh import entities_to_geometry

from ..arrays import Array, Indices, Mask
from ..formulas.clock import Clock
from ..formulas.evaluation import NotEvaluable
from ..formulas.graph import Formula, Graph
from .features import Feature, features_in
from .planes import breaks_along, singular_points
from .reading import MeshReader, column_ranges, known_parts
from .resolution import Extent, Resolution
from .rounding import ROUNDING, distinct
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
        self, data: Sequence[Any], clock: Clock, mesh: Any, end: float, unknowns: Collection[Any] = ()
    ) -> None:
        self._time, self._mesh = clock.constant, mesh
        corners = np.array(column_ranges(mesh.comm, mesh.geometry.x[:, : mesh.geometry.dim]))
        expressions, callables = _by_kind(data)
        self._sampled = SampledLayout(mesh.comm, corners, end, callables)
        self._parts = known_parts(expressions, ufl.SpatialCoordinate(mesh), unknowns)
        self._graph = graph = Graph()
        axes = [graph.place(axis, *ends, moves=True) for axis, ends in enumerate(corners.T)]
        self._extent = Extent(axes, corners, end)
        roots = self._read(graph, graph.variable() if end else graph.number(0), axes)
        with np.errstate(all="ignore"):
            self._features = {root: self._features_of(root) for root in roots}

    def planes(self) -> list[Array]:
        """For each axis, the places of fixed jumps and kinks across it, and those of singular points."""
        planes = []
        with np.errstate(all="ignore"):
            points = [singular_points(self._graph, root, self._extent) for root in self._features]
            for axis, (low, high) in enumerate(self._extent.corners.T):
                found = [self._breaks_along(axis), self._sampled.breaks(), *(each[axis] for each in points)]
                # A plane that rounding alone parts from an end would make cells without width.
                margin = ROUNDING * (high - low)
                planes.append(distinct(np.concatenate(found), low + margin, high - margin))
        return planes

    def too_coarse(self, mesh: Any, degree: int, accuracy: float, facets: Indices | None = None) -> Mask:
        """By axis and owned cell, whether the cell is too wide. With `facets`, the data count only there."""
        count = mesh.topology.index_map(mesh.topology.dim).size_local
        if facets is None:
            cells, nodes = np.arange(count), mesh.geometry.dofmaps[0][:count]
        else:
            cells, nodes = _cells_and_nodes(mesh, np.asarray(facets, dtype=np.int32), count)
        corners = mesh.geometry.x[nodes, : mesh.geometry.dim].T
        wide = self.too_wide(np.array([corners.min(axis=1), corners.max(axis=1)]), degree, accuracy)
        return np.array([np.isin(np.arange(count), cells[row]) for row in wide])

    def too_wide(self, boxes: Array, degree: int, accuracy: float) -> Mask:
        """The same by axis and box, for boxes that are indexed by end, axis and box."""
        wide = self._sampled.too_wide(boxes, degree, accuracy)
        with np.errstate(all="ignore"):
            for root, features in self._features.items():
                resolution = Resolution(self._mesh.comm, self._extent, root, degree, accuracy)
                wide |= resolution.too_wide(features, boxes)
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
        """The data are read again, with this coordinate as the variable, and the time as a mere place."""
        graph, (_, corners, end) = Graph(), self._extent
        position = [graph.place(index, *ends) for index, ends in enumerate(corners.T)]
        position[axis] = graph.variable()
        roots = self._read(graph, graph.place("t", 0.0, end), position)
        return breaks_along(graph, roots, *corners[:, axis])


def _cells_and_nodes(mesh: Any, facets: Indices, owned_cells: int) -> tuple[Indices, Indices]:
    """For those boundary facets whose cell is owned, that cell and the facet's own nodes."""
    topology = mesh.topology
    topology.create_connectivity(topology.dim - 1, topology.dim)
    topology.create_connectivity(topology.dim, topology.dim - 1)
    topology.create_entity_permutations()
    neighbours = topology.connectivity(topology.dim - 1, topology.dim)
    cells = neighbours.array[neighbours.offsets[facets]]
    is_owned = cells < owned_cells
    return cells[is_owned], entities_to_geometry(mesh, topology.dim - 1, facets[is_owned])


def _by_kind(data: Sequence[Any]) -> tuple[list[Any], list[Any]]:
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
