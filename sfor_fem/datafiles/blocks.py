"""Finds the blocks of numbers in a text, among titles, settings and footers.

A block grows from a core: consecutive lines that hold numbers and equally many words, whatever separates
them. The core alone tells the separator and the columns of numbers.
"""

import re
from collections import Counter
from collections.abc import Callable
from functools import cache
from itertools import groupby
from typing import Final, NamedTuple

from ..errors import InputError
from .numerals import is_gap, is_number
from .splitting import filled_length, names_in, separator_of, split

# A spreadsheet's #N/A or #DIV/0! at the start of a row is a cell, and no comment.
_COMMENT = re.compile(r"\s*(?:#(?![A-Z/]+[A0!?EFLMV][!?]?[,;\t])|%|//|!|```)+")
_TRAILING_COMMENT = re.compile(r"\s+#\s.*")
_TOKEN = re.compile(r'[^\s,;|"]+')
# Lines that differ only in their digits are judged once.
_SAME_DIGITS = str.maketrans("023456789", "111111111")
# A long core is judged by about so many of its lines.
_SAMPLED_LINES: Final = 300
_MOST_BLOCKS: Final = 1000


class Line(NamedTuple):
    """A line that is not empty, its number from 1, and its text as a comment if it is one."""

    number: int
    text: str
    comment: str | None = None


class NumberBlock(NamedTuple):
    """The lines from the first row of numbers to the last, and those between it and the block before."""

    separator: str
    above: list[Line]
    lines: list[Line]


class _Core(NamedTuple):
    """Consecutive lines that hold numbers, and equally many words.

    Attributes:
        places: Those of its lines, among the lines that are no comments.
        words: How many stand in each line.
        weight: How much it looks like a table: its numbers after the first of each line, less for words.
    """

    places: range
    words: int
    weight: float


def find_blocks(text: str, most_rows: int, separator: str | None = None) -> list[NumberBlock]:
    """In the order of the text. `separator` is given if it is known."""
    lines, comments = _lines(text, most_rows)
    is_taken = bytearray(len(lines))
    found: dict[range, str] = {}
    for core in sorted(_cores(lines), key=lambda core: (-core.weight, -len(core.places))):
        # A setting is a name with one number, or a single line with words. It counts only as a last resort.
        is_setting = core.words and (not core.weight or len(core.places) == 1)
        if is_taken[core.places[0]] or is_taken[core.places[-1]] or (found and is_setting):
            continue
        sample = [lines[place].text for place in core.places[:: 1 + len(core.places) // _SAMPLED_LINES]]
        own = separator or separator_of(sample)
        if own and (places := _grown(core.places, lines, own, _row_test(sample, own), is_taken)):
            found[places] = own
            is_taken[places.start : places.stop] = b"\1" * len(places)
        if len(found) > _MOST_BLOCKS:
            raise InputError(f"it holds more than {_MOST_BLOCKS:,} separate blocks of numbers")
    blocks, end = [], 0
    for places in sorted(found, key=lambda places: places.start):
        after = lines[end - 1].number if end else 0
        before = lines[places.start].number
        above = lines[end : places.start] + [line for line in comments if after < line.number < before]
        blocks.append(NumberBlock(found[places], sorted(above), lines[places.start : places.stop]))
        end = places.stop
    return blocks


def _lines(text: str, most_rows: int) -> tuple[list[Line], list[Line]]:
    """Those that are no comments, and the comments."""
    if text.count("\n") > most_rows and len(re.findall(r"(?m)^[ \t\"]*[-+.]?\d", text)) > most_rows:
        raise InputError(f"its rows are past the limit of {most_rows:,}")
    lines, comments = [], []
    for number, line in enumerate(text.split("\n"), 1):
        if mark := _COMMENT.match(line):
            comments.append(Line(number, line, line[mark.end() :]))
        elif line.strip(' \t\xa0,;|"'):
            lines.append(Line(number, _TRAILING_COMMENT.sub("", line) if "#" in line else line))
    return lines, comments


def _cores(lines: list[Line]) -> list[_Core]:
    @cache
    def numbers_and_words(pattern: str) -> tuple[int, int | None]:
        """A line without numbers has None for its words, and so belongs to no core."""
        tokens = [token for token in _TOKEN.findall(pattern) if not is_gap(token)]
        numbers = sum(map(is_number, tokens))
        return numbers, len(tokens) - numbers if numbers else None

    patterns = "\n".join(line.text for line in lines).translate(_SAME_DIGITS).split("\n")
    cores, start = [], 0
    for words, run in groupby(map(numbers_and_words, patterns), key=lambda counts: counts[1]):
        numbers = [count for count, _ in run]
        if words is not None:
            weight = (sum(numbers) - len(numbers)) / (1 + words)
            cores.append(_Core(range(start, start + len(numbers)), words, weight))
        start += len(numbers)
    return cores


def _row_test(sample: list[str], separator: str) -> Callable[[Line], bool]:
    """Tells whether a line has numbers where the sample has them."""
    votes: Counter[int] = Counter()
    rows = [split(line, separator) for line in sample]
    for row in rows:
        for index, cell in enumerate(row):
            if not is_gap(cell):
                votes[index] += 1 if is_number(cell) else -1
    numeric = sorted(index for index, balance in votes.items() if balance >= 0)
    is_indented = 0 not in votes
    shortest = min(map(filled_length, rows))

    @cache
    def fits(pattern: str) -> bool:
        row = split(pattern, separator)
        # Some instruments indent their rows, and start only their settings at the margin.
        if is_indented and row[0][:1].isalpha() and filled_length(row) < shortest:
            return False
        cells = [row[index] for index in numeric if index < len(row)]
        numbers = sum(map(is_number, cells))
        words = len(cells) - numbers - sum(map(is_gap, cells))
        if not numbers or words > numbers:
            return False
        # "time,0.5,1" names its columns, but "ca. 3,0.5,1" is a damaged row, which must not be passed over.
        return is_gap(cells[0]) or bool(re.search(r"\d|^#|^[-+]?inf(inity)?$", cells[0], re.IGNORECASE))

    return lambda line: fits(line.text.translate(_SAME_DIGITS))


def _grown(
    core: range, lines: list[Line], separator: str, is_row: Callable[[Line], bool], is_taken: bytearray
) -> range:
    """The core and the rows around it, up to where another table or the settings begin."""
    first = next((place for place in core if is_row(lines[place])), None)
    if first is None:
        return range(0)
    last = next(place for place in reversed(core) if is_row(lines[place]))

    def end_row(start: int, step: int) -> int:
        end = start
        for place in range(start + step, len(lines) if step > 0 else -1, step):
            if is_taken[place]:
                break
            if is_row(lines[place]):
                upper, lower = sorted((end, place))
                if lower > upper + 1 and _separates_tables(lines[upper : lower + 1], separator):
                    break
                end = place
        return end

    return range(end_row(first, -1), end_row(last, 1) + 1)


def _separates_tables(lines: list[Line], separator: str) -> bool:
    """Whether the text between two rows of numbers ends one table, or is damage that must be reported."""
    upper, *between, lower = lines
    first, second = (split(line.text, separator) for line in (upper, lower))
    # Between tables of one width, either row may end in a gap.
    width = max(map(filled_length, (first, second) if len(first) == len(second) else (second,)))
    has_names = any(names_in(line.text, separator, width) for line in between)
    changes_width = len(first) != len(second)
    is_several_lines = lower.number - upper.number > 2
    # One of these signs alone may be an accident.
    return has_names + changes_width + is_several_lines >= 2
