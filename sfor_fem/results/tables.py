"""CSV files that grow by rows, and in which a user's names stay text."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any


def as_text(name: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name


def part_labels(label: str) -> tuple[str, str]:
    """The names of the two columns, or panels, of something complex."""
    return f"real({label})", f"imag({label})"


def start_table(path: Path, header: Sequence[str], *, marked: bool = True) -> None:
    """With `marked`, a header that is not ASCII gets the mark by which spreadsheets know UTF-8."""
    needs_mark = marked and not all(map(str.isascii, header))
    path.write_text("\ufeff" if needs_mark else "", encoding="utf-8")
    append_rows(path, [[as_text(name) for name in header]])


def write_csv_text(path: Path, text: str) -> None:
    """Text that is not ASCII gets the mark by which spreadsheets know UTF-8."""
    path.write_text(text, encoding="utf-8" if text.isascii() else "utf-8-sig")


def append_rows(path: Path, rows: Iterable[Sequence[Any]]) -> None:
    with open(path, "a", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(rows)
