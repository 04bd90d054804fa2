from datetime import UTC, date, datetime
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ppgmon.exposure import SoundLog, WorkingDays
from ppgmon.exposure.levels import Block, level_slots
from ppgmon.exposure.merge import merge
from ppgmon.exposure.totals import Tally

T0 = 1_780_000_200


@given(
    rate_hz=st.sampled_from([1 / 60, 0.3, 0.5, 1, 1.5, 2, 8, 10, 16, 100]),
    fraction_s=st.sampled_from([0, 0.0125, 0.25, 0.5, 0.731]),
    cuts=st.lists(st.integers(0, 400), max_size=8),
    shuffle=st.randoms(use_true_random=False),
)
def test_chunks_order_and_repeats_change_nothing(rate_hz, fraction_s, cuts, shuffle):
    levels = np.random.default_rng(1).uniform(70, 105, 400).round(1)
    levels[50:57] = np.nan
    start_s = T0 + 290 + fraction_s
    whole, pieces = SoundLog(), SoundLog()
    whole.add_levels(start_s, rate_hz, levels)
    spans = [*pairwise(sorted({0, 400, *cuts}))] * 2 + [(100, 300)]
    shuffle.shuffle(spans)
    for first, stop in spans:
        pieces.add_levels(start_s + first / rate_hz, rate_hz, levels[first:stop])
    assert pieces.exposure().measured_s == pytest.approx(whole.exposure().measured_s)
    assert pieces.exposure().dose_percent == pytest.approx(whole.exposure().dose_percent, rel=1e-5)


@pytest.mark.parametrize("rate_hz", [1 / 60, 0.1, 1, 2, 8, 25])
@pytest.mark.parametrize("fraction_s", [0, 0.37, 0.5])
def test_an_hour_at_94_is_exactly_the_limit_at_any_rate(rate_hz, fraction_s):
    log = SoundLog()
    log.add_levels(T0 + fraction_s, rate_hz, np.full(round(3600 * rate_hz), 94.0))
    result = log.exposure().to_dict()
    assert (result["niosh"]["dose_percent"], result["measured_s"]) == (100, 3600)


def test_seconds_that_start_late_are_not_blended():
    log = SoundLog()
    log.add_levels(T0 + 0.4, 1, [100, 60] * 900)
    assert log.exposure().dose_percent["osha_pel"] == pytest.approx(12.5)


def test_gaps_and_error_codes_are_unmeasured_not_quiet():
    log = SoundLog()
    log.add_levels(T0, 1, [90, np.nan, -999, 6553.5, np.inf, 90])
    result = log.exposure().to_dict()
    assert (result["measured_s"], result["unmeasured_s"], result["max_dba"]) == (2, 4, 90)


def block_of(start_s, levels):
    block = Block.empty()
    for _, first, slots in level_slots(start_s, 1, np.array(levels, float)):
        block.add_levels(first, slots)
    return Block.from_bytes(block.to_bytes())


def test_each_second_comes_from_the_most_trusted_source():
    heard = merge(
        block_of(0, [100] * 50),
        zones=[(slice(0, 150), block_of(20, [94] * 80 + [np.nan] * 10 + [94] * 100))],
        tasks=[(slice(0, 200), 88.0)],
    )
    tally = Tally(0, 300)
    tally.count(0, heard)
    tally.count(0, heard)
    exposure = tally.exposure()
    assert exposure.source_s == {"own": 50, "zone": 90, "task": 60}
    assert exposure.dose_percent["niosh"] == pytest.approx(
        100 * (50 / 900 + 90 / 3600 + 60 / 14400)
    )


def test_working_days_follow_the_clocks():
    berlin = WorkingDays(ZoneInfo("Europe/Berlin"), start_hour=6)
    hours = {d: (berlin.end_s(d) - berlin.start_s(d)) / 3600 for d in map(date.fromisoformat, DAYS)}
    assert list(hours.values()) == [23, 24, 25]
    night = SoundLog()
    night.add_levels(datetime(2026, 10, 24, 20, tzinfo=UTC).timestamp(), 1 / 3600, [85] * 10)
    measured_h = {day.day: each.measured_s / 3600 for day, each in night.by_day(berlin).items()}
    assert measured_h == {24: 9, 25: 1}


DAYS = ["2026-03-28", "2026-03-29", "2026-10-24"]


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/Santiago", "Australia/Lord_Howe"])
@pytest.mark.parametrize("start_hour", [0, 2, 23])
def test_every_moment_lies_in_its_own_day(zone, start_hour):
    days = WorkingDays(ZoneInfo(zone), start_hour)
    for time_s in range(1_767_225_600, 1_798_761_600, 5 * 3600 + 1800):
        day = days.day_of(time_s)
        assert days.start_s(day) <= time_s < days.end_s(day)
