"""The true rate and the gaps, from stamps of every quality."""

from zoneinfo import ZoneInfo

import numpy as np
import pytest

from ppgmon.errors import InputError
from ppgmon_drivers.files import ReadOptions, open_recording
from tests.support.tables import START_S, pulse, stamps, write

COUNT = 6000


def opened(folder, times, values=None, header="time,ppg", **options):
    values = pulse(len(times)) if values is None else values
    return open_recording(write(folder, header, times, values), ReadOptions(**options))


def late(times_s, most_s):
    delays_s = np.random.default_rng(3).uniform(0, most_s, len(times_s))
    return np.maximum.accumulate(times_s + delays_s)


def in_packets(times_s, size=42):
    ends_s = late(np.append(times_s[size - 1 :: size], times_s[-1]), 0.3)
    return np.repeat(ends_s, size)[: len(times_s)]


STAMPING = {
    "exact": lambda t: t,
    "rounded to 10 ms": lambda t: t.round(2),
    "a 64 Hz system tick": lambda t: t // (1 / 64) / 64,
    "whole seconds": np.floor,
    "four significant digits": lambda t: np.array([f"{each:.4g}" for each in t], float),
    "jitter": lambda t: late(t, 0.03),
    "packets": in_packets,
    "packets, row by row": lambda t: in_packets(t) + np.arange(len(t)) % 42 * 1e-5,
}


@pytest.mark.parametrize("fs_hz", [50, 117, 250])
@pytest.mark.parametrize("stamping", STAMPING)
def test_rough_stamps_give_the_rate_and_no_false_gap(tmp_path, stamping, fs_hz):
    times_s = STAMPING[stamping](0.4 + np.arange(COUNT) / fs_hz)
    recording = opened(tmp_path, times_s, header="time_s,ppg")
    assert recording.fs_hz == pytest.approx(fs_hz, rel=0.003)
    np.testing.assert_array_equal(recording.load().values, pulse(COUNT))


@pytest.mark.parametrize("stamping", STAMPING)
def test_a_gap_is_found_and_does_not_bend_the_rate(tmp_path, stamping):
    slots = np.r_[0:2940, 3690 : COUNT + 750]
    recording = opened(tmp_path, STAMPING[stamping](slots / 100), header="time_s,ppg")
    values = recording.load().values
    assert recording.fs_hz == pytest.approx(100, rel=0.003)
    assert np.isnan(values).sum() == pytest.approx(750, abs=20)
    np.testing.assert_array_equal(values[np.isfinite(values)], pulse(COUNT))


def test_a_gap_in_a_short_file_of_whole_seconds(tmp_path):
    recording = opened(tmp_path, np.floor(0.3 + np.r_[0:168, 243:450] / 25))
    assert recording.fs_hz == 25
    assert recording.missing_s == pytest.approx(3, abs=0.1)


@pytest.mark.parametrize("share", [0.001, 0.05, 0.25])
def test_single_lost_rows_keep_the_rest_in_place(tmp_path, share):
    kept = np.random.default_rng(2).random(COUNT) > share
    kept[[0, -1]] = True
    recording = opened(tmp_path, np.flatnonzero(kept) * 8, pulse(COUNT)[kept])
    assert recording.fs_hz == 125
    np.testing.assert_array_equal(recording.load().values, np.where(kept, pulse(COUNT), np.nan))


def test_a_stall_and_its_burst_are_no_gap(tmp_path):
    times_s = np.arange(COUNT) / 100
    times_s[2000:2080] = times_s[2080]
    np.testing.assert_array_equal(opened(tmp_path, times_s).load().values, pulse(COUNT))


def test_one_wild_stamp_is_no_gap(tmp_path):
    times_s = START_S + np.arange(COUNT) / 100
    times_s[[1000, 3000]] = 0, START_S * 2
    np.testing.assert_array_equal(opened(tmp_path, times_s).load().values, pulse(COUNT))


@pytest.mark.parametrize("repeated", [1, 300])
def test_rows_written_twice_are_read_once(tmp_path, repeated):
    rows = np.r_[0:2000, 2000 - repeated : COUNT]
    recording = opened(tmp_path, rows / 100, pulse(COUNT)[rows])
    np.testing.assert_array_equal(recording.load().values, pulse(COUNT))
    assert "steps back" in recording.warnings[0]


