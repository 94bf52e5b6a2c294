"""Examines data that can only be sampled, such as Python callables. What is briefer than a sample hides."""

import functools
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl.corealg.traversal import traverse_unique_terminals

from ..arrays import Array
from ..formulas.clock import Clock
from ..formulas.evaluation import NotEvaluable, evaluate
from ..parallel import collectively
from ..temporal.survey import Survey
from .parts import column_ranges
from .sampled_breaks import Signal, rough_times
from .switches import distinct

_EVEN_SAMPLES = 8192
# Before the even samples, each time is this factor after the last, from this share of the run.
_EARLY_FACTOR, _EARLIEST = 2 ** (1 / 24), 1e-12
_POINTS = 64
# A window is smooth if a polynomial of this degree fits it, which holds for about one period of a wave.
_DEGREE, _FIT = 14, 1e-8
_FEWEST_SAMPLES = 24
# What a fit misses next to a singularity, even t^(-3/4), falls to less than this as the window is halved.
_FADING = 0.85


class TimeSampler:
    """Samples at many times and a few nodes of the mesh, which are the same on any number of ranks."""

    def __init__(self, clock: Clock, mesh: Any, end: float) -> None:
        self._clock, self._mesh, self._end = clock, mesh, end

    def survey(self, data: Any) -> Survey:
        """`data` is a Function that a callable fills, or an expression."""
        times, comm = sample_times(self._end), self._mesh.comm
        signal = self._signal(data)
        with collectively(comm):
            survey = _survey(signal, times, self._end)
        return comm.bcast(survey) if comm.size > 1 else survey

    def bounds(self, expression: Any) -> tuple[float, float]:
        signal = self._signal(expression)
        with collectively(self._mesh.comm):
            values = signal(np.append(0.0, sample_times(self._end)))
        return float(np.nanmin(values)), float(np.nanmax(values))

    @functools.cached_property
    def points(self) -> Array:
        """The nodes nearest to the corners of the mesh's box, and to points spread evenly through it."""
        comm, nodes = self._mesh.comm, self._mesh.geometry.x
        low, high = column_ranges(comm, nodes)
        spread = (0.5 + np.arange(_POINTS)[:, None] * np.sqrt([2.0, 3.0, 5.0])) % 1
        # Just outside the corners and off centre, so that no two nodes are equally near.
        targets = low + np.vstack([spread, np.array([*np.ndindex(2, 2, 2)]) * 1.013 - 0.007]) * (high - low)
        if len(nodes):
            nodes = nodes[[np.einsum("ij,ij->i", nodes - at, nodes - at).argmin() for at in targets]]
        nodes = np.unique(np.vstack(comm.allgather(nodes)), axis=0)
        from scipy.spatial.distance import cdist

        nearest = cdist(targets, nodes).argmin(axis=1)
        return np.ascontiguousarray(nodes[np.unique(nearest)].T)

    def _signal(self, data: Any) -> Signal:
        clock, points = self._clock, self.points
        if data in clock.sampled:
            return clock.sampled[data].signal(points)
        fixed: dict[Any, Any] = {ufl.SpatialCoordinate(self._mesh): points}
        terminals = list(traverse_unique_terminals(data))
        for function in terminals:
            if isinstance(function, fem.Function) and function not in clock.sampled:
                low, high = column_ranges(self._mesh.comm, function.x.array[:, None])
                fixed[function] = np.linspace(low[0], high[0], points.shape[1])

        def signal(times: Array) -> Array:
            sampled = {
                f: clock.sampled[f].sample(points, times)[:, 0] for f in terminals if f in clock.sampled
            }
            try:
                values = evaluate(data, fixed | sampled | {clock.constant: times[:, None]})
            except NotEvaluable:
                values = np.nan
            return values + np.zeros((len(times), 1))

        return signal


def sample_times(end: float) -> Array:
    """Even times in (0, end), off the round numbers that would alias a wave, and ever closer ones near 0."""
    index = np.arange(32, _EVEN_SAMPLES)
    even = (index + 0.5 + 0.1 * np.sin(index**2.0)) / _EVEN_SAMPLES
    early = even[0] * _EARLY_FACTOR ** np.arange(
        round(np.log(_EARLIEST / even[0]) / np.log(_EARLY_FACTOR)), 0
    )
    return end * np.concatenate([early, even, [1 - 1e-12]])


