"""Numbers as instruments and spreadsheets write them: with a decimal point or comma, and grouped digits."""

import math
import re
import unicodedata
from typing import NamedTuple

_GAP = re.compile(r"-?nan|na|n/a|n\.a\.|#n/a|#nv|null|none|missing|[-–—]*|\*+|[.?]", re.IGNORECASE)
# Typographic signs, Fortran's exponent, and the marks that can only separate thousands.
_PLAIN = str.maketrans({"−": "-", "–": "-", "—": "-", "d": "e", "’": " ", "'": " "})


def _grammar(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9][0-9]{{0,2}}(?:[{thousands} ][0-9]{{3}})+"
    return re.compile(
        rf"[-+]?(?:(?:[0-9]+|{grouped})(?:[{decimal}][0-9]+|\.)?|[{decimal}][0-9]+)(?:e[-+]?[0-9]+)?"
    )


_WITH_POINT, _WITH_COMMA = _grammar(".", ","), _grammar(",", ".")


class Reading(NamedTuple):
    """What a cell means if the decimal mark is a point, and if it is a comma. None where it cannot be."""

    with_point: float | None
    with_comma: float | None

    @property
    def either(self) -> float | None:
        """None only if the cell is no number and no gap."""
        return self.with_comma if self.with_point is None else self.with_point

    @property
    def mark(self) -> str | None:
        """The decimal mark that the cell proves, as 0.5 and 1.234,5 do, and 12 and 1,234 do not."""
        if (self.with_point is None) == (self.with_comma is None):
            return None
        return "." if self.with_comma is None else ","


def reading(cell: str) -> Reading:
    """A gap reads as NaN."""
    if is_gap(cell):
        return Reading(math.nan, math.nan)
    text = _plain(cell)
    digits = text.replace(" ", "")
    with_point = float(digits.replace(",", "")) if _WITH_POINT.fullmatch(text) else None
    with_comma = float(digits.replace(".", "").replace(",", ".")) if _WITH_COMMA.fullmatch(text) else None
    return Reading(with_point, with_comma)


def is_number(cell: str) -> bool:
    text = _plain(cell)
    return bool(_WITH_POINT.fullmatch(text) or _WITH_COMMA.fullmatch(text))


def is_gap(cell: str) -> bool:
    return bool(_GAP.fullmatch(cell))


def _plain(cell: str) -> str:
    if not cell.isascii() and not any(unicodedata.category(letter) == "No" for letter in cell):
        # This mends wide digits and no-break spaces. It would also turn 10² into 102.
        cell = unicodedata.normalize("NFKC", cell)
    return cell.lower().translate(_PLAIN)
