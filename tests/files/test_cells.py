"""Numbers and small tables."""

import math

import pytest

from ppgmon.errors import InputError
from ppgmon_drivers.files import read_table
from ppgmon_drivers.files.numbers import NumberParser


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1,5", "-2,25e1", " 3 "], [1.5, -22.5, 3]),
        (["1,234.5", "1,234"], [1234.5, 1234]),
        (["1.234,5", "1.234"], [1234.5, 1234]),
        (["1\xa0234,5", "1'234"], [1234.5, 1234]),
        (["987", "1.023", "1.101"], [987, 1023, 1101]),
        (["2", "1,875", "2,125"], [2, 1.875, 2.125]),
        (["512", "511.875"], [512, 511.875]),
        (["−4", "(5.5)", "6-", "\uff17", "85.5 dB"], [-4, -5.5, -6, 7, 85.5]),
        (["", "n/a", "#DIV/0!", "inf", "1_0", "1"], [*[math.nan] * 5, 1]),
    ],
)
def test_a_column_of_numbers(cells, expected):
    assert NumberParser()(cells).tolist() == pytest.approx(expected, nan_ok=True)


def test_a_table_under_titles_keeps_its_line_numbers():
    table = read_table(b"Trial 3\n\ngroup;wte\n;[-]\nquiet;0,02\n\nloud;high\nTotal;9\n")
    assert (table.header, table.lines) == (("group", "wte"), (5, 7))
    with pytest.raises(InputError, match="line 7: 'high'"):
        table.numbers("WTE")


def test_a_table_of_words_alone():
    table = read_table(b'Files\nfile,group\n"a,\nb.csv",rest\nc.csv,work\n')
    assert table.rows == (("a, b.csv", "rest"), ("c.csv", "work"))
