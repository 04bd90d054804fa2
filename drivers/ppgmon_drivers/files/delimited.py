"""A table of any length, opened for streaming its columns."""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ppgmon.errors import InputError
from ppgmon.records import Floats
from ppgmon_drivers.files import dates
from ppgmon_drivers.files.columns import TIME_WORDS, Column, find_named, own_words
from ppgmon_drivers.files.labelled import SerialLog, serial_log
from ppgmon_drivers.files.layout import Layout, find_layout, split
from ppgmon_drivers.files.numbers import (
    NumberParser,
    decimal_mark,
    doubtful_cell,
    is_blank,
    parse_number,
)
from ppgmon_drivers.files.options import DECIMALS, Progress, ReadOptions
from ppgmon_drivers.files.table import open_text
from ppgmon_drivers.files.text import Text

_SAMPLE_ROWS = 5000
_SAMPLE_CELLS = 100_000
_COMPARED_LINES = 50
_NOT_DATA = (
    r"""[ \t"']*(?:#(?![\w/]+[!?]|N/A)|//|```|~~~|[-=_*]{4,}\s*(?=\n)"""
    r"|(?:grand |sub)?(?:totals?|sum|mean|average|m(?:ax|in)(?:imum)?)\b).*"
)
# Meters repeat the header under such a title, over one row that describes the whole log.
_SUMMARY = re.compile(r"\n(?!\d)[ \t#]*(?:[a-z ]*over whole|summary|overall|statistics)\b", re.I)
_WORDS_FIRST = r"(?!n[au])[^\W\d].*"  # but not NaN, NA or null
_ONE_LINE_LIST = re.compile(r"\s*\[?((?:[-+.\d]+(?:[,;\t ] *)){11,}[-+.\d]*)\]?\s*")


