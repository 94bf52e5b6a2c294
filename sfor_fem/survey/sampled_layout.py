"""What Python callables demand of a first mesh. What lies between their samples hides."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

from mpi4py import MPI

import numpy as np

from ..arrays import Array, Mask
from ..formulas.callables import with_time
from ..parallel import largest, on_root, summed
from .sampled_breaks import sampled_breaks
from .sampling import sample_times, spread_points

# The points in the whole domain that are read on each mesh.
_SAMPLES = 2**16
# A jump never looks smooth, so a cell counts only while it is so many spacings of those samples wide.
_FINEST = 8
# A polynomial that misses this share of the data's range over a cell does not follow them.
_MISFIT = 0.1
# When they are read, off the round numbers at which a wave may vanish.
_SHARES_OF_THE_RUN = (0.0123, 0.2345, 0.5678, 0.7891, 0.9876)


class SampledLayout:
    """The part of a `DataLayout` for callables. `corners` holds the two corners of the domain's box."""

    def __init__(self, comm: MPI.Comm, corners: Array, end: float, callables: Sequence[Any]) -> None:
        self._comm, self._corners, self._callables = comm, corners, callables
        self._times = np.unique(end * np.array(_SHARES_OF_THE_RUN))

    def breaks(self) -> list[float]:
        """On a line, the jumps and kinks that stay in their place."""
        if self._corners.shape[1] > 1 or not self._callables:
            return []
        return on_root(self._comm, lambda: [at for each in self._callables for at in self._breaks_of(each)])

    def too_wide(self, boxes: Array, degree: int, accuracy: float) -> Mask:
        """By axis and box, whether a polynomial fails to fit the samples."""
        _, dimension, count = boxes.shape
        wide = np.zeros((dimension, count), dtype=bool)
        if not self._callables:
            return wide
        # A fit needs a few samples for each of its terms.
        fewest = 3 * math.comb(degree + dimension, dimension)
        in_each_box = max(fewest, _SAMPLES // int(summed(self._comm, count) or 1))
        shares = spread_points(in_each_box).T[:dimension]
        basis, widths = _orthonormal_polynomials(shares, degree), boxes[1] - boxes[0]
        points = boxes[0, :, :, None] + widths[:, :, None] * shares[:, None]
        for function in self._callables:
            values = np.vstack(self._values(function, points.reshape(dimension, -1)))
            values = values.reshape(len(values), count, in_each_box)
            missed = np.abs(values - values @ basis @ basis.T).max(axis=2)
            allowed = np.maximum(_MISFIT * np.ptp(values, axis=2), accuracy * largest(self._comm, values))
            wide |= (missed > allowed).any(axis=0)
        finest = _FINEST * np.ptp(self._corners, axis=0) / _SAMPLES ** (1 / dimension)
        return wide & (widths > finest[:, None])

    def _breaks_of(self, function: Any) -> list[float]:
        """The search in time serves for the distance from the left end, at the first time and the last."""
        low, high = self._corners[:, 0]
        distances, found = sample_times(high - low), []
        for moment in (0, -1):

            def signal(at: Array, moment: int = moment) -> Array:
                return self._values(function, (low + at)[None])[moment].T

            found.append({low + each.time for each in sampled_breaks(signal, distances, signal(distances))})
        return sorted(found[0] & found[1])

    def _values(self, function: Any, points: Array) -> list[Array]:
        """For each time, the values by component and point. The run itself reports a callable that fails."""
        x = np.pad(points, ((0, 3 - len(points)), (0, 0)))
        timed = with_time(function, defaults_stay=not self._times.any())
        try:
            with np.errstate(all="ignore"):
                given = [function(x)] if timed is None else [timed(x, time) for time in self._times]
            return [_as_rows(values, x.shape[1]) for values in given]
        except Exception:
            return [np.zeros((1, x.shape[1]))]


def _as_rows(given: Any, count: int) -> Array:
    """What a callable has returned, as a row of finite values for each component."""
    components = given if isinstance(given, tuple | list) else np.atleast_2d(given)
    rows = np.array([np.broadcast_to(component, count) for component in components], dtype=float)
    return np.nan_to_num(rows, posinf=0, neginf=0)


def _orthonormal_polynomials(points: Array, degree: int) -> Array:
    """A column for each, on points in the unit box that have a row for each axis."""
    tables, axes = np.polynomial.legendre.legvander(2 * points - 1, degree), range(len(points))
    powers = [each for each in itertools.product(range(degree + 1), repeat=len(axes)) if sum(each) <= degree]
    return np.linalg.qr(np.transpose([tables[axes, :, each].prod(axis=0) for each in powers]))[0]
