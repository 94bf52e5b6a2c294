"""What the data demand of a time grid. They are examined once, and every scheme reads the result."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..errors import InputError


class DataTooBusy(InputError):
    """The data have more breaks or periods than a survey will list."""


@dataclass(frozen=True, eq=False)
class Survey:
    """Where the data are not smooth, and how fast they change elsewhere.

    Attributes:
        breaks: The times in (0, end), ascending, at which the data or their slope jump, or a root starts.
        jumps: Those of `breaks` at which the values themselves jump.
        singular: The times, 0 included, after which the data or their slope may be unbounded, as for sqrt(t).
        edges: Ascending times from 0 to the end, which bound the ranges of `limits`.
        limits: The longest step within each range whose samples cannot miss or alias a feature of the data:
            about the width of a pulse, or a third of a period. Infinite where any step will do.
        resolution: The spacing of the samples, if some data are callables that could only be sampled.
    """

    breaks: tuple[float, ...]
    jumps: tuple[float, ...]
    singular: tuple[float, ...]
    edges: Array
    limits: Array
    resolution: float | None = None

    def limits_at(self, times: Array) -> Array:
        """The limit of the range that each time lies in. All are before the end."""
        return self.limits[np.searchsorted(self.edges, times, "right") - 1]

    def safe_step(self, time: float) -> float:
        """The longest step from `time` that keeps within the limit of every range that it enters."""
        first = min(int(np.searchsorted(self.edges, time, "right")) - 1, len(self.limits) - 1)
        reach = int(np.searchsorted(self.edges, time + self.limits[first]))
        distances = np.maximum(self.edges[:-1][first : reach + 1] - time, 0.0)
        # A step may either stop short of a range, or be short enough for it.
        return float(np.maximum(distances, self.limits[first : reach + 1]).min())

    def tightened(self, factor: float) -> "Survey":
        """The survey with its safe steps shortened by a factor, for a run that must be more accurate.

        From t = 0 or a singular time, a transient such as exp(−t/τ) looks like a power of time, and sets no
        limit until it is nearly over. The safe step across it counts as its limit, and so shrinks too.
        """
        edges = np.union1d(self.edges, self.singular)
        limits = self.limits_at(edges[:-1])
        for start in (0.0, *self.singular):
            limits[np.searchsorted(edges, start)] = self.safe_step(start)
        return replace(self, edges=edges, limits=factor * limits)
