"""The outputs of an adaptive run, and how far each is from that of the run that checks it."""

import numpy as np

from ...arrays import Array
from ...engines.base import Engine
from ...temporal.grids import Span
from ..march import State
from ..run import COINCIDENT
from .steps import RadauSteps

# Where in a step its polynomial is compared, if every time counts.
_INSIDE = 0.45


class CheckedOutputs:
    """Each output is a row for u, and with terms, a further one for each memory term.

    Args:
        engine: The engine.
        times: The output times. With None, every step is compared and nothing is kept.
        with_terms: Whether the outputs hold the memory terms.

    Attributes:
        rows: The outputs so far.
        peaks: For each row of an output, the largest norm of each field so far.
    """

    def __init__(self, engine: Engine, times: Array | None, *, with_terms: bool) -> None:
        description = engine.space.description
        self._engine, self._times = engine, times
        self._terms = description.terms if with_terms else []
        self._orders = np.array([field.order for field in description.fields])
        self.rows: list[Array] = []
        self.peaks = np.zeros((1 + len(self._terms), len(self._orders)))
        # For each comparison: its time, the distance between the runs, and the peaks until then.
        self._compared: list[tuple[float, Array, Array]] = []
        # Norms that mean nothing until the first output: the equation sets a field without a derivative, and
        # the mesh sets the norm of a point.
        self.starts_unbounded = (self._orders <= 0) | description.starts_from_point
        start = np.vstack([engine.value, np.zeros((len(self._terms), len(engine.value)))])
        self.reach(engine.norms(start[:1])[0] * ~self.starts_unbounded)
        if times is not None and len(times) and times[0] == 0:
            self.rows.append(start)
            self._compared.append((0.0, np.zeros_like(self.peaks), self.peaks.copy()))

    @property
    def has_begun(self) -> bool:
        """Whether there has been an output after t = 0."""
        return bool(self._compared) and self._compared[-1][0] > 0

    def reach(self, sizes: Array) -> None:
        """Take note that the fields have had these norms."""
        self.peaks[0] = np.maximum(self.peaks[0], sizes)

    def due(self, span: Span, end: float) -> list[float]:
        """The times to compare within a step that has just been taken, and that ends at `end`."""
        if self._times is None:
            # u may jump at the start of a first step, which no polynomial follows.
            return [end] if span.is_first else [end - (1 - _INSIDE) * span.length, end]
        reached = np.searchsorted(self._times, end * (1 + COINCIDENT), "right")
        return self._times[len(self.rows) : reached].tolist()

    def compare(self, span: Span, time: float, main: RadauSteps, check: RadauSteps) -> None:
        rows, better = (self._rows_at(span, time, steps) for steps in (main, check))
        self.record(time, rows, better, skips_algebraic=self._times is None and span.is_first)

    def _rows_at(self, span: Span, time: float, steps: RadauSteps) -> Array:
        value = steps.value_at(span, time)
        return np.vstack([value, steps.terms_at(span, time)]) if self._terms else value[None]

    def record(self, time: float, rows: Array, better: Array, *, skips_algebraic: bool = False) -> None:
        """Keep an output, and its distance from a better one."""
        distances, own, theirs = np.split(self._engine.norms(np.vstack([rows - better, rows, better])), 3)
        # A term counts only in the fields that it acts on.
        counts = np.ones(self.peaks.shape, dtype=bool)
        counts[0] = (self._orders > 0) | (not skips_algebraic)
        for row, term in zip(counts[1:], self._terms, strict=True):
            row[:] = self._orders == term.field_order
        self.peaks = np.maximum(self.peaks, counts * np.maximum(own, theirs))
        self._compared.append((time, counts * distances, self.peaks.copy()))
        if self._times is not None:
            self.rows.append(rows)

    _record = record

    def errors(self, floors: Array, *, until_then: bool = False) -> Array:
        """The relative error of each output.

        Args:
            floors: A field whose norm stays below its floor has no digits to get right.
            until_then: Whether only the norms up to each output count, as those of a run that failed do.
        """
        # A term that nearly vanishes is judged by what it would be if the field changed once in the run.
        symbols = [1.0, *(abs(term.kernel.symbol(1 / self._engine.space.end)) for term in self._terms)]
        errors = []
        for _, distances, earlier_peaks in self._compared:
            peaks = earlier_peaks if until_then else self.peaks
            scales = np.maximum(peaks, np.outer(symbols, peaks[0]))
            counts = (scales > 0) & (scales[0] > floors)
            errors.append((distances[counts] / scales[counts]).max(initial=0.0))
        return np.array(errors)

    def stacked(self) -> Array:
        """The outputs, with axes for their times, their rows and the engine's coordinates."""
        return np.reshape(self.rows, (len(self.rows), len(self.peaks), len(self._engine.value)))

    def state(self) -> State:
        compared = [(time, distances.tolist(), peaks.tolist()) for time, distances, peaks in self._compared]
        vectors = self.stacked().reshape(len(self.rows) * len(self.peaks), len(self._engine.value))
        return State({"compared": compared, "peaks": self.peaks.tolist()}, {"rows": vectors})

    def restore(self, state: State) -> None:
        self.peaks, vectors = np.array(state.facts["peaks"]), state.vectors["rows"]
        self._compared = [
            (time, np.array(far), np.array(peaks)) for time, far, peaks in state.facts["compared"]
        ]
        count = len(self.peaks)
        self.rows = [vectors[first : first + count] for first in range(0, len(vectors), count)]
