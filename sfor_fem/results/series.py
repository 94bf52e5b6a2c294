"""The probes and quantities in a report, as arrays with an entry for each output."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import Array

# What `--json` prints of a run.
Report = dict[str, Any]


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
