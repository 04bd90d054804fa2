"""One table, saved in many ways, gives one result."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ppgmon.errors import InputError
from ppgmon_drivers.files import open_recording, open_sound_log, read_table, text
from tests.support.tables import START_S, STYLES, pulse, stamps

DATE_FORMS = [
    "%Y-%m-%dT%H:%M:%S.%fZ",
    "%Y/%m/%d %H:%M:%S,%f",
    "%d.%m.%Y %H:%M:%S.%f",
    "%d/%m/%y %H:%M:%S.%f",
    "%m/%d/%Y %I:%M:%S.%f %p",
    "%d %b %Y %H:%M:%S.%f",
    "%a, %B %d, %Y %H:%M:%S.%f",
    "%Y%m%d_%H%M%S.%f",
]
TIMES = st.sampled_from([*DATE_FORMS, "split", "epoch s", "epoch ms", "epoch ns", "s", "ms", "us"])


def time_columns(form, offsets_s):
    """The columns by name, and the start that they show."""
    times_s = START_S + offsets_s
    if form == "split":
        return {
            "date": stamps(times_s, "%d/%m/%Y"),
            "time": stamps(times_s, "%H:%M:%S.%f"),
        }, START_S
    if "%" in form:
        return {"datetime": stamps(times_s, form)}, START_S
    unit, start_s = form.split()[-1], START_S if "epoch" in form else None
    millis = np.round((times_s if start_s else offsets_s) * 1000).astype(np.int64)
    values = millis / 1000 if unit == "s" else millis * {"ms": 1, "us": 1000, "ns": 10**6}[unit]
    return {"time": values.tolist()}, start_s


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("saved") / "table.csv"


@settings(max_examples=60)
@given(STYLES, TIMES, st.sampled_from([50, 125, 256]), st.booleans())
def test_a_pulse_with_a_gap_and_an_empty_cell(path, style, form, fs_hz, with_units):
    expected = pulse(400) / 4
    kept = np.r_[0:150, 190:400]
    columns, start_s = time_columns(form, kept / fs_hz)
    values = expected[kept].tolist()
    values[60] = ""
    units = [""] * len(columns) + ["mV"] if with_units else None
    path.write_bytes(
        style.save([*columns, "ppg"], zip(*columns.values(), values, strict=True), units)
    )
    expected[[60, *range(150, 190)]] = np.nan

    recording = open_recording(path)

    assert (recording.fs_hz, recording.warnings) == (fs_hz, ())
    assert recording.start_s == pytest.approx(start_s, abs=1e-3)
    np.testing.assert_array_equal(recording.load().values, expected)


@settings(max_examples=50)
@given(STYLES, TIMES, st.sampled_from([0.125, 1, 10, 60]))
def test_a_sound_log_with_a_gap(path, style, form, step_s):
    expected = np.round(np.random.default_rng(1).uniform(60, 100, 50), 1)
    kept = np.r_[0:20, 26:50]
    columns, start_s = time_columns(form, kept * step_s)
    levels = expected[kept]
    rows = zip(*columns.values(), (levels + 9).round(1).tolist(), levels.tolist(), strict=True)
    path.write_bytes(style.save([*columns, "LCeq", "LAeq"], rows))
    expected[20:26] = np.nan

    log = open_sound_log(path)

    assert log.fs_hz == pytest.approx(1 / step_s, rel=1e-5)
    assert log.start_s == pytest.approx(start_s, abs=1e-3)
    np.testing.assert_array_equal(log.load().values, expected)


@given(STYLES)
def test_a_table_of_text(style):
    rows = [
        ("w1", "Sécateur, senior", 0.5),
        ("w2", 'The "early" picker', 12.25),
        ("w3", "A;B", 3.0),
    ]
    table = read_table(style.save(["id", "name", "share"], rows), expect=["id", "name"])
    assert table.texts("id") == ["w1", "w2", "w3"]
    assert table.texts("Name") == [row[1] for row in rows]
    assert table.numbers("share") == [0.5, 12.25, 3.0]


@settings(max_examples=10)
@given(STYLES, st.sampled_from(DATE_FORMS), st.integers(6000, 9000))
def test_the_size_of_the_blocks_changes_nothing(path, style, form, block_chars):
    kept = np.r_[0:700, 1100:1500]
    rows = zip(stamps(START_S + kept / 100, form), pulse()[kept].tolist(), strict=True)
    path.write_bytes(style.save(["time", "ppg"], rows))
    whole = open_recording(path).load()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text, "BLOCK_CHARS", block_chars)
        np.testing.assert_array_equal(open_recording(path).load().values, whole.values)
    assert len(whole.values) == 1500


PIECES = st.sampled_from(
    [*'\n\n\n,,;\t "#-.:', "time", "ppg", "LAeq", "rr", "0", "1", "800", "85.5", "1e308", "nan",
     "12:00", "2025-03-22 08:00:01", "99/99/99", "\n1,500\n2,600\n3,550", "1742630400"]
)  # fmt: skip


@settings(max_examples=300)
@given(st.lists(PIECES, max_size=30).map("".join), st.sampled_from([None, 100.0]))
def test_any_text_is_read_or_refused_in_one_line(path, content, fs_hz):
    path.write_text(content)
    for read in (
        lambda: open_recording(path, fs_hz=fs_hz).load().values,
        lambda: open_sound_log(path, fs_hz=fs_hz).load().values,
        lambda: read_table(path).header,
    ):
        try:
            assert len(read()) > 0
        except InputError as error:
            assert "\n" not in str(error)
