"""A block of numbers as a table: its rows in columns, and the names above them."""

import re
from collections import Counter
from itertools import chain
from typing import Final, NamedTuple

from .blocks import Line, NumberBlock
from .numerals import is_number
from .splitting import BLANKS, filled_length, names_in, split

_UNIT = re.compile(
    r"[(\[].*[)\]]|sec(onds?)?|min(utes?)?|h|hrs?|hours?|d|days?|a|yr|years?|-|#|%|°.?|deg ?C?|(rad|1)/s"
    r"|[GMkcmµμunp]?(s|m|Hz|Pa|[Oo]hms?|Ω)"
)
_PADDING = re.compile(r"\s*\t\s*")
# Groups, names and units.
_MOST_HEADERS: Final = 3


class Row(NamedTuple):
    """The cells of a line, and its number from 1."""

    line: int
    cells: list[str]


class DataTable(NamedTuple):
    """A table whose rows all have the same number of cells.

    Attributes:
        names: That of each column, or "" where there is none.
        headers: The rows of names and units that stand above the numbers, from the top down.
        has_title: Whether other text stands above it too.
        fault: Why its cells cannot be put in their columns, if they cannot.
    """

    separator: str
    names: list[str]
    headers: list[list[str]]
    rows: list[Row]
    has_title: bool
    fault: str | None


def table_of(block: NumberBlock) -> DataTable:
    separator = block.separator
    rows, above = _rows_and_text(block)
    named = _name_counts(above, separator)
    width = max(filled_length(row.cells) for row in rows)
    # The last columns may have names and separators, but no values.
    if separator != BLANKS and named and width < named[-1] <= len(rows[0].cells):
        width = named[-1]
    fault = _gap_among_blanks(rows) if separator == BLANKS else _surplus_cells(separator, rows, named)
    headers = _headers(above, separator, width)
    indent = 0
    while not any(any(cells[: indent + 1]) for cells in chain(headers, (row.cells for row in rows))):
        indent += 1

    def aligned(cells: list[str]) -> list[str]:
        return cells if len(cells) == width and not indent else (cells + [""] * width)[indent:width]

    headers = [aligned(cells) for cells in headers]
    rows = [Row(line, aligned(cells)) for line, cells in rows]
    names = _names(headers) if headers else [""] * (width - indent)
    return DataTable(separator, names, headers, rows, len(above) > len(headers), fault)


def _rows_and_text(block: NumberBlock) -> tuple[list[Row], list[Line]]:
    """The rows and the lines above them, without repeated headers, and without tabs that only pad."""
    # Files that were joined repeat their header.
    repeated = {line.text.strip() for line in block.above[-_MOST_HEADERS:]}
    lines = [line for line in block.lines if line.text.strip() not in repeated] or block.lines
    rows = [Row(line.number, split(line.text, block.separator)) for line in lines]
    if block.separator == "\t" and _is_padded_with_tabs(rows):
        rows = [Row(line, [cell for cell in cells if cell]) for line, cells in rows]
        return rows, [_unpadded(line) for line in block.above]
    return rows, block.above


def _name_counts(above: list[Line], separator: str) -> list[int]:
    """How many cells there are in each of the last lines that do not start with a number."""
    lines = [split(line.text if line.comment is None else line.comment, separator) for line in above]
    return [filled_length(cells) for cells in lines if not any(map(is_number, cells[:1]))][-_MOST_HEADERS:]


def _headers(above: list[Line], separator: str, width: int) -> list[list[str]]:
    """The consecutive lines nearest to the numbers that have a cell for each column, from the top down."""
    headers: list[list[str]] = []
    is_commented = False
    for line in reversed(above):
        cells = _header(line, separator, width)
        # A comment above a row of names is a remark, however many commas it has.
        has_names = bool(headers) and not is_commented and not _are_units(headers[0])
        is_remark = line.comment is not None and has_names
        if len(headers) == _MOST_HEADERS or (headers and not cells) or is_remark:
            break
        if cells:
            headers.insert(0, cells)
            is_commented = line.comment is not None
    return headers


def _header(line: Line, separator: str, width: int) -> list[str] | None:
    """The cells of a line or a comment, if it has one for each column."""
    if line.comment is None:
        return names_in(line.text, separator, width)
    # The mark of a comment may also be the name or the unit of a column that counts the rows.
    for text in (line.comment.lstrip(), line.text):
        if filled_length(cells := split(text, separator)) == width and separator != BLANKS:
            return cells
    return names_in(line.comment, separator, width)


def _names(headers: list[list[str]]) -> list[str]:
    """The lowest row that does not give the units of a row above it."""
    *upper, lowest = headers
    given = [cell for cell in lowest if cell]
    is_units = not lowest[0] or _UNIT.fullmatch(lowest[0]) or _are_units(lowest)
    # A spreadsheet pads its titles to the width of the table.
    is_named = bool(upper) and sum(map(bool, upper[-1])) >= max(len(given), 2)
    return _names(upper) if upper and (not given or (is_units and is_named)) else lowest


def _are_units(cells: list[str]) -> bool:
    """Whether most of them are."""
    return 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in cells) > sum(map(bool, cells))


def _unpadded(line: Line) -> Line:
    text = _PADDING.sub("\t", line.text.strip())
    comment = line.comment and _PADDING.sub("\t", line.comment.strip())
    return Line(line.number, text, comment)


def _is_padded_with_tabs(rows: list[Row]) -> bool:
    """Whether people typed as many tabs as it took to line the columns up."""
    is_ragged = len({len(cells) for _, cells in rows}) > 1
    return is_ragged and len({len(cells) - cells.count("") for _, cells in rows}) == 1


def _gap_among_blanks(rows: list[Row]) -> str | None:
    """The complaint about the first short row, if there is one."""
    widest = max(rows, key=lambda row: filled_length(row.cells))
    width = filled_length(widest.cells)
    for line, cells in rows:
        if 1 < len(cells) < width:
            return (
                f"line {line}: it has {len(cells)} entries and line {widest.line} has {width}, and "
                "blanks do not show which is missing; write nan in a gap"
            )
    return None


def _surplus_cells(separator: str, rows: list[Row], named: list[int]) -> str | None:
    """The complaint about a row that seems to have been split too often. `named` is from `_name_counts`."""
    lengths = [filled_length(row.cells) for row in rows]
    width = max(lengths)
    if width <= max(named, default=0):
        return None
    found, hint = f"line {rows[lengths.index(width)].line}: it has {width} entries", ""
    if separator == ",":
        hint = "; with decimal commas or commas between thousands, separate the columns by semicolons"
    # Without a header, short rows are gaps if they are the exception or keep their separators.
    usual = Counter(len(cells) for _, cells in rows).most_common(1)[0][0]
    if width > usual:
        return f"{found}, and the table has {usual} columns{hint}"
    if not named or named[-1] <= 1:
        return None
    if named[-1] in lengths:
        return f"{found}, and the table has {named[-1]} columns{hint}"
    if separator == "," and not any("." in cell or "," in cell for _, cells in rows for cell in cells):
        return f"{found}, and the header has {named[-1]}{hint}"
    return None
