"""The numbers in the columns of a table, and how a name or a number picks a column."""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Indices
from ..errors import InputError, suggestion
from .numerals import Reading, reading
from .tables import DataTable

_MINUS = ("-", "−")
_SPELLINGS = str.maketrans({"[": "(", "]": ")", "−": "-", "′": "'", "’": "'", '"': "''"})


class Column(NamedTuple):
    """A place in a table, from 0, and the sign with which its numbers are taken."""

    place: int
    sign: int = 1


class SortedRows(NamedTuple):
    """Rows in ascending order of their key, which is a time or a position. Equal keys keep their order.

    Attributes:
        values: A row for each key, with NaN in the gaps.
        lines: Where each row stands in the file.
    """

    keys: Array
    values: Array
    lines: Indices


class DataColumns:
    """A table of a file. Only the columns that are asked for need to hold numbers.

    Attributes:
        names: The name of each column, or "" where the file gives none.
        lines: Where each row stands in the file.
    """

    def __init__(self, path: Path, table: DataTable) -> None:
        self.path, self.names, self._table = path, table.names, table
        self.lines = np.array([row.line for row in table.rows])
        self._columns = [[row.cells[index] for row in table.rows] for index in range(len(self.names))]

    def column(self, given: str | int) -> Column:
        """By its name, or by its number from 1. A minus in front negates it."""
        if not isinstance(given, str):
            if not 1 <= abs(given) <= len(self.names):
                raise InputError(f"{self.path} has the columns 1 to {len(self.names)}, and no column {given}")
            return Column(abs(given) - 1, 1 if given > 0 else -1)
        found = places_of(self._table, given)
        if len(found) > 1:
            raise InputError(f"{self.path} has several columns called {given!r}; give its number")
        if not found:
            advice = "it has no header, so give a number"
            if any(self.names):
                advice = suggestion(given, self.names)
            raise InputError(f"{self.path} has no column {given!r}; {advice}")
        return found[0]

    def name(self, column: Column) -> str:
        """With its sign: the negative of `-Im Z` is called `Im Z`."""
        name = self.names[column.place]
        if column.sign > 0 or not name:
            return name
        return name[1:].lstrip() if name.startswith(_MINUS) else f"-{name}"

    def usual_columns(self) -> list[Column]:
        """The first that is not empty, and those after it that are no remarks or labels."""
        first = next(place for place, cells in enumerate(self._columns) if any(cells))
        first = min(first, len(self.names) - 2)
        others = [place for place in range(first + 1, len(self.names)) if not self.is_text(place)]
        return [Column(place) for place in (first, *(others or [first + 1]))]

    def is_text(self, index: int) -> bool:
        """Whether a column holds remarks or labels, and no number at all."""
        words = False
        for cell in self._columns[index]:
            number = reading(cell).either
            if number is not None and not np.isnan(number):
                return False
            words |= number is None
        return words

    def numbers(self, columns: Sequence[Column]) -> Array:
        """In the order of the file, with NaN in the gaps."""
        return np.column_stack([sign * self._numbers(place) for place, sign in columns])

    def series(self, key: Column, columns: Sequence[Column]) -> SortedRows:
        """The rows that have a value in one of the columns."""
        keys, values = self.numbers([key])[:, 0], self.numbers(columns)
        used = ~np.isnan(values).all(axis=1)
        if (is_lost := used & np.isnan(keys)).any():
            cause = "is missing, so the row's values belong nowhere; fill it in or delete the row"
            raise self._fault(int(is_lost.argmax()), key.place, cause)
        if not used.any():
            raise InputError(f"{self.path}: {self._label(columns[0].place)} holds no numbers")
        order = np.flatnonzero(used)
        # A record that runs backwards is reversed, so that rows with equal keys stay on their side of a jump.
        if keys[order[0]] > keys[order[-1]] and (np.diff(keys[order]) <= 0).all():
            order = order[::-1]
        order = order[np.argsort(keys[order], kind="stable")]
        return SortedRows(keys[order], values[order], self.lines[order])

    def _numbers(self, index: int) -> Array:
        cells, numbers = self._columns[index], None
        # Python also reads 1_000, and takes 1.234 as a fraction even where other cells have decimal commas.
        if not self._has_commas and "_" not in "".join(cells):
            with suppress(ValueError):
                numbers = np.array([cell or "nan" for cell in cells], dtype=float)
        if numbers is None:
            readings = [reading(cell) for cell in cells]
            marks = {entry.mark for entry in readings} - {None} or self._marks
            numbers = np.array([self._number(row, index, entry, marks) for row, entry in enumerate(readings)])
        if np.isinf(numbers).any():
            row = int(np.isinf(numbers).argmax())
            raise self._fault(row, index, "is not a finite number; leave the cell empty for a gap")
        return numbers

    def _number(self, row: int, index: int, entry: Reading, marks: set[str | None]) -> float:
        """A cell that can be read in two ways follows the decimal `marks` that other cells prove."""
        cell, (with_point, with_comma) = self._columns[index][row], entry
        if entry.either is None:
            advice = "write one such as -1.5e-3, or nothing for a gap"
            if re.search(r"\d:\d\d|\d[-/.]\d+[-/.]\d", cell):
                advice = "give the time since the start"
            raise self._fault(row, index, f"is not a number; {advice}")
        if with_point is None or with_comma is None or with_point == with_comma or np.isnan(with_point):
            return entry.either
        if len(marks) == 1:
            return with_point if "." in marks else with_comma
        if not marks and "." in cell:
            return with_point
        # Spreadsheets separate by semicolons where the comma is the decimal mark.
        if not marks and self._table.separator == ";":
            return with_comma
        cause = f"could be {with_point:g} or {with_comma:g}; write decimal points, and no thousands marks"
        raise self._fault(row, index, cause)

    @cached_property
    def _has_commas(self) -> bool:
        return any("," in "".join(cells) for cells in self._columns)

    @cached_property
    def _marks(self) -> set[str | None]:
        """The decimal marks that the cells of the whole file prove."""
        return {reading(cell).mark for cells in self._columns for cell in set(cells)} - {None}

    def _label(self, index: int) -> str:
        name = self.names[index][:40]
        return f"column {index + 1} ({name})" if name else f"column {index + 1}"

    def _fault(self, row: int, index: int, cause: str) -> InputError:
        cell = self._columns[index][row][:40]
        entry = f"{cell!r} in" if cell else "the entry in"
        return InputError(f"{self.path}: line {self.lines[row]}: {entry} {self._label(index)} {cause}")


