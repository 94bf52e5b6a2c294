"""The lowest and the highest value of an expression, over a mesh and a run."""

from typing import Any

from mpi4py import MPI

import numpy as np

from ..arrays import Array
from ..formulas.clock import Clock
from ..formulas.enclosure import Enclosure
from ..formulas.evaluation import NotEvaluable
from ..formulas.graph import Formula, Graph
from ..formulas.operations import PLACE
from .parts import MeshReader, column_ranges
from .sampling import TimeSampler

# The search ends when no box may exceed the values seen by this share, or after so many halvings.
_SLACK, _PASSES = 1e-9, 60
_MOST_BOXES = 4096


def bounds(
    expression: Any, clock: Clock, mesh: Any, end: float, *, on_cells: bool = False
) -> tuple[float, float]:
    """Of a scalar, over the mesh's box; or if `on_cells`, at its nodes and the middles of its cells."""
    graph, nodes = Graph(), mesh.geometry.x
    position = [graph.place(*entry) for entry in zip("xyz", *column_ranges(mesh.comm, nodes), strict=True)]
    reader = MeshReader(graph, mesh, {clock.constant: graph.variable()}, position)
    points = np.vstack([nodes, nodes[mesh.geometry.dofmaps[0]].mean(axis=1)]).T if on_cells else None
    fixed = {} if points is None else dict(zip(position, points, strict=True))
    with np.errstate(all="ignore"):
        try:
            (root,) = reader.bounded_entries(expression, factors_matter=True)
        except NotEvaluable:
            return TimeSampler(clock, mesh, end).bounds(expression)
        low, high = (mesh.comm.allreduce(_highest(root, sign, end, fixed), MPI.MAX) for sign in (-1, 1))
    return 0.0 - low, high


def _highest(root: Formula, sign: int, end: float, fixed: dict[Formula, Array]) -> float:
    """The maximum of ±root. Boxes whose bound is above every value seen so far are halved."""
    places = [node for node in root.nodes if node.operation is PLACE]
    ranges = [(0.0, end), *((fixed[place],) * 2 if place in fixed else place.parameters for place in places)]
    # Axes: low or high; time and each place; the boxes.
    ends = np.broadcast_arrays(*(np.atleast_1d(side[index]) for index in (0, 1) for side in ranges))
    boxes = np.reshape(ends, (2, len(ranges), len(ends[0])))
    is_open = [root.moves, *(place not in fixed for place in places)]
    axes = np.flatnonzero(is_open)

    def upper(low: Array, high: Array) -> Array:
        within = {place: (low[axis], high[axis]) for axis, place in enumerate(places, 1)}
        return sign * Enclosure((low[0], high[0]), within)[root][sign > 0] + np.zeros(low.shape[1])

    seen = -np.inf
    for count in range(_PASSES):
        tops = upper(*boxes)
        if not len(axes) or np.isinf(boxes).any():
            return float(tops.max(initial=-np.inf))
        points = np.hstack([*boxes, boxes.mean(axis=0)])
        seen = np.fmax.reduce(upper(points, points), initial=seen)
        best = np.argsort(-tops)[:_MOST_BOXES]
        boxes = boxes[:, :, best[tops[best] > seen + _SLACK * abs(seen)]]
        if not boxes.size:
            break
        axis, halves = axes[count % len(axes)], boxes.copy()
        halves[0, axis] = boxes[1, axis] = boxes[:, axis].mean(axis=0)
        boxes = np.concatenate([boxes, halves], axis=2)
    return float(seen)
