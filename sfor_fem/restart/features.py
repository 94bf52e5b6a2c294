"""The times at which a fingerprint must read the data, lest it miss a pulse between its even samples."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..temporal.survey import Survey

# Where each stretch between two breaks is read. Those next to its ends tell when a break has moved.
_PLACES = np.array([1e-6, 0.382, 0.764, 1 - 1e-6])
# Fast data are read this often in each of their safe steps. Once is enough to see them.
_PER_SAFE_STEP = 4
_MOST_SAMPLES = 2**20
# The even samples are this far apart, and see whatever lasts longer.
_EVEN_SPACING = 1 / 4096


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
            start + (end - start) * (np.arange(count) + _PLACES[1]) / count
            for start, end, count in zip(starts, ends, counts, strict=True)
        ]
        samples = np.sort(np.concatenate([in_stretches.ravel(), *in_ranges]))
        return (
            samples if len(samples) <= most else samples[np.linspace(0, len(samples) - 1, most).astype(int)]
        )

    def covers(self, other: "DataFeatures") -> bool:
        """Whether these samples and the even ones would see each feature of other data."""
        edges = np.array([0.0, *other.breaks, 1.0])
        starts, ends, steps = np.reshape(other.ranges, (-1, 3)).T
        # A range of fast data counts as seen if there is a sample within two safe steps of it.
        lows, highs = np.append(edges[:-1], starts - 2 * steps), np.append(edges[1:], ends + 2 * steps)
        samples = self.fractions()
        is_read = np.searchsorted(samples, lows) < np.searchsorted(samples, highs, "right")
        return bool((is_read | (highs - lows > _EVEN_SPACING)).all())
