"""The one reader of measured data, for fits and for `[tables]`: from a file to the table that is meant."""

from collections.abc import Sequence
from pathlib import Path
from statistics import mean
from typing import Final, NamedTuple

from ..errors import InputError, naming, suggestion
from ..limits import MAX_DATA_BYTES, MAX_DATA_LINES
from ..text import decoded, read_bytes
from .blocks import find_blocks
from .columns import Column, DataColumns, name_or_number, places_of
from .numerals import is_number
from .tables import DataTable, table_of
from .workbooks import is_workbook, sheets_of

# So many tables, and so many names of each, are shown in a message.
_SHOWN: Final = 4
# So many rows tell a table from a list of settings.
_JUDGED_ROWS: Final = 20


class Chosen(NamedTuple):
    """The table that is meant, the columns that were asked for, and what the user should be told."""

    table: DataColumns
    columns: list[Column]
    warnings: list[str]


class _Found(NamedTuple):
    """A table, its sheet if it is in a workbook, and its number among the file's tables."""

    sheet: str
    table: DataTable
    number: int = 0

    @property
    def title(self) -> str:
        return self.sheet or str(self.number)


def open_table(path: Path, columns: Sequence[str | int] = (), most_rows: int = MAX_DATA_LINES) -> Chosen:
    """Of several tables, the one that has the named columns. `Sheet!name` or `2!name` names it outright."""
    data = read_bytes(path, MAX_DATA_BYTES)
    with naming(path):
        blocks = _in_workbook(data, most_rows) if is_workbook(data) else _in_text(decoded(data), most_rows)
        if not blocks:
            raise InputError("found no rows of numbers in two or more columns")
        found, columns = _by_title(_without_settings(blocks), columns)
        found = _by_names(found, columns)
        table, warnings = _joined(found)
        warnings += _left_out(blocks, found)
        if table.fault:
            raise InputError(table.fault)
        if len(table.names) < 2:
            raise InputError("expected two or more columns, and found one")
    opened = DataColumns(path, table)
    return Chosen(opened, [opened.column(each) for each in columns], [f"{path}: {each}" for each in warnings])


def _in_text(text: str, most_rows: int) -> list[_Found]:
    if text.count("\n") > MAX_DATA_LINES:
        raise InputError(f"the file is longer than the limit of {MAX_DATA_LINES:,} lines")
    return [_Found("", table_of(block)) for block in find_blocks(text, most_rows)]


def _in_workbook(data: bytes, most_rows: int) -> list[_Found]:
    found = []
    for title, text in sheets_of(data).items():
        # A sheet with one column holds text that was pasted, separators and all.
        blocks = find_blocks(text, most_rows, "\t" if "\t" in text else None)
        found += [_Found(title, table_of(block)) for block in blocks]
    return found


def _without_settings(blocks: list[_Found]) -> list[_Found]:
    """Beside the largest table, a block counts if it has the same names, or two rows of several numbers."""
    largest = max((each.table for each in blocks), key=_size)

    def counts(table: DataTable) -> bool:
        if table is largest or (any(table.names) and table.names == largest.names):
            return True
        is_settings = _has_labels(table) and not _has_labels(largest)
        return not is_settings and sum(count > 1 for count in _number_counts(table)) > 1

    kept = [each for each in blocks if counts(each.table)]
    return [each._replace(number=number) for number, each in enumerate(kept, 1)]


def _size(table: DataTable) -> float:
    """About how many numbers stand beside another. A list of settings has none."""
    return len(table.rows) * (mean(_number_counts(table)) - 1)


def _number_counts(table: DataTable) -> list[int]:
    """For each of its first rows."""
    return [sum(map(is_number, row.cells)) for row in table.rows[:_JUDGED_ROWS]]


def _has_labels(table: DataTable) -> bool:
    return table.rows[0].cells[0][:1].isalpha()


def _by_title(found: list[_Found], columns: Sequence[str | int]) -> tuple[list[_Found], list[str | int]]:
    """The tables that a prefix such as `Sheet1!` leaves, and the columns without it."""
    plain: list[str | int] = []
    every = found
    for column in columns:
        title, mark, name = str(column).partition("!")
        if not mark or any(places_of(each.table, str(column)) for each in every):
            plain.append(column)
            continue
        sign = "-" if title.startswith("-") and title not in (each.title for each in every) else ""
        title = title.removeprefix(sign).strip("' ")
        titles = [each.title for each in found]
        found = [each for each in found if each.title.casefold() == title.casefold()]
        if not found:
            raise InputError(f"it has no sheet or table {title!r}; {suggestion(title, titles)}")
        plain.append(name_or_number(sign + name))
    return found, plain


def _by_names(found: list[_Found], columns: Sequence[str | int]) -> list[_Found]:
    """Those that have most of the named columns."""
    names = [column for column in columns if isinstance(column, str)]
    counts = [sum(bool(places_of(each.table, name)) for name in names) for each in found]
    return [each for each, count in zip(found, counts, strict=True) if count == max(counts)]


def _joined(found: list[_Found]) -> tuple[DataTable, list[str]]:
    """Tables with the same names are parts of one record, unless they stand on different sheets."""
    (sheet, first, _), *others = found
    if not others:
        return first, []
    is_alike = any(first.names) and all(each.table.names == first.names for each in others)
    example = f"{others[-1].title}!{next(filter(None, others[-1].table.names), 1)}"
    if not is_alike or any(each.sheet != sheet for each in others):
        listed = _first_few("; ", [_described(each) for each in found])
        raise InputError(
            f"it holds {len(found)} tables ({listed}); choose the columns by name, or put the table in front "
            f"of one, as in {example!r}"
        )
    rows = [row for each in found for row in each.table.rows]
    fault = next((each.table.fault for each in found if each.table.fault), None)
    warnings = []
    if any(each.table.has_title for each in others):
        warning = f"its {len(found)} tables with the same columns are read as one"
        if not sheet:
            warning += f"; to read one alone, put its number in front of a column, as in {example!r}"
        warnings.append(warning)
    return first._replace(rows=rows, fault=fault), warnings


def _left_out(blocks: list[_Found], chosen: list[_Found]) -> list[str]:
    """A block of the same width, with none of the table's names, may be rows that a remark has cut off."""
    sheet, table, _ = chosen[0]
    names = set(table.names) - {""}

    def may_belong(other: DataTable) -> bool:
        is_chosen = any(other is each.table for each in chosen)
        is_alike = len(other.names) == len(table.names) and not _has_labels(other)
        return is_alike and not is_chosen and names.isdisjoint(other.names)

    lines = [each.table.rows[0].line for each in blocks if each.sheet == sheet and may_belong(each.table)]
    return [
        f"the numbers from line {line} stand apart from the table, and are left out"
        for line in lines[:_SHOWN]
    ]


def _described(found: _Found) -> str:
    names = [name[:20] for name in found.table.names if name]
    place = f"{found.title} from line {found.table.rows[0].line}"
    return f"{place}, with {_first_few(', ', names)}" if names else place


def _first_few(separator: str, texts: list[str]) -> str:
    return separator.join(texts if len(texts) <= _SHOWN else [*texts[:_SHOWN], "..."])
