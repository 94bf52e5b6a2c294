"""The outputs of an adaptive run, and how far each is from that of the run that checks it."""

from typing import Final

import numpy as np

from ...arrays import Array
from ...engines.base import Engine
from ...temporal.grids import Span
from ...temporal.radau import RadauRecurrence
from ..march import State
from ..run import COINCIDENT, batch_size

# If every time counts, a step's polynomial is compared here too. It is no stage of any method.
_INSIDE: Final = 0.45


class CheckedOutputs:
    """Each output is a row for u, and with terms, a further one for each memory term.

    Args:
        engine: The engine.
        times: The output times. With None, every step is compared and nothing is kept.
        with_terms: Whether the outputs hold the memory terms.

    Attributes:
        rows: The outputs so far.
        has_begun: Whether there has been one after t = 0.
        peaks: For each row of an output, the largest norm of each field so far.
    """

    def __init__(self, engine: Engine, times: Array | None, *, with_terms: bool) -> None:
        description = engine.space.description
        self._engine, self._times = engine, times
        self._terms = description.terms if with_terms else []
        self._orders = np.array([field.order for field in description.fields])
        self.rows: list[Array] = []
        self.peaks = np.zeros((1 + len(self._terms), len(self._orders)))
        # For each comparison: the distance between the runs, and the peaks until then.
        self._distances: list[Array] = []
        self._peaks_until: list[Array] = []
        self.has_begun = False
        # Norms that mean nothing until the first output: the equation sets a field without a derivative, and
        # the mesh sets the norm of a point.
        self.starts_unbounded = (self._orders <= 0) | description.starts_from_point
        start = np.vstack([engine.value, np.zeros((len(self._terms), len(engine.value)))])
        self.reach(engine.norms(start[:1])[0] * ~self.starts_unbounded)
        if times is not None and len(times) and times[0] == 0:
            self.rows.append(start)
            self._distances.append(np.zeros_like(self.peaks))
            self._peaks_until.append(self.peaks.copy())

    def reach(self, sizes: Array) -> None:
        """Take note that the fields have had these norms."""
        self.peaks[0] = np.maximum(self.peaks[0], sizes)

    def due(self, span: Span) -> Array:
        """The fractions at which to compare a step that has just been taken."""
        if self._times is None:
            # u may jump at the start of a first step, which no polynomial follows.
            return np.array([1.0] if span.is_first else [_INSIDE, 1.0])
        reached = np.searchsorted(self._times, span.end * (1 + COINCIDENT), "right")
        return (self._times[len(self.rows) : reached] - span.anchor - span.offset) / span.length

    def compare(self, span: Span, fractions: Array, main: RadauRecurrence, check: RadauRecurrence) -> None:
        count = batch_size(self._engine.space.global_size)
        for first in range(0, len(fractions), count):
            rows, better = (self._rows_at(fractions[first : first + count], run) for run in (main, check))
            self._record_all(rows, better, skips_algebraic=self._times is None and span.is_first)

    def _rows_at(self, fractions: Array, recurrence: RadauRecurrence) -> Array:
        values = recurrence.value_within(fractions)[:, None]
        return np.hstack([values, recurrence.terms_within(fractions)]) if self._terms else values

    def _record_all(self, outputs: Array, better: Array, *, skips_algebraic: bool = False) -> None:
        """Keep some outputs, and their distances from better ones."""
        rows = np.concatenate([outputs - better, outputs, better])
        norms = self._engine.norms(rows.reshape(len(rows) * len(self.peaks), rows.shape[-1]))
        distances, own, theirs = norms.reshape(3, len(outputs), *self.peaks.shape)
        # A term counts only in the fields that it acts on.
        counts = [(self._orders > 0) | (not skips_algebraic)]
        counts += [self._orders == term.field_order for term in self._terms]
        peaks = np.maximum(self.peaks, np.maximum.accumulate(np.maximum(own, theirs) * counts))
        self._distances += list(distances * counts)
        self._peaks_until += list(peaks)
        self.peaks, self.has_begun = peaks[-1].copy(), True
        if self._times is not None:
            self.rows += list(outputs)

    def record(self, time: float, rows: Array, better: Array) -> None:
        """The same for a single output, of any scheme."""
        self._record_all(rows[None], better[None])

    def errors(self, floors: Array, *, until_then: bool = False) -> Array:
        """The relative error of each output.

        Args:
            floors: A field whose norm stays below its floor has no digits to get right.
            until_then: Whether only the norms up to each output count, as those of a run that failed do.
        """
        # A term that nearly vanishes is judged by what it would be if the field changed once in the run.
        symbols = [1.0, *(abs(term.kernel.symbol(1 / self._engine.space.end)) for term in self._terms)]
        distances = np.reshape(self._distances, (-1, *self.peaks.shape))
        peaks = np.reshape(self._peaks_until, distances.shape) if until_then else self.peaks[None]
        scales = np.maximum(peaks, np.array(symbols)[:, None] * peaks[:, :1])
        counts = (scales > 0) & (peaks[:, :1] > floors)
        return (distances / np.where(counts, scales, np.inf)).max(axis=(1, 2), initial=0.0)

    def stacked(self) -> Array:
        """The outputs, with axes for their times, their rows and the engine's coordinates."""
        return np.reshape(self.rows, (len(self.rows), len(self.peaks), len(self._engine.value)))

    def state(self) -> State:
        numbers = [np.array(each).tolist() for each in (self.peaks, self._distances, self._peaks_until)]
        vectors = self.stacked().reshape(len(self.rows) * len(self.peaks), len(self._engine.value))
        return State({"numbers": numbers, "has_begun": self.has_begun}, {"rows": vectors})

    def restore(self, state: State) -> None:
        self.peaks, distances, peaks = map(np.array, state.facts["numbers"])
        self._distances, self._peaks_until = list(distances), list(peaks)
        self.has_begun, vectors, count = state.facts["has_begun"], state.vectors["rows"], len(self.peaks)
        self.rows = [vectors[first : first + count] for first in range(0, len(vectors), count)]