@dataclass(slots=True)
class Remarks:
    """What to tell the user, each thing once."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)


class Delimited:
    """Every read gives the same rows: all lines but blanks, comments, totals and headers."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.path = path
        source = path if path.is_file() else path.read_bytes()  # a pipe can be read only once
        text, from_workbook, notes = open_text(source, options.encoding, options.sheet)
        self._text: Text | SerialLog = text
        self.remarks = Remarks(notes)
        self.format = "xlsx" if from_workbook else "delimited text"
        _, head = next(self._text.blocks(), (1, ""))
        if listing := _ONE_LINE_LIST.fullmatch(head):
            head = re.sub(r"[,;\t ]+", "\n", listing[1]) + "\n"
            self._text = Text(head.encode())
        elif log := serial_log(text, head):
            self._text = log
            _, head = next(self._text.blocks())
        self.head = head
        self._decimal = DECIMALS.get(options.decimal or "")
        self.use(find_layout(head, "tab" if from_workbook else options.separator))

    def use(self, layout: Layout) -> None:
        """Adopt a layout, and sample the columns under it."""
        self.layout = layout
        width = len(layout.names)
        header = [line for line in layout.preamble[-4:] if re.search(r"[^\W\deE]", line)]
        # A lone pair of quotes is how a one-column table writes a missing value.
        empty = r'[ \t,;|"]*' if width > 1 else r"[ \t,;|]*"
        skipped = [empty, _NOT_DATA, *map(re.escape, header)]
        names = own_words(layout.names)
        if width > 1 and names[0] & set(TIME_WORDS.split()) and self._opens_with_digit():
            skipped.append(_WORDS_FIRST)  # a setting or a message, where the time should be
        self._skipped = re.compile(rf"\n(?!\d)(?:{'|'.join(skipped)})(?=\n)", re.I)
        sample = next(self.cells(range(width)), None) if width else None
        if sample is None:
            raise InputError("the file has a header and no data under it")
        self.sample = [cells[: min(_SAMPLE_ROWS, _SAMPLE_CELLS // width)] for cells in sample]
        self.columns = [
            _describe(Column(i, name, layout.units[i], np.empty(0), names[i]), self.sample[i])
            for i, name in enumerate(layout.names)
        ]
        decimal = self._decimal or self._proven_decimal()
        self.columns = [replace(column, decimal=decimal) for column in self.columns]
        for column in self.columns:
            if column.doubtful:
                column.numbers[:] = NumberParser(decimal)(self.sample[column.index])

    def _opens_with_digit(self) -> bool:
        first = self.head.split("\n", self.layout.first_line)[self.layout.first_line - 1 :]
        return bool(first) and first[0][:1].isdigit()

    def _proven_decimal(self) -> str | None:
        """The mark that the columns agree on; failing that, one that a later row proves."""
        numeric = (column for column in self.columns if len(column.finite))
        marks = set(filter(None, (decimal_mark(self.sample[c.index]) for c in numeric)))
        doubtful = [column.index for column in self.columns if column.doubtful]
        if marks or not doubtful:
            return marks.pop() if len(marks) == 1 else None
        later = (decimal_mark(cells) for block in self.cells(doubtful) for cells in block)
        return next(filter(None, later), None)

    def named(self, name: str) -> Column:
        return self.columns[find_named(self.layout.names, name, "column")]

    def check_width(self) -> None:
        """Refuse rows that unquoted commas in numbers have split into more cells than names."""
        names = self.layout.names
        named = max((i + 1 for i, name in enumerate(names) if name), default=len(names))
        if self.layout.separator == "," and any(len(c.finite) for c in self.columns[named:]):
            raise InputError(
                f"line {self.layout.first_line} has {len(names)} cells under {named} names: save "
                "decimal commas with semicolons between cells, or choose with --column"
            )

    def cells(
        self, indices: Sequence[int], progress: Progress | None = None
    ) -> Iterator[list[list[str]]]:
        """The text of the given columns, a block of rows at a time."""
        for number, block in self._text.blocks(progress):
            if (above := self.layout.first_line - number) > 0:
                block = "".join(block.split("\n", above)[above:])
            if not block.endswith("\n"):
                block = self._without_cut_line(block) + "\n"
            block = "\n" + block
            if summary := _SUMMARY.search(block):
                block = block[: summary.start() + 1]
            lines = self._skipped.sub("", block)[1:-1]
            if lines and (columns := self._split(lines, indices))[0]:
                yield columns
            if summary:
                self.remarks.note("Skipped the summary under the table.")
                return

    def numbers(self, columns: Sequence[Column]) -> Iterator[Floats]:
        """The given columns side by side, a block of rows at a time."""
        parsers = [NumberParser(column.decimal) for column in columns]
        for block in self.cells([column.index for column in columns]):
            yield np.column_stack([parse(c) for parse, c in zip(parsers, block, strict=True)])

    def _split(self, lines: str, indices: Sequence[int]) -> list[list[str]]:
        separator, width = self.layout.separator, len(self.layout.names)
        if '"' not in lines and not separator:
            return [lines.split("\n") for _ in indices]
        if '"' not in lines and separator != " ":
            # One split for the whole block; each line's end becomes a cell that shows its width.
            cells = (lines + "\n").replace("\n", f"{separator}\n{separator}").split(separator)[:-1]
            stride = cells.index("\n") + 1
            count = lines.count("\n") + 1
            if (
                width < stride
                and len(cells) == stride * count
                and cells[stride - 1 :: stride].count("\n") == count
                and not any("".join(cells[i::stride]).strip() for i in range(width, stride - 1))
            ):
                return [cells[i::stride] for i in indices]
        rows = [row for row in map(self._fitted, self._rows(lines)) if row]
        return [[row[i] for row in rows] for i in indices]

    def _rows(self, lines: str) -> list[list[str]]:
        separator, listed = self.layout.separator, lines.split("\n")
        if separator.strip(" ") and not any(line.count('"') % 2 for line in listed):
            return list(csv.reader(listed, delimiter=separator, skipinitialspace=True))
        return [split(line, separator) for line in listed]

    def _fitted(self, row: list[str]) -> list[str]:
        """The row at the table's width; nothing if it is a message among the rows."""
        width = len(self.layout.names)
        if len(row) == width:
            return row
        if not any(re.match(r"\s*[-+.]?\d", cell) for cell in row[:width]):
            return []
        if any(np.isfinite(parse_number(cell)) for cell in row[width:]):
            self.remarks.warn("Rows with more numbers than there are columns were left out.")
            return [""] * width
        return (row + [""] * width)[:width]

    def _without_cut_line(self, block: str) -> str:
        """Drop an unfinished last line, if it has fewer cells or digits than all before it."""
        *before, last = (
            split(line, self.layout.separator)
            for line in block.rsplit("\n", _COMPARED_LINES)[-_COMPARED_LINES:]
        )
        before = [row for row in before if "".join(row).strip()]
        if not before or not "".join(last).strip():
            return block

        def size(row: list[str]) -> tuple[int, int]:
            cell = row[-1].strip()
            if not is_blank(cell) and np.isfinite(parse_number(cell)):
                cell = re.split("[.,]", cell)[0] if "e" not in cell.lower() else cell
            return len(row), len(cell)

        if size(last) >= min(map(size, before)):
            return block
        self.remarks.note("The last line is cut short and was left out.")
        return block.rpartition("\n")[0]


def _describe(column: Column, cells: list[str]) -> Column:
    """With its numbers, or the parts of its dates."""
    filled = [cell for cell in cells[:_COMPARED_LINES] if cell.strip()]
    stamps = [found for found in map(dates.parts, filled) if found]
    if 2 * len(stamps) > len(filled):
        stamp = frozenset(name for found in stamps for name in found)
        return replace(column, numbers=np.full(len(cells), np.nan), stamp=stamp)
    column = replace(column, numbers=NumberParser()(cells), doubtful=doubtful_cell(cells))
    days = column.finite.tolist()
    if (
        column.has("date datum")
        and days
        and all(d % 1 == 0 and dates.is_spreadsheet_day(d) for d in days)
    ):
        return replace(column, numbers=np.full(len(cells), np.nan), stamp=frozenset({"date"}))
    return column


class CellCheck:
    """Parses a column of values and keeps count of the cells that hold none."""

    def __init__(self, column: Column) -> None:
        self._column = column
        self._parse = NumberParser(column.decimal)
        self._numbers = self._unreadable = 0
        self._example = ""

    def __call__(self, cells: list[str]) -> Floats:
        numbers = self._parse(cells)
        missing = np.flatnonzero(np.isnan(numbers)).tolist()
        self._numbers += len(cells) - len(missing)
        unreadable = [cells[row] for row in missing if cells[row] and not is_blank(cells[row])]
        self._unreadable += len(unreadable)
        if unreadable and not self._example:
            self._example = unreadable[0].strip()[:40]
        return numbers

    def finish(self, remarks: Remarks) -> None:
        label = self._column.label
        if self._numbers <= self._unreadable:
            holds = f"text such as {self._example!r}" if self._unreadable else "no numbers"
            raise InputError(f"{label!r} holds {holds}: choose another with --column")
        if self._unreadable:
            remarks.warn(
                f"Text in place of a number was read as a gap in {self._unreadable:,} of the "
                f"cells of {label!r}; the first is {self._example!r}."
            )
