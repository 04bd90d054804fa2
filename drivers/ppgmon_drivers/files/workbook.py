"""A spreadsheet as tab-separated text, so that every rule for text tables applies to it."""

import csv
import io
import warnings
import zipfile
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any

from ppgmon.errors import InputError
from ppgmon_drivers.files.columns import find_named
from ppgmon_drivers.files.layout import MAX_COLUMNS

ZIP = b"PK\x03\x04"
OLD_EXCEL = b"\xd0\xcf\x11\xe0"
MAX_UNPACKED_BYTES = 300_000_000
_SHEET_ROWS = 1_048_576
_COMPARED_ROWS = 2000


def sheet_as_text(
    source: Path | bytes, sheet: str | None, max_bytes: int = MAX_UNPACKED_BYTES
) -> tuple[bytes, list[str]]:
    """The named sheet, or the one that plainly holds the data, and a note saying which."""
    import openpyxl

    with io.BytesIO(source) if isinstance(source, bytes) else source.open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                if "xl/workbook.xml" not in archive.namelist():
                    raise InputError("this archive is not xlsx: unpack it, or save it as CSV")
                if sum(part.file_size for part in archive.infolist()) > max_bytes:
                    raise InputError(
                        f"the workbook unpacks to over {max_bytes // 10**6} MB: save it as CSV"
                    )
            with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
                book = openpyxl.load_workbook(file, read_only=True, data_only=True)
                chosen = _choose(book.worksheets, sheet)
                notes = [f"Read the sheet {chosen.title!r}."] if len(book.worksheets) > 1 else []
                return _text(chosen, _SHEET_ROWS, max_bytes), notes
        except InputError:
            raise
        except Exception as error:  # openpyxl lets zip, XML and key errors through as they come
            raise InputError(f"the workbook is damaged ({error}): save it again") from None


def _choose(sheets: list[Any], name: str | None) -> Any:
    if name is not None:
        return sheets[find_named([sheet.title for sheet in sheets], name, "sheet")]
    sheets = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    if len(sheets) == 1:
        return sheets[0]
    sizes = [_size(sheet) for sheet in sheets]
    large = [sheet for sheet, size in zip(sheets, sizes, strict=True) if 2 * size >= max(sizes)]
    if len(large) > 1 and max(sizes):
        titles = ", ".join(repr(sheet.title) for sheet in large)
        raise InputError(f"the sheets {titles} all hold a table: choose one with --sheet")
    return large[0]


def _size(sheet: Any) -> int:
    sheet.reset_dimensions()
    rows = sheet.iter_rows(max_row=_COMPARED_ROWS, values_only=True)
    return sum(any(cell is not None for cell in row) for row in rows) * min(2, _width(sheet))


def _width(sheet: Any) -> int:
    rows = sheet.iter_rows(max_row=50, values_only=True)
    return max((sum(cell is not None for cell in row) for row in rows), default=0)


def _text(sheet: Any, max_rows: int, max_bytes: int) -> bytes:
    sheet.reset_dimensions()  # some tools write a wrong size, which would cut the table short
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        if number > max_rows or text.tell() > max_bytes:
            raise InputError(f"the sheet is too large by row {number:,}: save it as CSV")
        if any(cell is not None for cell in row[MAX_COLUMNS:]):
            raise InputError(f"row {number} is wider than the limit of {MAX_COLUMNS:,} columns")
        writer.writerow([_cell(value) for value in row[:MAX_COLUMNS]])
    return text.getvalue().encode()


def _cell(value: object) -> str:
    if isinstance(value, float):
        # A fourth decimal keeps 1.234 from looking like a thousand and more.
        text = repr(value)
        return text + "0" if text[-4:-3] == "." and "e" not in text else text.removesuffix(".0")
    if isinstance(value, datetime | date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return "" if value is None else " ".join(str(value).splitlines())
