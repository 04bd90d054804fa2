"""Tables for the reader tests, and the many ways of saving one."""

import csv
import gzip
import io
import sys
from dataclasses import dataclass
from functools import cache

import numpy as np
import openpyxl
from hypothesis import strategies as st

from ppgmon_services.cli.main import main
from tests.support.needs import heartpy_pulse

START_S = 1_742_630_400.0  # 2025-03-22 08:00 UTC


@cache
def pulse(count=3000):
    """Real samples, peak up, close to 100 Hz."""
    return heartpy_pulse()[0][:count]


def write(folder, header, *columns, name="table.csv", separator=",", above=()):
    rows = (separator.join(map(str, row)) for row in zip(*columns, strict=True))
    path = folder / name
    path.write_text("\n".join([*above, *([header] if header else []), *rows]) + "\n", "utf-8")
    return path


def stamps(times_s, form="%Y-%m-%d %H:%M:%S.%f"):
    moments = np.round(np.asarray(times_s) * 1000).astype("datetime64[ms]").tolist()
    return [moment.strftime(form) for moment in moments]


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(list(row))
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def run_command(monkeypatch, capsys, *arguments):
    """`ppgmon` in this process: its exit code, stdout and stderr."""
    monkeypatch.setattr(sys, "argv", ["ppgmon", *map(str, arguments)])
    capsys.readouterr()
    try:
        main()
    except SystemExit as end:
        return end.code or 0, *capsys.readouterr()
    return 0, *capsys.readouterr()


@dataclass
class Style:
    """How a table is saved. None of it changes what the table says."""

    separator: str
    decimal: str
    encoding: str
    line_end: str
    quote_all: bool
    case: str
    padding: str
    above: tuple
    below: tuple
    trailing_separator: bool
    empty_rows: bool
    reverse: bool
    final_line_end: bool
    packed: bool

    def save(self, header, rows, units=None):
        names = [f"{self.padding}{getattr(name, self.case)()}{self.padding}" for name in header]
        cells = [[self._cell(cell) for cell in row] for row in rows]
        table = [names, *([units] if units else []), *cells]
        table = [list(row[::-1] if self.reverse else row) for row in table]
        if self.empty_rows:
            table[-1:-1] = [[], [""] * len(header)]
        text = io.StringIO()
        quoting = csv.QUOTE_ALL if self.quote_all else csv.QUOTE_MINIMAL
        writer = csv.writer(text, delimiter=self.separator, quoting=quoting, lineterminator="\n")
        writer.writerows(row + [""] * (self.trailing_separator and bool(row)) for row in table)
        lines = [*self.above, *text.getvalue().splitlines(), *self.below]
        content = self.line_end.join(lines) + self.line_end * self.final_line_end
        return (gzip.compress if self.packed else bytes)(content.encode(self.encoding))

    def _cell(self, cell):
        return str(cell).replace(".", self.decimal) if isinstance(cell, float) else str(cell)


STYLES = st.builds(
    Style,
    separator=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    quote_all=st.booleans(),
    case=st.sampled_from(["lower", "upper", "title"]),
    padding=st.sampled_from(["", " "]),
    above=st.sampled_from(
        [
            (),
            ("Relevé du matin", ""),
            ("# device: 7", "# made by a logger"),
            ("Serial,12", "Site;4"),
        ]
    ),
    below=st.sampled_from([(), ("", ""), ("# end of file",)]),
    trailing_separator=st.booleans(),
    empty_rows=st.booleans(),
    reverse=st.booleans(),
    final_line_end=st.booleans(),
    packed=st.booleans(),
)