def _survey(signal: Signal, times: Array, end: float) -> Survey:
    values, resolution = signal(times), float(np.diff(times).max())
    finite = np.isfinite(values)
    # The run itself refuses values that are not finite. Here the last finite one stands in for them.
    latest = np.maximum.accumulate(finite * np.arange(len(times))[:, None], axis=0)
    values = np.take_along_axis(np.where(finite, values, 0.0), latest, axis=0)
    varying = np.ptp(values, axis=0) > 0
    if not varying.any():
        # What could not be read at all gets as many steps as a quick look would take.
        limit = np.inf if finite.any() else end / _POINTS
        return Survey((), (), (), np.array([0.0, end]), np.array([limit]), resolution)
    values = values[:, varying]
    found = rough_times(signal, times, values)
    breaks = distinct([time for time, _ in found], end)
    jumps = distinct([time for time, jumped in found if jumped], end)
    starts, windows, singular = np.append(0.0, breaks), [], []
    # Later on, a singularity at the start counts for its integral and not for its height.
    sizes = np.abs(values).max(axis=1)
    height, mass = sizes.max(), (sizes * times).max()
    for start, stop in zip(starts, np.append(breaks, end), strict=True):
        stretch, smooth = _stretch_limits(times, values, start, stop, height, mass)
        windows += stretch
        singular += [] if smooth else [start]
    edges, limits = np.array(sorted(windows)).T
    return Survey(tuple(breaks), tuple(jumps), tuple(singular), np.append(edges, end), limits, resolution)


def _stretch_limits(
    times: Array, values: Array, start: float, stop: float, height: float, mass: float
) -> tuple[list[Any], bool]:
    """The start and the limit of windows between two breaks, and whether the data begin smoothly."""

    def misfit(low: float, high: float) -> float | None:
        """The integral of what a polynomial misses: 0 if it fits, and None if there are too few samples."""
        inside = slice(np.searchsorted(times, low, "right"), np.searchsorted(times, high))
        if inside.stop - inside.start < _FEWEST_SAMPLES:
            return None
        weights = np.sqrt(np.gradient(times[inside]))[:, None]
        basis = np.polynomial.legendre.legvander(2 * (times[inside] - low) / (high - low) - 1, _DEGREE)
        orthogonal, weighted = np.linalg.qr(weights * basis)[0], weights * values[inside]
        missed = np.abs(weighted - orthogonal @ (orthogonal.T @ weighted)).max(axis=1, keepdims=True)
        return (
            0.0
            if (missed / weights).max() <= _FIT * min(height, mass / high)
            else float((missed * weights).sum())
        )

    def windows(low: float, high: float) -> list[tuple[float, float]]:
        missed, middle = misfit(low, high), (low + high) / 2
        if missed:
            return windows(low, middle) + windows(middle, high)
        return [(low, (high - low) / (2 if missed == 0 else 8))]

    lengths, misfits = [stop - start], [misfit(start, stop)]
    while misfits[-1]:
        lengths.append(lengths[-1] / 2)
        misfits.append(misfit(start, start + lengths[-1]))
    # Below the last halving that did not make the misfit fade lies a singularity, which needs no limit.
    levels = [k for k in range(1, len(lengths)) if lengths[k] > 1e3 * times[0]]
    stuck = [k for k in levels if (misfits[k] or 0) > _FADING * (misfits[k - 1] or 0)]
    smooth = misfits[-1] == 0 and (start > 0 or lengths[-1] > 1e-6 * stop)
    depth = stuck[-1] if stuck else 0
    found = [
        (start, lengths[-1] / 2 if smooth and len(lengths) > 1 else lengths[depth] / 2 if depth else np.inf)
    ]
    for level, length in enumerate(lengths[1:], 1):
        later = windows(start + length, start + 2 * length)
        free = not smooth and level > depth and len(later) == 1
        found += [(start + length, found[0][1])] if free else later
    return found, smooth
