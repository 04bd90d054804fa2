import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ppgmon.hrv import hrv_time
from ppgmon.hrv.live import interval_measures
from ppgmon.measures import MEASURES
from ppgmon.records import Reason
from tests.support.intervals import measures_of, two_tone_ms, with_early_beats

CLEAN = two_tone_ms()
POWERS = {"hrv_lf_ms2": 800, "hrv_hf_ms2": 200, "hrv_lf_hf": 4}


def powers(measures):
    return {name: measures[name] for name in POWERS}


def test_clean_beats_give_every_measure():
    measures = measures_of(CLEAN)
    assert set(measures) <= set(MEASURES)
    assert powers(measures) == pytest.approx(POWERS, rel=0.02)
    assert measures["rmssd_ms"] == pytest.approx(hrv_time(CLEAN[-76:]).rmssd_ms, rel=0.01)
    assert (measures["rhythm"], measures["corrected_percent"]) == ("regular", 0)


def test_lone_faults_hardly_move_the_measures_and_are_counted():
    x = with_early_beats(CLEAN, [100, 350])
    x = np.r_[x[:200], x[200] + x[201], x[202:320], 300, x[320] - 300, x[321:]]
    measures = measures_of(x)
    assert powers(measures) == pytest.approx(POWERS, rel=0.05)
    assert measures["rmssd_ms"] == pytest.approx(measures_of(CLEAN)["rmssd_ms"], rel=0.05)
    assert measures["corrected_percent"] == pytest.approx(100 * 3 / 75, abs=0.1)


def test_no_difference_is_taken_across_an_untrusted_interval():
    measures = measures_of([800] * 30 + [3000] + [600] * 30, untrusted=[30], window_s=45)
    assert measures["rmssd_ms"] == pytest.approx(0, abs=1e-6)


def test_each_measure_has_its_own_least_length():
    assert set(measures_of(two_tone_ms(10)).values()) == {Reason.TOO_SHORT}
    measures = measures_of(two_tone_ms(100))
    assert measures["rmssd_ms"] > 0
    assert measures["hrv_lf_hf"] is Reason.TOO_SHORT


def test_a_spectrum_does_not_span_a_long_hole():
    after = two_tone_ms(150)
    measures = measures_of(np.r_[[600] * 200, 20_000, after], untrusted=[200])
    assert powers(measures) == pytest.approx(POWERS, rel=0.02)
    assert measures["hrv_vlf_ms2"] < 1
    late_hole = measures_of(CLEAN, untrusted=range(260, 280))
    assert late_hole["hrv_lf_hf"] is Reason.NOISY
    assert late_hole["rmssd_ms"] > 0


def test_a_spectrum_is_not_made_of_bridges():
    assert measures_of(CLEAN, untrusted=range(0, 370, 5))["hrv_lf_hf"] is Reason.NOISY
    early = with_early_beats(CLEAN, range(0, 370, 13))
    assert measures_of(early)["hrv_lf_hf"] is Reason.IRREGULAR


def test_mostly_untrusted_beats_give_nothing():
    assert set(measures_of(CLEAN, untrusted=range(0, 370, 2)).values()) == {Reason.NOISY}


@pytest.mark.parametrize(("every", "by_ms"), [(2, 250), (2, 90), (3, 250), (3, 130), (6, 250)])
def test_frequent_early_beats_withhold_hrv_and_keep_the_rhythm(every, by_ms):
    measures = measures_of(with_early_beats(CLEAN, range(0, 372, every), by_ms))
    assert measures["rhythm"] == "regular"
    assert measures["rmssd_ms"] is measures["hrv_lf_hf"] is Reason.IRREGULAR


def test_an_irregular_rhythm_withholds_hrv_while_it_is_in_the_span():
    random = 700 * np.random.default_rng(0).lognormal(0, 0.18, 300)
    measures = measures_of(random)
    assert measures["rhythm"] == "irregular"
    assert measures["rmssd_ms"] is measures["hrv_lf_hf"] is Reason.IRREGULAR
    recovered = measures_of(np.r_[random, CLEAN[:90]])
    assert recovered["rmssd_ms"] > 0
    assert recovered["hrv_lf_hf"] is Reason.IRREGULAR


def test_the_origin_of_time_changes_nothing():
    beats_s, trusted = np.cumsum(CLEAN) / 1000, np.ones(len(CLEAN), bool)
    early, late = (interval_measures(beats_s + t, trusted, 301.0 + t, 60) for t in (0, 1e6))
    assert late.pop("rhythm") == early.pop("rhythm")
    assert late == pytest.approx(early, rel=1e-4, abs=1e-4)


@given(
    st.integers(0, len(CLEAN)),
    st.lists(st.tuples(st.integers(0, 400), st.floats(0, 70_000), st.booleans()), max_size=30),
    st.sampled_from([10, 60, 600]),
)
def test_any_beats_give_finite_values_or_reasons(count, faults, window_s):
    x, faults = CLEAN[:count].copy(), [fault for fault in faults if fault[0] < count]
    for at, interval_ms, _ in faults:
        x[at] = interval_ms
    measures = measures_of(x, [at for at, _, doubted in faults if doubted], window_s)
    assert len(measures) == 11
    assert all(isinstance(v, str) or 0 <= v < np.inf for v in measures.values())
