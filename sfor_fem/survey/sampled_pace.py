"""The survey of data that can only be sampled. What is briefer than a sample hides.

Between two breaks, windows of time are halved until a polynomial fits the samples in each.
"""

import itertools

from mpi4py import MPI

import numpy as np

from ..arrays import Array
from ..parallel import collectively
from ..temporal.survey import Survey
from .rounding import distinct
from .sampled_breaks import sampled_breaks
from .sampling import SAMPLES_IN_AN_OCTAVE, Signal, sample_times

# A polynomial of this degree fits about one period of a wave, to this share of its size.
_DEGREE, _FIT = 14, 1e-8
# The safe steps in a window that it fits, and in one that has too few samples to tell.
_STEPS_IF_FITTED, _STEPS_IF_UNKNOWN = 2, 8
# A root such as √t is small enough to fit at last. So the start is smooth only if this share of it fits.
_SMOOTH_START = 1e-6
# What a fit misses next to a singularity, even t^(-3/4), falls to less than this as the window is halved.
_FADING = 0.85
# Data that cannot be read at all get so many steps.
_STEPS_IF_UNREADABLE = 64

# The start of a window, and the safe step within it.
_Window = tuple[float, float]


def sampled_survey(comm: MPI.Comm, signal: Signal, end: float) -> Survey:
    """All ranks read the signal, and all get the result of the first."""
    with collectively(comm):
        survey = _survey(signal, end)
    return comm.bcast(survey) if comm.size > 1 else survey


def _survey(signal: Signal, end: float) -> Survey:
    times = sample_times(end)
    values, resolution = signal(times), float(np.diff(times).max())
    finite = np.isfinite(values)
    # The run itself refuses values that are not finite. Here the last finite one stands in for them.
    latest = np.maximum.accumulate(finite * np.arange(len(times))[:, None], axis=0)
    values = np.take_along_axis(np.where(finite, values, 0.0), latest, axis=0)
    values = values[:, np.ptp(values, axis=0) > 0]
    if not values.size:
        limit = np.inf if finite.any() else end / _STEPS_IF_UNREADABLE
        return Survey((), (), (), np.array([0.0, end]), np.array([limit]), resolution)
    found = sampled_breaks(signal, times, values)
    breaks = distinct([each.time for each in found], 0.0, end)
    jumps = distinct([each.time for each in found if each.is_jump], 0.0, end)
    fits, windows, singular = _Fits(times, values), [], []
    for start, stop in itertools.pairwise([0.0, *breaks, end]):
        stretch, is_singular = fits.stretch(start, stop)
        windows += stretch
        if is_singular:
            singular.append(start)
    starts, limits = np.array(sorted(windows)).T
    return Survey(tuple(breaks), tuple(jumps), tuple(singular), np.append(starts, end), limits, resolution)


class _Fits:
    """Fits polynomials to samples, which have a row for each of the times."""

    def __init__(self, times: Array, values: Array) -> None:
        self._times, self._values = times, values
        sizes = np.abs(values).max(axis=1)
        self._height, self._mass = sizes.max(), (sizes * times).max()

    def stretch(self, start: float, stop: float) -> tuple[list[_Window], bool]:
        """The windows between two breaks, and whether the data are singular at the first."""
        # The first window is halved until it fits, or has too few samples.
        lengths, misfits = [stop - start], [self._misfit(start, stop)]
        while misfits[-1]:
            lengths.append(lengths[-1] / 2)
            misfits.append(self._misfit(start, start + lengths[-1]))
        is_singular = misfits[-1] is None or (start == 0 and lengths[-1] <= _SMOOTH_START * stop)
        # The step control follows a singularity by itself, so the halvings that were for it set no limit.
        needed = _last_stalled(misfits) if is_singular else len(lengths) - 1
        first_limit = lengths[needed] / _STEPS_IF_FITTED if needed else np.inf
        windows = [(start, first_limit)]
        for halving, length in enumerate(lengths[1:], 1):
            second_half = self._windows(start + length, start + 2 * length)
            is_plain = halving > needed and len(second_half) == 1
            windows += [(start + length, first_limit)] if is_plain else second_half
        return windows, is_singular

    def _windows(self, low: float, high: float) -> list[_Window]:
        misfit, middle = self._misfit(low, high), (low + high) / 2
        if misfit:
            return self._windows(low, middle) + self._windows(middle, high)
        return [(low, (high - low) / (_STEPS_IF_UNKNOWN if misfit is None else _STEPS_IF_FITTED))]

    def _misfit(self, low: float, high: float) -> float | None:
        """The integral of what a polynomial misses: 0 if it fits, and None if there are too few samples."""
        inside = slice(np.searchsorted(self._times, low, "right"), np.searchsorted(self._times, high))
        times = self._times[inside]
        if len(times) < SAMPLES_IN_AN_OCTAVE:
            return None
        weights = np.sqrt(np.gradient(times))[:, None]
        basis = np.polynomial.legendre.legvander(2 * (times - low) / (high - low) - 1, _DEGREE)
        orthogonal, weighted = np.linalg.qr(weights * basis)[0], weights * self._values[inside]
        missed = np.abs(weighted - orthogonal @ (orthogonal.T @ weighted)).max(axis=1, keepdims=True)
        # Later on, a singularity at the start counts for its integral and not for its height.
        size = min(self._height, self._mass / high)
        return 0.0 if (missed / weights).max() <= _FIT * size else float((missed * weights).sum())


def _last_stalled(misfits: list[float | None]) -> int:
    """The last halving that did not make the misfit fade, or 0. It was for a transient or a pulse."""
    pairs = enumerate(itertools.pairwise(misfit or 0.0 for misfit in misfits), 1)
    return max((halving for halving, (before, after) in pairs if after > _FADING * before), default=0)
