"""The sheets of an Excel workbook, as the text that a spreadsheet would save with tabs."""

import io
import re
import warnings
import zipfile
from typing import Any

from ..errors import InputError
from ..limits import MAX_DATA_BYTES

# How a zip file starts, and how a workbook of the .xls kind does.
_ARCHIVE, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ARCHIVE, _OLD_EXCEL))


def sheets_of(data: bytes) -> dict[str, str]:
    """The text of each visible sheet, with a line for each of its rows. Formulas give their saved values."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            size = sum(entry.file_size for entry in archive.infolist() if entry.filename.endswith(".xml"))
        if size > MAX_DATA_BYTES:
            limit = f"{MAX_DATA_BYTES / 2**20:,.0f} MiB"
            raise InputError(f"unpacked, it is larger than the limit of {limit}; save the sheet as CSV")
        with warnings.catch_warnings():
            # They are about styles and charts.
            warnings.simplefilter("ignore")
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            return {sheet.title: _text(sheet) for sheet in book.worksheets if sheet.sheet_state == "visible"}
    except InputError:
        raise
    except Exception:
        raise InputError(
            "this is an archive, or a workbook that is damaged or not of the .xlsx kind; "
            "save the sheet as CSV or as .xlsx"
        ) from None


def _text(sheet: Any) -> str:
    # Some programs state a wrong size.
    sheet.reset_dimensions()
    rows = [[_cell(value) for value in row] for row in sheet.iter_rows(values_only=True)]
    width = max(map(len, rows), default=0)
    return "\n".join("\t".join(row + [""] * (width - len(row))) for row in rows)


def _cell(value: Any) -> str:
    text = "" if value is None else " ".join(str(value).split())
    # As text, 1.234 could also be a thousand and more.
    if isinstance(value, float) and re.fullmatch(r"-?\d+\.\d{3}", text):
        return text + "0"
    return '"' + text.replace('"', '""') + '"' if text.startswith('"') else text
