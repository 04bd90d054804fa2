"""Small tables of text, such as a roster, by the same rules as recordings."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from ppgmon.errors import InputError
from ppgmon_drivers.files.columns import find_named
from ppgmon_drivers.files.layout import Layout, find_layout, is_aside, split
from ppgmon_drivers.files.numbers import NumberParser, is_blank
from ppgmon_drivers.files.options import ReadOptions
from ppgmon_drivers.files.text import Text
from ppgmon_drivers.files.workbook import MAX_UNPACKED_BYTES, OLD_EXCEL, ZIP, sheet_as_text

MAX_TABLE_CHARS = 20_000_000
_TOTALS = re.compile(r"(grand |sub)?totals?:?|sum", re.I)


@dataclass(frozen=True, slots=True)
class Table:
    """Trimmed text. Every row is as long as the header."""

    header: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...]
    lines: tuple[int, ...]
    """The line of the file on which each row starts."""
    notes: tuple[str, ...] = ()

    def index(self, column: str) -> int:
        """Where a column is, by its name in any case or spacing, or by its number from 1."""
        return find_named(self.header, column, "column")

    def texts(self, column: str) -> list[str]:
        index = self.index(column)
        return [row[index] for row in self.rows]

    def numbers(self, column: str) -> list[float]:
        """A column's numbers, NaN where a cell has no value. Any other text is refused."""
        cells = self.texts(column)
        numbers: list[float] = NumberParser()(cells).tolist()
        for line, cell, number in zip(self.lines, cells, numbers, strict=True):
            if math.isnan(number) and not is_blank(cell):
                raise InputError(f"line {line}: {cell[:40]!r} in column {column!r} is not a number")
        return numbers


def open_text(
    source: Path | bytes,
    encoding: str | None,
    sheet: str | None,
    max_bytes: int = MAX_UNPACKED_BYTES,
) -> tuple[Text, bool, list[str]]:
    """The text of a file, whether it came from a workbook, and notes on the choice of sheet."""
    ReadOptions(encoding=encoding)  # refuses an unknown one
    if isinstance(source, bytes):
        start = source[:4]
    else:
        with source.open("rb") as file:
            start = file.read(4)
    if start == OLD_EXCEL:
        raise InputError("this is an old or locked Excel file: save it as xlsx or CSV")
    if start != ZIP:
        return Text(source, encoding), False, []
    content, notes = sheet_as_text(source, sheet, max_bytes)
    return Text(content, "utf-8"), True, notes


def read_table(
    source: Path | str | bytes,
    *,
    expect: Collection[str] = (),
    encoding: str | None = None,
    sheet: str | None = None,
) -> Table:
    """Read delimited text or xlsx, from a path or from its bytes.

    Naming columns to ``expect`` helps to find the header under titles, in a table of few numbers.
    """
    source = source if isinstance(source, bytes) else Path(source)
    text, from_workbook, notes = open_text(source, encoding, sheet, MAX_TABLE_CHARS)
    content = ""
    for _, block in text.blocks():
        content += block
        if len(content) > MAX_TABLE_CHARS:
            raise InputError(f"the table is over the limit of {MAX_TABLE_CHARS:,} characters")
    notes += text.check_words()
    content = unicodedata.normalize("NFC", content)
    layout = find_layout(content, "tab" if from_workbook else None, expect)
    if not any(layout.names):
        raise InputError("the table has no header: add a first row that names the columns")
    while layout.separator == "," and not layout.names[-1]:  # a comma in a value made that column
        layout = replace(layout, names=layout.names[:-1])
    found = dict(_rows(content, layout))
    if found and _TOTALS.fullmatch(next(filter(None, found[max(found)]))):
        notes.append(f"Skipped the totals on line {max(found)}.")
        found.popitem()
    return Table(layout.names, tuple(found.values()), tuple(found), tuple(notes))


def _rows(content: str, layout: Layout) -> Iterator[tuple[int, tuple[str, ...]]]:
    width = len(layout.names)
    for line, raw in _records(content, layout):
        cells = [" ".join(cell.split()) for cell in raw]
        if not any(cells) or (is_aside(cells[0]) and not any(cells[1:])):
            continue
        if any(cells[width:]):
            raise InputError(
                f"line {line} has more cells than the header's {width}: "
                "put quotes round a value that holds the separator"
            )
        row = tuple((cells + [""] * width)[:width])
        if row != layout.names:
            yield line, row


def _records(content: str, layout: Layout) -> Iterator[tuple[int, list[str]]]:
    lines = io.StringIO(content).readlines()[layout.first_line - 1 :]
    if layout.separator in ("", " "):
        yield from enumerate((split(line, layout.separator) for line in lines), layout.first_line)
        return
    reader = csv.reader(lines, delimiter=layout.separator, skipinitialspace=True)
    done = 0
    try:
        for cells in reader:
            if "".join(lines[done : reader.line_num]).count('"') % 2 and reader.line_num > done + 1:
                raise csv.Error
            yield layout.first_line + done, cells
            done = reader.line_num
    except csv.Error:
        raise InputError(
            f"line {layout.first_line + done} opens a quote and never closes it"
        ) from None
