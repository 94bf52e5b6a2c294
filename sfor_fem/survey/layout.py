"""What the data demand of a first mesh, by interval bounds and with no compile.

A cell is too wide if it holds a pulse, a wave or a patch that its polynomials could miss altogether. A jump
or a singular point has no width to resolve, and the solution shows it on any mesh, so those do not count.
"""

import contextlib
import itertools
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import entities_to_geometry
from ufl.corealg.traversal import traverse_unique_terminals

from ..arrays import Array, Indices, Mask
from ..formulas.clock import Clock
from ..formulas.evaluation import NotEvaluable
from ..formulas.graph import Formula, Graph
from ..formulas.intervals import Range, least, times
from ..formulas.operations import VARIABLE
from ..parallel import largest, summed
from .features import Feature, easing, features_in
from .parts import MeshReader, column_ranges, known_parts
from .planes import breaks_along, inside, over, singular_points
from .records import examined
from .sampled_layout import SampledLayout
from .spans import overall, split
from .switches import switches_in

# A polynomial follows this many safe steps for each of its degrees: a period of a wave takes degree 6.
_STEPS_PER_DEGREE = 0.5
# A singularity within so many widths of a cell explains its steepness.
_NEAR = 3
# A cell this small a share of the domain is no longer searched for other features beside a singularity.
_SMALL = 1 / 16
# A break counts as on a face if it is this near, as a share of the cell.
_ON_A_FACE = 1e-9
# Features that change with time count from this share of the run, since erfc(x/√t) begins with no width.
_EARLIEST = 1e-3
# A span of time is cut into four at most this often, and while so many spans are left.
_MOST_CUTS, _MOST_SPANS = 10, 2**17