def test_every_row_written_twice_keeps_the_length(tmp_path):
    rows = np.arange(COUNT).repeat(2)
    assert opened(tmp_path, rows / 100, pulse(COUNT)[rows]).duration_s == pytest.approx(60, abs=0.1)


def test_a_clock_reset_is_a_break_and_loses_nothing(tmp_path):
    recording = opened(tmp_path, np.r_[50_000:53_000, 0:3000] * 10)
    values = recording.load().values
    assert np.isnan(values[3000:3100]).all()
    np.testing.assert_array_equal(values[np.isfinite(values)], pulse(COUNT))


@pytest.mark.parametrize(
    "steps_s",
    [
        np.repeat([0.01, 0.02], COUNT // 2),
        np.repeat([0.01, 0.008], COUNT // 2),
        np.random.default_rng(4).uniform(0.005, 0.015, COUNT),
    ],
    ids=["halved", "raised", "no steady clock"],
)
def test_an_unsteady_rate_is_resampled_to_true_time(tmp_path, steps_s):
    times_s = np.cumsum(steps_s) - steps_s[0]
    recording = opened(tmp_path, times_s, np.sin(2 * np.pi * times_s))
    frame = recording.load()
    error = np.abs(frame.values - np.sin(2 * np.pi * frame.edges_s()[:-1]))
    assert np.percentile(error, 90) < 0.02
    assert "not steady" in recording.warnings[0]


def test_a_stamp_on_the_first_row_of_each_packet_only(tmp_path):
    times = [row * 10 if row % 20 == 0 else "" for row in range(COUNT)]
    recording = opened(tmp_path, times)
    assert (recording.fs_hz, len(recording.load().values)) == (100, COUNT)


def test_a_pulse_on_every_other_row(tmp_path):
    values = [value if row % 2 == 0 else "" for row, value in enumerate(pulse(COUNT))]
    recording = opened(tmp_path, np.arange(COUNT) * 5, values)
    assert recording.fs_hz == 100
    np.testing.assert_array_equal(recording.load().values, pulse(COUNT)[::2])


@pytest.mark.parametrize("form", ["%H:%M:%S.%f", "%M:%S.%f", "%M:%S", "%I:%M:%S.%f %p"])
def test_a_clock_with_no_date_runs_past_midnight(tmp_path, form):
    recording = opened(tmp_path, stamps(86_370 + np.arange(COUNT) / 100, form))
    assert (recording.fs_hz, recording.start_s, recording.duration_s) == (100, None, 60)


@pytest.mark.parametrize("change_s", [1_743_296_400, 1_761_440_400], ids=["spring", "autumn"])
def test_a_change_of_summer_time_is_no_gap(tmp_path, change_s):
    zone = ZoneInfo("Europe/Berlin")
    times_s = change_s - 30 + np.arange(COUNT) / 100
    before_s, after_s = (3600, 7200) if change_s < 1.75e9 else (7200, 3600)
    local_s = times_s + np.where(times_s < change_s, before_s, after_s)
    recording = opened(tmp_path, stamps(local_s), zone=zone)
    assert (recording.start_s, recording.duration_s) == (change_s - 30, 60)


def test_a_time_of_day_takes_its_date_from_above_the_table(tmp_path):
    times = stamps(START_S + np.arange(500) / 100, "%H:%M:%S.%f")
    path = write(tmp_path, "time,ppg", times, pulse(500), above=["Date: 22.03.2025"])
    assert open_recording(path).start_s == START_S


def test_a_reading_that_happens_to_climb_is_not_the_time(tmp_path):
    rows = np.arange(3000)
    columns = stamps(START_S + rows // 60, "%H:%M:%S"), pulse(3000), 70 + rows // 300
    assert open_recording(write(tmp_path, "Time,Waveform,Pulse Rate", *columns)).fs_hz == 60
    with pytest.raises(InputError, match="--fs"):
        open_recording(write(tmp_path, "Waveform,Pulse Rate", *columns[1:]))


def test_an_offset_in_the_text_beats_the_zone(tmp_path):
    times = stamps(START_S + np.arange(500) / 100, "%Y-%m-%dT%H:%M:%S.%f+05:30")
    assert opened(tmp_path, times, zone=ZoneInfo("Asia/Tokyo")).start_s == START_S - 19_800


def test_spreadsheet_day_numbers(tmp_path):
    recording = opened(tmp_path, 25_569 + (START_S + np.arange(COUNT) / 100) / 86_400)
    assert (recording.fs_hz, recording.start_s) == (100, START_S)


def test_day_and_month_order_is_asked_for_or_shown_by_midnight(tmp_path):
    april_3_s = 1_743_638_400
    times = stamps(april_3_s + np.arange(500) / 100, "%m/%d/%Y %H:%M:%S.%f")
    with pytest.raises(InputError, match=r"04/03/2025.*--date-order"):
        opened(tmp_path, times)
    assert opened(tmp_path, times, date_order="mdy").start_s == april_3_s
    times = stamps(april_3_s - 2 + np.arange(500) / 100, "%m/%d/%Y %H:%M:%S.%f")
    assert opened(tmp_path, times).start_s == april_3_s - 2


def test_a_given_rate_wins_with_a_warning(tmp_path):
    times_s = np.arange(500) / 100
    recording = opened(tmp_path, times_s, fs_hz=135)
    assert recording.fs_hz == 135
    assert "contradicts" in recording.warnings[0] and "100 Hz" in recording.warnings[0]
    assert opened(tmp_path, times_s, fs_hz=100).warnings == ()


def test_stamps_beat_the_rate_that_the_file_states(tmp_path):
    path = write(
        tmp_path, "time,ppg", np.arange(500) / 55, pulse(500), above=["Sample rate: 135 Hz"]
    )
    recording = open_recording(path)
    assert recording.fs_hz == 55
    assert "135" in recording.warnings[0]


@pytest.mark.parametrize(
    "line", ["# fs = 100", "Sampling rate (Hz);100", "Sample Rate: 0.1 kHz", "Interval: 10 ms"]
)
def test_a_rate_above_the_table(tmp_path, line):
    assert open_recording(write(tmp_path, "ppg", pulse(500), above=[line])).fs_hz == 100


@pytest.mark.parametrize("header", ["sample,ppg", "index,ppg", ",ppg", None])
def test_a_row_counter_gives_no_rate(tmp_path, header):
    with pytest.raises(InputError, match="--fs"):
        opened(tmp_path, range(500), header=header)


@pytest.mark.parametrize("wraps_at", [16, 100, 256, 10**6])
def test_a_row_counter_shows_losses(tmp_path, wraps_at):
    rows = np.r_[0:300, 303:600]
    recording = opened(tmp_path, rows % wraps_at, header="seq,ppg", fs_hz=100)
    assert np.flatnonzero(np.isnan(recording.load().values)).tolist() == [300, 301, 302]


@pytest.mark.parametrize(
    ("times", "cause"),
    [
        (np.arange(500)[::-1] / 100, "runs backwards"),
        (np.arange(500) * 100, "--time-unit"),
        (stamps(START_S + np.arange(500)), "sampled at 1 Hz"),
    ],
)
def test_unusable_times_are_refused(tmp_path, times, cause):
    with pytest.raises(InputError, match=cause):
        opened(tmp_path, times)


def test_a_jump_of_years_is_refused_before_it_is_filled(tmp_path):
    recording = opened(tmp_path, np.arange(600) / 100 + np.repeat([0, 1e8], 300))
    with pytest.raises(InputError, match="clock jumps"):
        next(recording.unbroken())


def test_elapsed_time_as_pandas_writes_it_runs_on_into_the_next_day(tmp_path):
    steps = range(8_637_000, 8_637_000 + COUNT)
    times = [
        f"{n // 8_640_000} days {n // 360_000 % 24:02}:{n // 6000 % 60:02}:{n % 6000 / 100:09.6f}"
        for n in steps
    ]
    recording = opened(tmp_path, times)
    assert (recording.fs_hz, recording.duration_s) == pytest.approx((100, 60))
