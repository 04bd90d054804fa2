import re

import pytest

from ppgmon.measures import MEASURES
from ppgmon.records import REASON_TEXT, Reason
from tests.support.needs import ROOT


def rows(section):
    page = (ROOT / "docs" / "measures.md").read_text(encoding="utf-8")
    text = page.split(f"\n## {section}\n")[1].split("\n## ")[0]
    lines = [line for line in text.splitlines() if line.startswith("| `")]
    return [[cell.strip(" `") for cell in line.split("|")[1:-1]] for line in lines]


def test_the_page_lists_every_measure_as_the_table_declares_it():
    assert rows("All measures") == [
        [m.name, m.unit, m.row + ", optional" * m.optional, f"{m.needs_s:g}", m.description]
        for m in MEASURES.values()
    ]


def test_the_page_lists_every_reason_with_its_words():
    assert [row[:2] for row in rows("Reason codes")] == [[r, REASON_TEXT[r]] for r in Reason]


def test_the_library_pages_examples_run():
    page = (ROOT / "docs" / "library.md").read_text(encoding="utf-8")
    names = {}
    for example in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(example, names)
    assert names["analysis"].vitals[-1].values["heart_rate_bpm"] == pytest.approx(75, abs=0.5)
