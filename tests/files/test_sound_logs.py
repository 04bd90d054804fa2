"""The right column, for the right length of time."""

import numpy as np
import pytest

from ppgmon.errors import InputError
from ppgmon_drivers.files import ReadOptions, open_sound_log
from ppgmon_drivers.frames import Kind
from tests.support.tables import START_S, stamps, write

COUNT = 200
LEVELS = np.round(np.random.default_rng(6).uniform(70, 95, COUNT), 1)
TIMES = stamps(START_S + np.arange(COUNT))


def energy_and_time(log):
    frames = [frame for frame in log.frames() if frame.kind is Kind.NOISE_DBA]
    energy = sum(np.nansum(10 ** (frame.values / 10)) / frame.rate_hz for frame in frames)
    return energy, sum(np.isfinite(frame.values).sum() / frame.rate_hz for frame in frames)


def assert_held_for(log, levels, spans_s):
    spans_s = np.broadcast_to(spans_s, len(levels))
    expected = np.sum(10 ** (np.asarray(levels) / 10) * spans_s), spans_s.sum()
    assert energy_and_time(log) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("wanted", "others"),
    [
        ("LAeq", "LCeq,LZeq,LAFmax,LAFmin,LCpeak,LAF90,LAE"),
        ("LAeq_dt", "LAeq,LZeq_dt"),
        ("Leq (dBA)", "Leq (dBC),Lmax (dBA),L10 (dBA)"),
        ("Leq-A", "Leq-C,Leq-Z"),
        ("LAeq 1s", "LAS,LAF,Lavg,TWA,Dose %"),
        ("LAeq10s", "LAeq cumulative,LAeq 125 Hz"),
        ("LAS", "LASmax,LCS"),
        ("dB(A)", "dB(C),Temperature"),
        ("Sound pressure level (dB)", "Battery,Humidity"),
        ("Pegel", "Nr"),
    ],
)
def test_the_level_is_the_a_weighted_one_of_each_interval(tmp_path, wanted, others):
    decoys = [LEVELS[::-1]] * len(others.split(","))
    log = open_sound_log(write(tmp_path, f"time,{others},{wanted}", TIMES, *decoys, LEVELS))
    assert log.column == wanted
    assert_held_for(log, LEVELS, 1)


@pytest.mark.parametrize(
    ("name", "above", "cause"),
    [
        ("LCeq", [], "C-weighted"),
        ("SPL dB(Z)", [], "Z-weighted"),
        ("LAFmax", [], "statistic"),
        ("Level", ["Frequency weighting: C"], "C-weighted"),
    ],
)
def test_no_other_level_stands_in(tmp_path, name, above, cause):
    with pytest.raises(InputError, match=cause):
        open_sound_log(write(tmp_path, f"time,{name}", TIMES, LEVELS, above=above))


def test_a_unit_column_can_say_that_it_is_not_a_weighted(tmp_path):
    with pytest.raises(InputError, match="C-weighted"):
        open_sound_log(write(tmp_path, "time,Value,Unit", TIMES, LEVELS, ["dBC"] * COUNT))


def test_a_running_average_is_known_by_its_numbers(tmp_path):
    running = (10 * np.log10(np.cumsum(10 ** (LEVELS / 10)) / np.arange(1, COUNT + 1))).round(1)
    assert open_sound_log(write(tmp_path, "time,LAeq,LAS", TIMES, running, LEVELS)).column == "LAS"
    path = write(tmp_path, "time,LAeq", TIMES, running)
    with pytest.raises(InputError, match="running average"):
        open_sound_log(path)
    assert "running average" in open_sound_log(path, column="LAeq").warnings[0]


def test_two_meters_stop_the_reading(tmp_path):
    with pytest.raises(InputError, match="--column"):
        open_sound_log(write(tmp_path, "time,LAeq left,LAeq right", TIMES, LEVELS, LEVELS))


def test_the_peak_comes_along(tmp_path):
    path = write(tmp_path, "time,LApeak,LCpeak,LAeq", TIMES, LEVELS + 20, LEVELS + 30, LEVELS)
    (peaks,) = [frame for frame in open_sound_log(path).frames() if frame.kind is Kind.PEAK_DBC]
    np.testing.assert_array_equal(peaks.values, LEVELS + 30)


@pytest.mark.parametrize(
    "spans_s",
    [np.repeat([1, 60], 100), np.repeat([60, 1], 100), np.repeat([2, 3], 100), np.full(200, 3600)],
)
def test_the_interval_may_be_anything_and_may_change(tmp_path, spans_s):
    times = stamps(START_S + np.cumsum(spans_s) - spans_s)
    assert_held_for(open_sound_log(write(tmp_path, "time,LAeq", times, LEVELS)), LEVELS, spans_s)