def name_or_number(typed: str) -> str | int:
    """A column where numbers can only be typed as text."""
    return int(typed) if re.fullmatch(r"\s*-?[0-9]{1,9}\s*", typed) else typed


def listed_columns(typed: str) -> list[str | int]:
    """Those of a list with commas. A comma within brackets is part of a name."""
    return [name_or_number(name.strip()) for name in re.split(r",(?![^(\[]*[)\]])", typed)]


def are_alike(name: str, bare: str) -> bool:
    """Whether a column's name is this one, but for letter case, blanks and a unit."""
    return _folded(name) == _folded(bare) or (len(name) > len(bare) and _differs_by_a_unit(name, bare))


def places_of(table: DataTable, name: str) -> list[Column]:
    """The columns that a name fits best. Letter case, blanks and units may differ, and so may the sign."""
    negated = name.strip()[1:] if name.strip().startswith(_MINUS) else f"-{name}"
    for fits in (_is_spelled_alike, _is_folded_alike, _differs_by_a_unit):
        for wanted, sign in ((name, 1), (negated, -1)):
            for cells in (table.names, *table.headers):
                if places := [place for place, cell in enumerate(cells) if cell and fits(cell, wanted)]:
                    return [Column(place, sign) for place in places]
    return []


def _is_spelled_alike(first: str, second: str) -> bool:
    return first.strip() == second.strip()


def _is_folded_alike(first: str, second: str) -> bool:
    return _folded(first) == _folded(second)


def _differs_by_a_unit(first: str, second: str) -> bool:
    """As `time` does from `time (s)`, `time [s]` and `time/s`."""
    short, long = sorted((_folded(first), _folded(second)), key=len)
    return bool(short) and long.startswith((f"{short}(", f"{short}/"))


def _folded(name: str) -> str:
    plain = unicodedata.normalize("NFKC", name).casefold().translate(_SPELLINGS)
    return "".join(plain.split())
