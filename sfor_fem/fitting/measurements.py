"""The data of a fit, and how far a model lies from them."""

import os
import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from ..arrays import Array
from ..datafiles.files import open_table
from ..errors import InputError
from ..limits import MAX_OUTPUT_TIMES
from ..parallel import on_root


@dataclass(frozen=True)
class Measurements:
    """Measured values against time.

    Attributes:
        times: Ascending. A time that was measured several times is repeated.
        values: A row for each time and a column for each probe, with NaN in the gaps.
        names: Those of the time and of each column; "" where there is none.
        relative: Whether each residual is divided by its measured value.
    """

    times: Array
    values: Array
    names: list[str]
    relative: bool = False

    @cached_property
    def used(self) -> Any:
        """Which entries count."""
        return ~np.isnan(self.values) & ((self.values != 0) | (not self.relative))

    @cached_property
    def units(self) -> Array:
        """What each residual is divided by."""
        return np.where(self.used, np.abs(self.values) if self.relative else 1.0, np.nan)

    def residuals(self, model: Array) -> Array:
        """Model minus data, in the shape of the data, with NaN where an entry does not count."""
        return (model - self.values) / self.units

    def named(self, labels: list[str]) -> "Measurements":
        """The same data, with these labels for the columns that have no name."""
        names = [name or label for name, label in zip(self.names[1:], labels, strict=True)]
        return replace(self, names=[self.names[0], *names])


def measurements_of(comm: MPI.Comm, data: Any, *, relative: bool) -> Measurements:
    """`data` is a file, or a pair of times and values."""
    if isinstance(data, str | os.PathLike):
        times, values, names, repeated = on_root(comm, lambda: _read(Path(data)))
        if repeated:
            warnings.warn(f"{data}: {repeated}", stacklevel=3)
    else:
        times, values, names = _checked_arrays(data)
    if len(times) > MAX_OUTPUT_TIMES:
        raise InputError(f"data: {len(times):,} rows are past the limit of {MAX_OUTPUT_TIMES:,} for a fit")
    if not times[-1] > 0:
        raise InputError("data: a fit needs a measurement after t = 0")
    if relative and (zeros := int((values == 0).sum())):
        warnings.warn(f"relative: a measured 0 has no relative residual; {zeros} left out", stacklevel=3)
    return Measurements(times, values, names, relative)


def _read(path: Path) -> tuple[Array, Array, list[str], str]:
    file = open_table(path, most_rows=MAX_OUTPUT_TIMES).table
    key, *columns = file.usual_columns()
    times, values, lines = file.series(key, columns)
    if times[0] < 0:
        raise InputError(
            f"{path}: line {lines[0]}: t = {times[0]:g} is before the start of the run; "
            "count the times from the start, and delete the rows before it"
        )
    # A row that was pasted twice is no second measurement, and would make the errors look smaller.
    rows = np.column_stack([times, np.nan_to_num(values, nan=np.inf)])
    first = np.sort(np.unique(rows, axis=0, return_index=True)[1])
    copies = np.delete(lines, first)
    repeated = ""
    if len(copies):
        others = f", as do {len(copies) - 1:,} more" * (len(copies) > 1)
        repeated = f"line {copies.min()} repeats an earlier row exactly{others}; each row counts once"
    return times[first], values[first], [*map(file.name, (key, *columns))], repeated


def _checked_arrays(data: Any) -> tuple[Array, Array, list[str]]:
    try:
        times, values = (np.asarray(part) for part in data)
        if np.iscomplexobj(times) or np.iscomplexobj(values):
            raise TypeError
        times, values = times.astype(float), values.astype(float)
    except (TypeError, ValueError):
        raise InputError("data: expected a file name, or a pair (times, values) of real numbers") from None
    if times.ndim != 1 or not values.size or values.shape[:1] != times.shape:
        raise InputError(
            f"data: the values need a row for each time; the shapes are {times.shape} and {values.shape}"
        )
    if not (np.isfinite(times) & (times >= 0)).all():
        raise InputError("data: the times must be finite, and not before the start, t = 0")
    if np.isinf(values).any():
        raise InputError("data: a value is infinite; write NaN for a gap")
    order = np.argsort(times, kind="stable")
    values = values[order].reshape(len(times), -1)
    return times[order], values, [""] * (1 + values.shape[1])