@pytest.mark.parametrize("lost", [[1], [100], [198], [50, 52, 54], range(20, 150)])
def test_lost_rows_are_unmeasured(tmp_path, lost):
    times, levels = np.delete(TIMES, lost), np.delete(LEVELS, lost)
    log = open_sound_log(write(tmp_path, "time,LAeq", times, levels))
    assert_held_for(log, levels, 1)
    assert log.missing_s == len(lost)


def test_jitter_opens_no_gap(tmp_path):
    times = stamps(START_S + np.arange(COUNT) + np.random.default_rng(7).uniform(0, 0.2, COUNT))
    log = open_sound_log(write(tmp_path, "time,LAeq", times, LEVELS))
    assert energy_and_time(log)[1] == pytest.approx(COUNT, abs=0.4)
    assert len(list(log.frames())) < 5


@pytest.mark.parametrize("first_s", [0, 15, 45])
def test_a_spreadsheet_that_dropped_the_seconds(tmp_path, first_s):
    times = stamps(START_S + first_s + np.arange(COUNT), "%d/%m/%Y %H:%M")
    log = open_sound_log(write(tmp_path, "time,LAeq", times, LEVELS))
    assert_held_for(log, LEVELS, 1)
    assert log.start_s == START_S + first_s


@pytest.mark.parametrize(
    "rows", [np.arange(200)[::-1], np.r_[100:200, 0:100], np.r_[0:120, 80:200]]
)
def test_rows_out_of_order_or_exported_twice(tmp_path, rows):
    log = open_sound_log(write(tmp_path, "time,LAeq", np.array(TIMES)[rows], LEVELS[rows]))
    np.testing.assert_array_equal(log.load().values, LEVELS)


def test_two_levels_for_one_time_are_refused(tmp_path):
    with pytest.raises(InputError, match="steps back"):
        open_sound_log(write(tmp_path, "time,LAeq", TIMES[:100] * 2, LEVELS))


@pytest.mark.parametrize(
    "table",
    [
        "Start,End,LAeq\n08:00,10:00,85\n10:00,11:30,92\n13:00,17:00,80",
        "Start,Duration,LAeq\n08:00:00,02:00:00,85\n10:00:00,01:30:00,92\n13:00:00,04:00:00,80",
        "Start,Duration (min),LAeq\n08:00,120,85\n10:00,90,92\n13:00,240,80",
        "Task,Duration (h),LAeq\nMowing,2,85\nSawing,1.5,92\nDriving,4,80",
    ],
)
def test_rows_that_state_their_own_length(tmp_path, table):
    log = open_sound_log(write(tmp_path, None, table.splitlines()))
    assert_held_for(log, [85, 92, 80], [7200, 5400, 14_400])


def test_a_clock_that_may_be_minutes_or_hours(tmp_path):
    path = write(tmp_path, "time,LAeq", stamps(np.arange(COUNT), "%M:%S"), LEVELS)
    with pytest.raises(InputError, match="--time-unit"):
        open_sound_log(path)
    assert_held_for(open_sound_log(path, ReadOptions(time_unit="s")), LEVELS, 1)


def test_levels_with_no_times_need_their_interval(tmp_path):
    with pytest.raises(InputError, match="--fs"):
        open_sound_log(write(tmp_path, "LAeq", LEVELS))
    log = open_sound_log(write(tmp_path, "LAeq", LEVELS, above=["Log interval: 00:00:10"]))
    assert_held_for(log, LEVELS, 10)


def test_a_summary_row_under_a_repeated_header_is_not_a_level(tmp_path):
    rows = [f"{time},{level}" for time, level in zip(TIMES, LEVELS, strict=True)]
    rows += ["", "# Results over whole log period", "time,LAeq", f"{TIMES[-1]},120"]
    assert_held_for(open_sound_log(write(tmp_path, "time,LAeq", rows)), LEVELS, 1)


def test_marks_for_no_reading_are_gaps_with_a_warning(tmp_path):
    log = open_sound_log(write(tmp_path, "time,LAeq", TIMES, [*LEVELS[:-2], -999, "OVER"]))
    assert_held_for(log, LEVELS[:-2], 1)
    assert len(log.warnings) == 2


def test_a_column_of_minutes_tells_the_time(tmp_path):
    log = open_sound_log(write(tmp_path, "minute,dba", np.arange(COUNT), LEVELS))
    assert_held_for(log, LEVELS, 60)
