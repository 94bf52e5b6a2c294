"""The data of a fit, and how far a model lies from them."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np

from ..arrays import Array, Indices
from ..datafiles.files import open_table
from ..errors import InputError, warn
from ..limits import MAX_OUTPUT_TIMES
from ..parallel import on_root


class RawData(NamedTuple):
    """The columns as the user gave them, before it is known what each is compared with.

    Attributes:
        source: What a message calls them.
        names: That of each column, or "".
        are_negated: For each column, whether the user has changed its sign.
        lines: Where each row stands in the file. Arrays have none.
    """

    source: str
    names: list[str]
    rows: Array
    are_negated: list[bool]
    lines: Indices | None = None

    def fault(self, row: int, cause: str) -> InputError:
        place = "" if self.lines is None else f" line {self.lines[row]}:"
        return InputError(f"{self.source}:{place} {cause}")


@dataclass(frozen=True)
class MeasuredData:
    """Measured values, in rows that ascend by their keys. A key that was measured several times is repeated.

    Attributes:
        kind: That of the run: "time", "frequency" or "steady".
        keys: For each row, its time or frequency. Steady data have a place, a parameter's value, or nothing.
        key_names: That of each column of `keys`, or "".
        values: The real numbers of each row, with NaN in the gaps.
        names: That of each column of `values`.
        pairs: The columns that are the real and the imaginary part of one number.
        relative: Whether each residual is divided by its measured value, or by that of its pair.
    """

    kind: str
    keys: Array
    key_names: list[str]
    values: Array
    names: list[str]
    pairs: Sequence[tuple[int, int]] = ()
    relative: bool = False

    @cached_property
    def magnitudes(self) -> Array:
        """A part of a complex number may pass through 0, so both count as large as the whole."""
        magnitudes = np.abs(self.values)
        for pair in self.pairs:
            magnitudes[:, pair] = np.hypot(*np.nan_to_num(self.values[:, pair]).T)[:, None]
        return magnitudes

    @cached_property
    def used(self) -> Any:
        """Which entries count."""
        return ~np.isnan(self.values) & ((self.magnitudes != 0) | (not self.relative))

    @cached_property
    def units(self) -> Array:
        """What each residual is divided by."""
        return np.where(self.used, self.magnitudes if self.relative else 1.0, np.nan)

    def residuals(self, model: Array) -> Array:
        """Model minus data, in the shape of the data, with NaN where an entry does not count."""
        return (model - self.values) / self.units


def raw_data(comm: MPI.Comm, data: Any, columns: Sequence[str | int] = ()) -> RawData:
    """`data` is a file, or a pair of times and values."""
    if not isinstance(data, str | os.PathLike):
        if len(columns):
            raise InputError("columns: they pick from a file, and the data are arrays")
        return _from_arrays(data)
    raw, found = on_root(comm, lambda: _from_file(Path(data), columns))
    for warning in found:
        warn(warning)
    return raw


def _from_file(path: Path, given: Sequence[str | int]) -> tuple[RawData, list[str]]:
    file, columns, found = open_table(path, given, MAX_OUTPUT_TIMES)
    columns = columns or file.usual_columns()
    if len({column.place for column in columns}) < len(columns):
        raise InputError(f"{path}: one of its columns is picked twice")
    names, are_negated = [*map(file.name, columns)], [column.sign < 0 for column in columns]
    return RawData(str(path), names, file.numbers(columns), are_negated, file.lines), found


def _from_arrays(data: Any) -> RawData:
    """A complex column becomes two real ones."""
    try:
        times, values = (np.asarray(part) for part in data)
        if np.iscomplexobj(times):
            raise TypeError
        if np.iscomplexobj(values):
            is_gap = np.isnan(values)[..., None]
            values = np.where(is_gap, np.nan, np.stack([values.real, values.imag], axis=-1))
        times, values = times.astype(float), values.astype(float)
    except (TypeError, ValueError):
        raise InputError("data: expected a file name, or a pair (times, values) of numbers") from None
    if times.ndim != 1 or not values.size or values.shape[:1] != times.shape:
        raise InputError(
            f"data: the values need a row for each time; the shapes are {times.shape} and {values.shape}"
        )
    if not np.isfinite(times).all():
        raise InputError("data: the times must be finite")
    if np.isinf(values).any():
        raise InputError("data: a value is infinite; write NaN for a gap")
    rows = np.column_stack([times, values.reshape(len(times), -1)])
    return RawData("data", [""] * rows.shape[1], rows, [False] * rows.shape[1])


def usable_rows(raw: RawData, kind: str, key_count: int) -> Array:
    """The rows that hold a measurement, in the order of their keys, which are their first columns."""
    if len(raw.rows) > MAX_OUTPUT_TIMES:
        raise InputError(f"data: {len(raw.rows):,} rows are past the limit of {MAX_OUTPUT_TIMES:,} for a fit")
    keys, values = raw.rows[:, :key_count], raw.rows[:, key_count:]
    rows: Indices = np.flatnonzero(~np.isnan(values).all(axis=1))
    if not len(rows):
        raise InputError(f"{raw.source}: there are no measured values after the first column")
    for row in rows[np.isnan(keys[rows]).any(axis=1)][:1]:
        cause = "is missing, so the row's values belong nowhere; fill it in or delete the row"
        raise raw.fault(row, f"the entry for {raw.names[np.isnan(keys[row]).argmax()] or 'column 1'} {cause}")
    if kind == "time":
        _require_times(raw, rows)
    elif kind == "frequency":
        rows = _with_frequencies(raw, rows)
    if raw.lines is not None:
        rows = _without_copies(raw, rows)
    return raw.rows[rows[np.lexsort((rows, *keys[rows].T[::-1]))]]


def _require_times(raw: RawData, rows: Indices) -> None:
    times = raw.rows[rows, 0]
    if times.min() < 0:
        advice = "count the times from the start, and delete the rows before it"
        raise raw.fault(rows[times.argmin()], f"t = {times.min():g} is before the start of the run; {advice}")
    if not times.max() > 0:
        raise InputError("data: a fit needs a measurement after t = 0")


def _with_frequencies(raw: RawData, rows: Indices) -> Indices:
    """Instruments list their steps at a constant current in the same table, at frequency 0."""
    frequencies = raw.rows[rows, 0]
    if frequencies.min() < 0 or not frequencies.any():
        cause = f"{frequencies.min():g} is no frequency; the first column must hold them, so pick the columns"
        raise raw.fault(rows[frequencies.argmin()], cause)
    if zeros := int((frequencies == 0).sum()):
        warn(f"{raw.source}: rows at frequency 0 are no spectrum; {zeros:,} left out")
    return rows[frequencies > 0]


def _without_copies(raw: RawData, rows: Indices) -> Indices:
    """A row that was pasted twice is no second measurement, and would make the errors look smaller."""
    first = np.unique(np.nan_to_num(raw.rows[rows], nan=np.inf), axis=0, return_index=True)[1]
    if len(copies := np.delete(rows, first)):
        assert raw.lines is not None
        others = f", as do {len(copies) - 1:,} more" * (len(copies) > 1)
        repeated = f"line {raw.lines[copies[0]]} repeats an earlier row exactly{others}"
        warn(f"{raw.source}: {repeated}; each row counts once")
    return rows[np.sort(first)]
