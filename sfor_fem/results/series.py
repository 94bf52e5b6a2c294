"""The outputs of a run as series: what they follow, and the probes and quantities in a report."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..arrays import Array

if TYPE_CHECKING:
    from ..cases.case import CaseFile

# What `--json` prints of a run.
Report = dict[str, Any]


class OutputAxis(NamedTuple):
    """What the outputs follow: time, frequency, or nothing if the case is steady.

    Outputs always carry t or ω. Files and pictures show a frequency in the unit of the case's key.

    Attributes:
        kind: "time", "frequency" or "steady".
        key: The name of the list in JSON.
        column: The name of the first column of a CSV file.
        symbol: Its name in pictures and in the summary.
        unit: The t or ω that is shown as 1.
    """

    kind: str
    key: str = "times"
    column: str = "time"
    symbol: str = "t"
    unit: float = 1.0

    def shown(self, moment: float) -> float:
        # The round trip through ω would turn 10 Hz into 10.000000000000002.
        return moment if self.unit == 1 else float(f"{moment / self.unit:.15g}")

    def shown_in(self, report: Report) -> list[float]:
        """That of each output of a run."""
        return [self.shown(moment) for moment in report[self.key]]

    def label(self, moment: float) -> str:
        return "" if self.kind == "steady" else f"{self.symbol} = {self.shown(moment):.4g}"


def axis_of(case: "CaseFile") -> OutputAxis:
    kind = case.settings.kind
    if kind != "frequency":
        return OutputAxis(kind)
    if case.tables.frequency is not None and case.tables.frequency.hertz is not None:
        return OutputAxis(kind, "omega", "hertz", "f/Hz", 2 * math.pi)
    return OutputAxis(kind, "omega", "omega", "ω")


def spread(count: int, most: int) -> list[int]:
    """Up to `most` evenly spread indices, the last one included."""
    return sorted({round(index) for index in np.linspace(count - 1, 0, min(count, most))})


def probe_labels(points: Any, names: Sequence[str]) -> list[str]:
    """The columns of probes.csv: all points of the first field, then of the next. An ODE's point is empty."""
    places = [f"({' '.join(f'{x:.12g}' for x in point)})" if len(point) else "" for point in points]
    return [name + place for name in names for place in places]


def place_label(point: Sequence[float]) -> str:
    """A probe's point as the summary and the pictures show it."""
    return f"({', '.join(f'{x:g}' for x in point)})" if len(point) else ""


def probe_series(report: Report, name: str) -> Array:
    """A row for each point of a field."""
    field = report["fields"][name]
    values = _series(field["probes"], field.get("probes_imag"))
    return values.reshape(len(field["probes"]), len(report["points"])).T


def quantity_series(report: Report) -> dict[str, Array]:
    imaginary = report.get("quantities_imag", {})
    return {name: _series(real, imaginary.get(name)) for name, real in report.get("quantities", {}).items()}


def _series(real: Any, imaginary: Any) -> Any:
    """A report that was read from a file has None for what is not finite, which becomes NaN here."""
    values = np.array(real, dtype=float)
    return values if imaginary is None else values + 1j * np.array(imaginary, dtype=float)
