"""Finds and reads users' files, however their system spells a path and their editor encodes text."""

import codecs
import os
import unicodedata
from pathlib import Path
from typing import Final

from .errors import InputError
from .examples import BUNDLED, example_file

# A pipe or a device has no size that could be checked first, and may have no end.
_MOST_PIPED_BYTES: Final = 2**28
# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def resolved_path(folder: Path, typed: str) -> Path:
    """The path as typed, or as Windows or macOS would have meant it."""
    if typed.startswith(BUNDLED):
        return example_file(typed.removeprefix(BUNDLED))
    # TOML has read the backslash in "data\new.msh" as the start of an escape.
    escapes = str.maketrans({"\\": "/", "\b": "/b", "\t": "/t", "\n": "/n", "\f": "/f", "\r": "/r"})
    portable = typed.translate(escapes).strip()
    spellings = [typed, *(unicodedata.normalize(form, portable) for form in ("NFC", "NFD"))]
    paths = [folder / os.path.expanduser(spelling) for spelling in spellings]
    return next((path for path in paths if os.path.exists(path)), paths[0])


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        size = path.stat().st_size
        if not size:
            limit = min(limit, _MOST_PIPED_BYTES)
        if size <= limit:
            with path.open("rb") as file:
                data = file.read((size or limit) + 1)
            size = len(data)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', error)}") from None
    if size > limit:
        raise InputError(f"{path}: the file is larger than the limit of {limit / 2**20:,.0f} MiB")
    if not data.strip():
        raise InputError(f"{path}: the file is empty")
    return data


def decoded(data: bytes) -> str:
    """Text with Unix line ends. What is not Unicode is read as the Western Windows code page."""
    encoding = _encoding(data[:200])
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252" if encoding == "utf-8" else encoding, errors="replace")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").strip("\ufeff\x1a\0")


def _encoding(start: bytes) -> str:
    for mark, name in _MARKS:
        if start.startswith(mark):
            return name
    # In UTF-16, every other byte of a Latin text is 0. In UTF-8 none is.
    even, odd = start[::2].count(0), start[1::2].count(0)
    if even + odd <= len(start) / 4:
        return "utf-8"
    return "utf-16-be" if even > odd else "utf-16-le"
