import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ppgmon.hrv import correct_intervals
from ppgmon.hrv.correction import local_medians, median
from tests.support.intervals import deep_breathing_ms, two_tone_ms, with_early_beats

CLEAN = two_tone_ms(80)[:100]


@given(st.lists(st.integers(0, 9), min_size=1, max_size=40))
def test_median_equals_sorting(values):
    assert median(np.array(values, float)) == sorted(values)[len(values) // 2]


def test_local_medians_equal_a_naive_version():
    expected = [np.median(CLEAN[np.clip(i - 5, 0, 89) :][:11]) for i in range(100)]
    assert local_medians(CLEAN).tolist() == expected


def test_clean_intervals_are_left_alone():
    corrected = correct_intervals(CLEAN)
    assert corrected.intervals_ms.tolist() == CLEAN.tolist()
    assert corrected.normal.all()
    assert corrected.corrected_percent == 0


def test_deep_breathing_is_not_mended_away():
    rng = np.random.default_rng(0)
    shares = [correct_intervals(deep_breathing_ms(rng)).corrected_percent for _ in range(100)]
    assert np.mean(shares) < 0.2


@pytest.mark.parametrize("missed", [1, 2])
def test_missed_beats_are_put_back_as_estimates(missed):
    stop = 41 + missed
    corrected = correct_intervals(np.r_[CLEAN[:40], CLEAN[40:stop].sum(), CLEAN[stop:]])
    assert corrected.intervals_ms == pytest.approx(CLEAN, abs=60)
    assert np.flatnonzero(~corrected.normal).tolist() == list(range(40, stop))
    assert corrected.corrected_percent == pytest.approx(1 + missed)


@pytest.mark.parametrize("share", [0.15, 0.3, 0.5, 0.7, 0.85])
@pytest.mark.parametrize("at", [0, 40, 45, 99])
def test_an_extra_beat_is_removed_exactly(share, at):
    pieces = CLEAN[at] * np.array([share, 1 - share])
    corrected = correct_intervals(np.r_[CLEAN[:at], pieces, CLEAN[at + 1 :]])
    assert corrected.intervals_ms == pytest.approx(CLEAN)
    assert corrected.normal.all()
    assert corrected.corrected_percent == pytest.approx(1)


@pytest.mark.parametrize("pause_ms", [0, 250])
def test_neither_interval_beside_an_early_beat_is_normal(pause_ms):
    intervals = CLEAN.copy()
    intervals[40:42] += [-250, pause_ms]
    corrected = correct_intervals(intervals)
    assert np.flatnonzero(~corrected.normal).tolist() == [40, 41]
    assert corrected.intervals_ms[39:43] == pytest.approx(np.linspace(CLEAN[39], CLEAN[42], 4))


def test_a_gap_stays_and_nothing_is_bridged_over_it():
    intervals = with_early_beats(np.r_[[800.0] * 30, np.nan, [600.0] * 30], [28], by_ms=200)
    mended = correct_intervals(intervals).intervals_ms
    np.testing.assert_array_equal(mended, np.r_[[800] * 30, np.nan, [600] * 30])
