"""What Python callables demand of a first mesh. What lies between their samples hides."""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

from mpi4py import MPI

import numpy as np

from ..arrays import Array, Mask
from ..formulas.callables import Interpolant, with_time
from ..parallel import largest, on_root, summed
from .sampled_breaks import rough_times
from .sampling import sample_times

# From points, with a row for each of three axes, to values with a column for each point.
Reading = Callable[[Array], Array]

_SAMPLES = 2**16
# A jump never looks smooth, so a cell counts only while it is so many spacings of those samples wide.
_FINEST = 8
# A polynomial that misses this share of the data's range over a cell does not follow them.
_MISFIT = 0.1
_SHARES_OF_THE_RUN = (0.0123, 0.2345, 0.5678, 0.7891, 0.9876)


class SampledLayout:
    """The part of a `DataLayout` for callables. `box` holds the two corners of the domain."""

    def __init__(
        self,
        comm: MPI.Comm,
        box: Array,
        end: float,
        callables: Sequence[Any],
        interpolants: Sequence[Interpolant],
    ) -> None:
        self._comm, self._box = comm, box
        times = np.unique(end * np.array(_SHARES_OF_THE_RUN))
        self._readings = [functools.partial(_of_callable, each, times) for each in callables]
        self._readings += [functools.partial(_of_interpolant, each, times) for each in interpolants]

    def breaks(self) -> list[float]:
        """On a line, the jumps and kinks that stay in their place."""
        if self._box.shape[1] > 1 or not self._readings:
            return []
        return on_root(
            self._comm, lambda: [place for read in self._readings for place in self._breaks_of(read)]
        )

    def _breaks_of(self, read: Reading) -> list[float]:
        low, high = self._box[:, 0]
        distances, found = sample_times(high - low), []
        for moment in (0, -1):

            def signal(at: Array, moment: int = moment) -> Array:
                return _values(read, (low + at)[None])[moment].T

            found.append({low + at for at, _ in rough_times(signal, distances, signal(distances))})
        return sorted(found[0] & found[1])

    def too_wide(self, boxes: Array, degree: int, accuracy: float) -> Mask:
        """By axis and box, whether a polynomial fails to fit the samples."""
        _, dimension, count = boxes.shape
        wide = np.zeros((dimension, count), dtype=bool)
        if not self._readings:
            return wide
        fewest = 3 * math.comb(degree + dimension, dimension)
        shares, basis = _design(
            dimension, degree, max(fewest, _SAMPLES // int(summed(self._comm, count) or 1))
        )
        widths = boxes[1] - boxes[0]
        points = boxes[0, :, :, None] + widths[:, :, None] * shares[:, None]
        for read in self._readings:
            values = _values(read, points.reshape(dimension, -1))
            values = values.reshape(len(values) * values.shape[1], count, shares.shape[1])
            missed = np.abs(values - values @ basis @ basis.T).max(axis=2)
            allowed = np.maximum(_MISFIT * np.ptp(values, axis=2), accuracy * largest(self._comm, values))
            wide |= (missed > allowed).any(axis=0)
        finest = _FINEST * (self._box[1] - self._box[0]) / _SAMPLES ** (1 / dimension)
        return wide & (widths > finest[:, None])


def _design(dimension: int, degree: int, count: int) -> tuple[Any, Array]:
    """Points that fill the unit box evenly, and an orthonormal basis of the polynomials on them."""
    shares = (0.5 + np.sqrt([2.0, 3.0, 5.0])[:dimension, None] * np.arange(count)) % 1
    tables = np.polynomial.legendre.legvander(2 * shares - 1, degree)
    powers = [each for each in itertools.product(range(degree + 1), repeat=dimension) if sum(each) <= degree]
    columns = [tables[range(dimension), :, each].prod(axis=0) for each in powers]
    return shares, np.linalg.qr(np.transpose(columns))[0]


def _values(read: Reading, points: Array) -> Array:
    """By time, component and point. The run itself reports a callable that fails."""
    try:
        with np.errstate(all="ignore"):
            return np.nan_to_num(read(np.pad(points, ((0, 3 - len(points)), (0, 0)))), posinf=0, neginf=0)
    except Exception:
        return np.zeros((1, 1, points.shape[1]))


def _of_interpolant(interpolant: Interpolant, times: Array, points: Array) -> Array:
    return interpolant.sample(points, times if interpolant.takes_time else times[-1:])


def _of_callable(function: Any, times: Array, points: Array) -> Array:
    timed = with_time(function, defaults_stay=not times.any())
    moments = [function(points)] if timed is None else [timed(points, time) for time in times]
    rows = (given if isinstance(given, tuple | list) else np.atleast_2d(given) for given in moments)
    return np.array([np.broadcast_arrays(points[0], *given)[1:] for given in rows], dtype=float)
