"""The lowest and the highest value of an expression, over a mesh and a run."""

from typing import Any

from mpi4py import MPI

import numpy as np

from ..arrays import Array
from ..formulas.clock import Clock
from ..formulas.enclosure import Enclosure
from ..formulas.evaluation import NotEvaluable
from ..formulas.graph import Formula, Graph, places_in
from ..parallel import collectively
from .reading import MeshReader, column_ranges
from .sampling import TimeSampler, sample_times

# Boxes are halved so many times, along each axis in turn, and so many of the most promising are kept.
_HALVINGS, _MOST_BOXES = 60, 4096


def bounds(
    expression: Any, clock: Clock, mesh: Any, end: float, *, on_cells: bool = False
) -> tuple[float, float]:
    """Of a scalar, over the mesh's box; or if `on_cells`, at its nodes and the middles of its cells."""
    graph, nodes = Graph(), mesh.geometry.x
    position = [graph.place(*entry) for entry in zip("xyz", *column_ranges(mesh.comm, nodes), strict=True)]
    reader = MeshReader(graph, mesh, {clock.constant: graph.variable()}, position)
    points = {}
    if on_cells:
        middles = nodes[mesh.geometry.dofmaps[0]].mean(axis=1)
        points = dict(zip(position, np.vstack([nodes, middles]).T, strict=True))
    with np.errstate(all="ignore"):
        try:
            (root,) = reader.bounded_entries(expression, factors_matter=True)
        except NotEvaluable:
            signal = TimeSampler(clock, mesh).signal(expression)
            with collectively(mesh.comm):
                values = signal(np.append(0.0, sample_times(end)))
            return float(np.nanmin(values)), float(np.nanmax(values))
        negative, high = (
            mesh.comm.allreduce(_maximum(formula, end, points), MPI.MAX)
            for formula in (graph.scaled(-1, root), root)
        )
    return 0.0 - negative, high


def _maximum(root: Formula, end: float, points: dict[Formula, Array]) -> float:
    """By branch and bound: a box is halved if its bound is above every value that has been seen.

    A place that is in `points` takes only the values there, each in a box of its own.
    """
    places = places_in(root)
    ranges = [(0.0, end), *((points[each],) * 2 if each in points else each.parameters for each in places)]
    ends = np.broadcast_arrays(*(np.atleast_1d(pair[side]) for side in (0, 1) for pair in ranges))
    # Indexed by end, by axis (the time, then each place) and by box.
    boxes = np.reshape(ends, (2, len(ranges), len(ends[0])))
    axes_to_halve = np.flatnonzero([root.moves, *(place not in points for place in places)])

    def upper_bound(low: Array, high: Array) -> Array:
        within = {place: (low[axis], high[axis]) for axis, place in enumerate(places, 1)}
        return Enclosure((low[0], high[0]), within)[root][1] + np.zeros(low.shape[1])

    if not len(axes_to_halve) or np.isinf(boxes).any():
        return float(upper_bound(*boxes).max(initial=-np.inf))
    seen = -np.inf
    for axis in np.resize(axes_to_halve, _HALVINGS):
        tops, samples = upper_bound(*boxes), np.hstack([*boxes, boxes.mean(axis=0)])
        seen = np.fmax.reduce(upper_bound(samples, samples), initial=seen)
        best = np.argsort(-tops)[:_MOST_BOXES]
        boxes = boxes[:, :, best[tops[best] > seen]]
        if not boxes.size:
            break
        halves = boxes.copy()
        halves[0, axis] = boxes[1, axis] = boxes[:, axis].mean(axis=0)
        boxes = np.concatenate([boxes, halves], axis=2)
    return float(seen)
