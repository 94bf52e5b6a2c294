"""Reads data that have no bounds, such as Python callables, at many times and a few nodes of the mesh."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl.corealg.traversal import traverse_unique_terminals

from ..arrays import Array
from ..formulas.clock import Clock
from ..formulas.evaluation import NotEvaluable, evaluate
from .reading import column_ranges

# From times to values, with a row for each time.
Signal = Callable[[Array], Array]

_EVEN_SAMPLES = 8192
# Before those, from this share of the run on, there are so many samples each time that the time doubles.
_EARLIEST, SAMPLES_IN_AN_OCTAVE = 1e-12, 24
# The nodes that are read, besides those in the corners.
_POINTS = 64


def sample_times(end: float) -> Array:
    """Even times in (0, end), off the round numbers that would alias a wave, and ever closer ones near 0."""
    # At about the 32nd even sample, the early ones are just as far apart.
    index = np.arange(32, _EVEN_SAMPLES)
    even = (index + 0.5 + 0.1 * np.sin(index**2.0)) / _EVEN_SAMPLES
    count = round(SAMPLES_IN_AN_OCTAVE * np.log2(even[0] / _EARLIEST))
    early = even[0] * (2 ** (1 / SAMPLES_IN_AN_OCTAVE)) ** np.arange(-count, 0)
    return end * np.concatenate([early, even, [1 - _EARLIEST]])


def spread_points(count: int) -> Array:
    """A row for each of so many points that fill the unit cube evenly, and lie on no grid."""
    return (0.5 + np.outer(np.arange(count, dtype=float), np.sqrt([2.0, 3.0, 5.0]))) % 1


class TimeSampler:
    """Its nodes are the same on any number of ranks."""

    def __init__(self, clock: Clock, mesh: Any) -> None:
        self._clock, self._mesh = clock, mesh

    def signal(self, data: Any) -> Signal:
        """Of a Function that a callable fills, or of an expression. It is NaN if that cannot be evaluated."""
        clock, points = self._clock, self._points
        if data in clock.sampled:
            return clock.sampled[data].signal(points)
        functions = [each for each in traverse_unique_terminals(data) if isinstance(each, fem.Function)]
        moving = [function for function in functions if function in clock.sampled]
        fixed: dict[Any, Any] = {ufl.SpatialCoordinate(self._mesh): points}
        for function in functions:
            if function not in clock.sampled:
                (low,), (high,) = column_ranges(self._mesh.comm, function.x.array[:, None])
                fixed[function] = np.linspace(low, high, points.shape[1])

        def signal(times: Array) -> Array:
            sampled = {function: clock.sampled[function].sample(points, times)[:, 0] for function in moving}
            try:
                values = evaluate(data, fixed | sampled | {clock.constant: times[:, None]})
            except NotEvaluable:
                values = np.nan
            return values + np.zeros((len(times), 1))

        return signal

    @functools.cached_property
    def _points(self) -> Array:
        """By axis, the nodes nearest to the corners of the mesh's box, and to points spread through it."""
        comm, nodes = self._mesh.comm, self._mesh.geometry.x
        low, high = column_ranges(comm, nodes)
        # Just outside the corners and off centre, so that no two nodes are equally near.
        corners = np.array([*np.ndindex(2, 2, 2)]) * 1.013 - 0.007
        targets = low + np.vstack([spread_points(_POINTS), corners]) * (high - low)
        candidates = np.vstack(comm.allgather(_nearest(nodes, targets)))
        return np.ascontiguousarray(_nearest(candidates, targets).T)


def _nearest(nodes: Array, targets: Array) -> Array:
    """The nodes that are nearest to some target, each once, sorted."""
    if not len(nodes):
        return nodes
    indices = [np.einsum("ij,ij->i", nodes - target, nodes - target).argmin() for target in targets]
    return np.unique(nodes[indices], axis=0)