class _Finding(NamedTuple):
    """One feature in some boxes.

    Attributes:
        steps: For each axis and box, the safe steps across the box.
        effect: The most by which the feature changes the data there, or 0 if that is negligible.
    """

    steps: Array
    effect: Array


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
        self._time, self._mesh, self._end = clock.constant, mesh, end
        self._box = np.array(column_ranges(mesh.comm, mesh.geometry.x[:, : mesh.geometry.dim]))
        expressions, callables = _sorted(data)
        used = {terminal for expression in expressions for terminal in traverse_unique_terminals(expression)}
        interpolants = [each for each in clock.interpolants if each.function in used]
        self._sampled = SampledLayout(mesh.comm, self._box, end, callables, interpolants)
        position, unknowns = (
            ufl.SpatialCoordinate(mesh),
            [*unknowns, *(each.function for each in interpolants)],
        )
        parts = (known_parts(expression, position, unknowns) for expression in expressions)
        self._parts = list(dict.fromkeys(itertools.chain(*parts)))
        self._graph = graph = Graph()
        self._edges = np.linspace(0, end, 17)
        self._axes = [graph.place(axis, *ends, moves=True) for axis, ends in enumerate(self._box.T)]
        self._roots = self._read(graph, graph.variable() if end else graph.number(0), self._axes)
        with np.errstate(all="ignore"):
            self._features = [(root, each) for root in self._roots for each in self._features_of(graph, root)]

    def planes(self) -> list[Array]:
        """For each axis, the places of fixed jumps and kinks across it, and those of singular points."""
        with np.errstate(all="ignore"):
            points = [
                singular_points(self._graph, root, self._axes, self._box, self._end) for root in self._roots
            ]
            return [
                inside(np.concatenate([self._breaks_along(axis), *(each[axis] for each in points)]), *ends)
                for axis, ends in enumerate(self._box.T)
            ]

    def too_coarse(self, mesh: Any, degree: int, accuracy: float, facets: Indices | None = None) -> Mask:
        """By axis and owned cell, whether the cell is too wide. With `facets`, the data count only there."""
        topology, points = mesh.topology, mesh.geometry.x[:, : len(self._axes)]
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
            for root, feature in self._features:
                travels = any(node.operation is VARIABLE for node in feature.level.nodes)
                judge = self._follow if travels else self._look_once
                steps = judge(root, feature, boxes, _STEPS_PER_DEGREE * degree, accuracy)
                wide |= (steps > 0) & (steps >= steps.max(axis=0) / 2)
        return wide

    def _read(self, graph: Graph, time: Formula, position: list[Formula]) -> list[Formula]:
        reader, roots = MeshReader(graph, self._mesh, {self._time: time}, position), []
        for part in self._parts:
            with contextlib.suppress(NotEvaluable):
                roots += reader.entries(part)
        return [root for root in dict.fromkeys(roots) if root.moves]

    def _features_of(self, graph: Graph, root: Formula) -> list[Feature]:
        found = features_in(graph, root, switches_in(graph, root, self._edges), self._edges)
        return [feature for feature in found if not feature.level.uniform]

    def _breaks_along(self, axis: int) -> Array:
        graph = Graph()
        position = [graph.place(index, *ends) for index, ends in enumerate(self._box.T)]
        position[axis] = graph.variable()
        roots = self._read(graph, graph.place("t", 0.0, self._end), position)
        return np.append(breaks_along(graph, roots, *self._box[:, axis]), self._sampled.breaks())

    def _look_once(
        self, root: Formula, feature: Feature, boxes: Array, most: float, accuracy: float
    ) -> Array:
        """For a feature that stays in its place: the steps across the boxes that it overfills, or else 0."""
        finding = self._finding(root, feature, boxes, (0.0, self._end), accuracy)
        return _overfilling(finding, feature, self._peak(finding), most, accuracy)

    def _follow(self, root: Formula, feature: Feature, boxes: Array, most: float, accuracy: float) -> Array:
        """The same for one that travels. Spans of time in which it may overfill a box are cut up."""
        comm, found, peak = self._mesh.comm, np.zeros(boxes.shape[1:]), 0.0
        box = np.arange(boxes.shape[2])
        early, late = np.full(len(box), _EARLIEST * self._end), np.full(len(box), self._end)
        for _ in range(_MOST_CUTS):
            box, (early, late) = np.repeat(box, 4), split(early, late, 4)
            seen = self._finding(root, feature, boxes[:, :, box], (late, late), accuracy)
            peak = max(peak, self._peak(seen))
            np.maximum.at(found.T, box, _overfilling(seen, feature, peak, most, accuracy).T)
            possible = self._finding(root, feature, boxes[:, :, box], (early, late), accuracy)
            is_open = _overfilling(possible, feature, peak, most, accuracy).any(axis=0)
            is_open &= ~found.any(axis=0)[box]
            box, early, late = box[is_open], early[is_open], late[is_open]
            if not 0 < summed(comm, len(box)) <= _MOST_SPANS:
                break
        return found

    def _peak(self, finding: _Finding) -> float:
        return largest(self._mesh.comm, finding.effect)

    def _finding(
        self, root: Formula, feature: Feature, boxes: Array, span: Range, accuracy: float
    ) -> _Finding:
        bounds, widths = over(self._axes, boxes, span), boxes[1] - boxes[0]
        level, data = bounds[feature.level], bounds[root]
        window, size, rate = feature.shape(level)
        if feature.owner.has_breaks:
            rate = self._rate_of_breaks(feature, level, rate)
        slopes = [bounds.speed(feature.level, window, along=axis) for axis in self._axes]
        steps = [
            times(rate, np.fmin(times(*pair), level[1] - level[0]))
            for pair in zip(slopes, widths, strict=True)
        ]
        effect = np.fmin(times(bounds.influences(root).get(feature.owner, 0.0), size), data[1] - data[0])
        # Beside a factor without bounds, such as 1/x, the feature's own size is all there is to go by.
        effect = np.where(np.isinf(effect), size, effect)
        counts = np.isfinite(effect) & (effect > accuracy * least(data))
        counts = counts & ~self._is_singular(feature, boxes, span)
        return _Finding(np.array(steps), np.where(counts, effect, 0.0))

    def _rate_of_breaks(self, feature: Feature, level: Range, rate: Any) -> Any:
        """Breaks count only inside a box, and the rows of a table only if they are enough to make a bump."""
        slack = _ON_A_FACE * (level[1] - level[0])
        low, high = level[0] + slack, level[1] - slack
        operation: Any = feature.owner.operation
        if not feature.owner.is_table:
            return np.where(operation.next_break(low) < high, rate, 0.0)
        record = examined(operation, *overall(feature.level, self._edges))
        rows = np.searchsorted(record.breaks, high) - np.searchsorted(record.breaks, low)
        return np.where(rows > (1 if operation.is_stair else 2), np.inf, record.pace(low, high))

    def _is_singular(self, feature: Feature, boxes: Array, span: Range) -> Mask:
        widths, size = boxes[1] - boxes[0], self._box[1] - self._box[0]
        limits = self._box + _ON_A_FACE * np.array([-size, size])
        around = np.clip(boxes + _NEAR * np.array([-widths, widths]), limits[0, :, None], limits[1, :, None])
        bounds = over(self._axes, around, span)
        window, _, rate = feature.shape(bounds[feature.level])
        slope = sum(bounds.speed(feature.level, window, along=axis) for axis in self._axes)
        return np.isinf(rate) | (np.isinf(slope) & (widths <= _SMALL * size[:, None]).all(axis=0))


def _overfilling(finding: _Finding, feature: Feature, peak: float, most: float, accuracy: float) -> Array:
    steps = finding.steps / easing(np.maximum(np.log(peak / finding.effect), 0.0), feature.is_pulse)
    return np.where((finding.effect > accuracy * peak) & (steps.sum(axis=0) > most), steps, 0.0)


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
