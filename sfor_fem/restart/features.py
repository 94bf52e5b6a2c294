"""The times at which a fingerprint reads the data: even ones, and those of each jump and pulse."""

from typing import Final, NamedTuple

import numpy as np

from ..arrays import Array
from ..temporal.survey import Survey

# A stored fingerprint is compared with one that is read at the same times, so all these numbers are fixed.
# There are so many even samples, each at this place in its part of the run, and off all round times.
_EVEN_COUNT: Final = 4096
_OFFSET: Final = 0.382
EVEN_FRACTIONS: Final = (np.arange(_EVEN_COUNT) + _OFFSET) / _EVEN_COUNT
# Where each stretch between two breaks is read. Those next to its ends tell when a break has moved.
_PLACES: Final = np.array([1e-6, _OFFSET, 2 * _OFFSET, 1 - 1e-6])
# Fast data are read this often in each of their safe steps. Once is enough to see them.
_PER_SAFE_STEP: Final = 4
_MOST_SAMPLES: Final = 2**20


class DataFeatures(NamedTuple):
    """What a survey found, in fractions of the run. A checkpoint stores it, and is read at the same times.

    Attributes:
        breaks: As in `Survey`.
        ranges: The start, the end and the safe step of each range in which the data are fast.
    """

    breaks: list[float]
    ranges: list[list[float]]

    @classmethod
    def of(cls, survey: Survey | None) -> "DataFeatures":
        if survey is None:
            return cls([], [])
        end = survey.edges[-1]
        ranges = np.column_stack([survey.edges[:-1], survey.edges[1:], survey.limits]) / end
        return cls((np.array(survey.breaks) / end).tolist(), ranges[np.isfinite(ranges[:, 2])].tolist())

    def fractions(self, most: int = _MOST_SAMPLES) -> Array:
        """Ascending samples of every feature. If there are too many, each loses the same share."""
        edges = np.array([0.0, *self.breaks, 1.0])
        in_stretches = (edges[:-1, None] + np.diff(edges)[:, None] * _PLACES) if self.breaks else np.empty(0)
        starts, ends, steps = np.reshape(self.ranges, (-1, 3)).T
        counts = np.ceil(_PER_SAFE_STEP * (ends - starts) / steps)
        counts = np.ceil(counts * min(_MOST_SAMPLES / max(counts.sum(), 1), 1))
        in_ranges = [
            start + (end - start) * (np.arange(count) + _OFFSET) / count
            for start, end, count in zip(starts, ends, counts, strict=True)
        ]
        samples = np.sort(np.concatenate([in_stretches.ravel(), *in_ranges]))
        if len(samples) <= most:
            return samples
        return samples[np.linspace(0, len(samples) - 1, most).astype(int)]

    def covers(self, other: "DataFeatures") -> bool:
        """Whether these samples and the even ones would see each feature of other data."""
        edges = np.array([0.0, *other.breaks, 1.0])
        starts, ends, steps = np.reshape(other.ranges, (-1, 3)).T
        # A range of fast data counts as seen if there is a sample within two safe steps of it.
        lows, highs = np.append(edges[:-1], starts - 2 * steps), np.append(edges[1:], ends + 2 * steps)
        samples = self.fractions()
        is_read = np.searchsorted(samples, lows) < np.searchsorted(samples, highs, "right")
        return bool((is_read | (highs - lows > 1 / _EVEN_COUNT)).all())
