"""Numbers as people write them: decimal commas, grouped thousands, and words for no value."""

import math
import re
import statistics
import unicodedata
from collections.abc import Iterable, Sequence
from itertools import islice

import numpy as np

from ppgmon.records import Floats

_NO_VALUE = re.compile(r"[-–—.,?*_ ]*|#[\w/!?]+|[-+]?(nan|inf\w*|∞)|n\.?/?a\.?|null|none", re.I)
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.I)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([,. '’])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_TRAILING_UNIT = re.compile(r"(?<=\d) ?(db ?\(?a?\)?|ms|mv)$", re.I)
_ACCOUNTING_MINUS = re.compile(r"^\((\d[\d.,]*)\)$|^(\d[\d.,]*)-$")
_LARGEST = 1e30  # loggers mark an overload with 9.9e37 and the like
_EVIDENCE_CELLS = 2000


def is_blank(cell: str) -> bool:
    """Whether the cell is empty or says that there is no value."""
    return _NO_VALUE.fullmatch(cell.strip()) is not None


def parse_number(cell: str, decimal: str | None = None) -> float:
    """The finite number in a cell, or NaN.

    ``decimal`` is the column's decimal mark. It matters only to a form such as 1,234, whose mark
    is otherwise taken as decimal.
    """
    text = cell.strip()
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("−", "-")
    text = _ACCOUNTING_MINUS.sub(r"-\1\2", _TRAILING_UNIT.sub("", text))
    if grouped := _GROUPED.fullmatch(text):
        mark = grouped[1]
        if not _EITHER.fullmatch(text) or decimal not in (None, mark):
            text = text.replace(mark, "")
    text = text.replace(",", ".")
    number = float(text) if _PLAIN.fullmatch(text) else math.nan
    return number if abs(number) < _LARGEST else math.nan


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark of a column, or None while no cell has a mark of any kind."""
    doubtful: list[str] = []
    whole: list[float] = []
    for cell in map(str.strip, cells):
        if _EITHER.fullmatch(cell):
            doubtful.append(cell)
        elif math.isnan(number := parse_number(cell)):
            continue
        elif grouped := _GROUPED.fullmatch(cell):
            if grouped[2] or grouped[1] in ".,":
                return grouped[2] or _other(grouped[1])
        elif "," in cell or "." in cell:
            return "," if "," in cell else "."
        else:
            whole.append(abs(number))
    if not doubtful:
        return None
    # 987 beside 1,023 is a thousands mark, and 2 beside 1,875 a decimal one.
    mark = doubtful[0][-4]
    as_decimal = statistics.median(abs(parse_number(cell)) for cell in doubtful)
    if whole and max(whole) < 1000 and statistics.median(whole) > 30 * as_decimal:
        return _other(mark)
    return mark


def _other(mark: str) -> str:
    return "." if mark == "," else ","


class NumberParser:
    """Parses one column block by block, at C speed while its cells are plain."""

    def __init__(self) -> None:
        self._decimal: str | None = None

    def __call__(self, cells: Sequence[str]) -> Floats:
        joined = "\n".join(cells)
        if self._decimal is None and ("." in joined or "," in joined):
            marked = (cell for cell in cells if "." in cell or "," in cell)
            self._decimal = decimal_mark(
                [*islice(marked, _EVIDENCE_CELLS), *cells[:_EVIDENCE_CELLS]]
            )
        if _other(self._decimal or ".") in joined or "_" in joined:
            return np.array([parse_number(cell, self._decimal) for cell in cells], np.float64)
        plain = joined.replace(",", ".").split("\n") if self._decimal == "," else cells
        try:
            numbers = np.array(plain, np.float64).reshape(len(cells))
        except ValueError:
            numbers = np.array([self._one(cell) for cell in cells], np.float64)
        numbers[np.abs(numbers) >= _LARGEST] = np.nan
        return numbers

    def _one(self, cell: str) -> float:
        try:
            return float(cell.replace(",", ".")) if cell else math.nan
        except ValueError:
            return parse_number(cell, self._decimal)
