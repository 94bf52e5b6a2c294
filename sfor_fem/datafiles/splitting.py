"""From lines to cells: which separator a block of numbers has, and how a row of names is split."""

import csv
import re
from collections.abc import Iterator
from typing import Final

from .numerals import is_number

BLANKS = " "
# In order of preference.
_SEPARATORS = (";", "\t", ",", "|", BLANKS)
# A name keeps its quotes' contents and a unit in brackets, blanks and all.
_WORDS = re.compile(r'"([^"]*)"|([^\s(\[]*(?:\s?(?:\([^()]*\)|\[[^][]*\]))+(?!\S)|\S+)')
_LABEL = re.compile(r"[^\W\d][^,;|\t]*")
# A line is judged by so many of its characters.
_JUDGED: Final = 2000


def split(line: str, separator: str) -> list[str]:
    if separator == BLANKS:
        if '"' not in line and "(" not in line and "[" not in line:
            return line.split()
        return [quoted or word.strip() for quoted, word in _WORDS.findall(line[: 5 * _JUDGED])]
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    except csv.Error:
        return [line]


def filled_length(cells: list[str]) -> int:
    """The number of cells, without empty ones at the end."""
    length = len(cells)
    while length and not cells[length - 1]:
        length -= 1
    return length


def separator_of(lines: list[str]) -> str | None:
    """The one that leaves fewest digits of these lines outside numbers. None if none splits them."""
    lines = [line[:_JUDGED] for line in lines]
    strays = {each: sum(_stray_digits(line, each) for line in lines) for each in _SEPARATORS}
    best = min(strays, key=strays.__getitem__)
    return best if strays[best] < _digits(lines) else None


def _stray_digits(line: str, separator: str) -> int:
    """How many digits lie outside numbers if the line is split in this way."""
    cells = split(line, separator)
    # "0,1 234,5" is two numbers with decimal commas, and not three with a space between thousands.
    numbers = [cell for cell in cells if is_number(cell) and not (separator == "," and " " in cell)]
    if len(cells) < 2 or not numbers:
        return _digits([line])
    # The digits of a label such as "Sample 5" are meant to stay in it.
    return _digits([cell for cell in cells if not _LABEL.fullmatch(cell)]) - _digits(numbers)


def _digits(cells: list[str]) -> int:
    return sum(map(str.isdigit, "".join(cells)))


def names_in(line: str, separator: str, width: int) -> list[str] | None:
    """The cells of a line that may name the columns of a table, or give their units."""
    own = split(line, separator)
    others = [cells for cells in _other_splits(line, separator, width) if not any(map(is_number, cells))]
    # Names may hold blanks, so any other separator says more.
    candidates = [*others, own] if separator == BLANKS else [own, *others]
    for cells in candidates:
        # A row of units may leave some out.
        if any(cells) and filled_length(cells) <= width <= len(cells):
            return cells
    # Instruments also name a few columns that they then leave out.
    for cells in candidates[:-1] if separator == BLANKS else candidates:
        if width < filled_length(cells) < 1.5 * width and not any(map(is_number, cells[:width])):
            return cells[:width]
    return None


def _other_splits(line: str, separator: str, width: int) -> Iterator[list[str]]:
    """Instruments often separate the names otherwise than the numbers. One comma may be a title's."""
    text = line.strip()
    if text.startswith('"') and text.count('"') == 2:
        text = text.strip('" ')
    for other in ("\t", ";", ",", "|") if width > 2 else ("\t",):
        if other != separator and other in text:
            yield split(text, other)
    yield re.split(r"\s{2,}", text)
