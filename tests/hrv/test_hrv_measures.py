import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from scipy.signal import periodogram

from ppgmon.errors import InputError
from ppgmon.hrv import correct_intervals, hrv_frequency, hrv_time
from ppgmon.hrv.spline import spline_resample
from tests.support.intervals import two_tone_ms


def test_time_domain_equals_its_definitions():
    x = np.random.default_rng(0).normal(800, 40, 300)
    x[[0, 50, 51, 200]] = np.nan
    steps, sums = x[1:] - x[:-1], x[1:] + x[:-1]
    steps, sums = steps[np.isfinite(steps)], sums[np.isfinite(sums)]
    assert hrv_time(x)._asdict() == pytest.approx(
        {
            "rmssd_ms": np.sqrt(np.mean(steps**2)),
            "sdnn_ms": np.nanstd(x, ddof=1),
            "pnn50_percent": 100 * np.mean(np.abs(steps) > 50),
            "sd1_ms": np.std(steps / np.sqrt(2), ddof=1),
            "sd2_ms": np.std(sums / np.sqrt(2), ddof=1),
        }
    )


def test_no_difference_is_taken_across_a_gap():
    assert hrv_time([800] * 30 + [np.nan] + [600] * 30).rmssd_ms == 0
    assert hrv_time([800] * 30 + [600] * 30).rmssd_ms == pytest.approx(26.04, abs=0.01)


def test_a_step_of_exactly_50_ms_is_not_counted_however_it_was_rounded():
    beats_s = 86_400 + np.cumsum([0.8, 0.85] * 30)
    assert hrv_time(np.diff(beats_s) * 1000).pnn50_percent == 0


@pytest.mark.parametrize("count", [2, 3, 400])
def test_spline_equals_scipys(count):
    rng = np.random.default_rng(count)
    t_s, values = np.cumsum(rng.uniform(0.3, 2, count)), rng.normal(size=count)
    expected = CubicSpline(t_s, values, bc_type="natural")(np.arange(t_s[0], t_s[-1], 0.25))
    assert spline_resample(t_s, values, 4.0) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("duration_s", [120, 300, 3000])
def test_known_swings_give_their_powers(duration_s):
    powers = hrv_frequency(two_tone_ms(duration_s))
    assert powers[1:] == pytest.approx((800, 200, 4), rel=0.02)
    assert powers.vlf_ms2 < 1


def test_band_powers_equal_scipys():
    x = np.random.default_rng(1).normal(800, 40, 375)
    t_s = np.cumsum(x) / 1000
    even = CubicSpline(t_s, x, bc_type="natural")(np.arange(t_s[0], t_s[-1], 0.25))
    hz, density = periodogram(even, 4, "hann", nfft=2048)
    bands = [(0.0033, 0.04), (0.04, 0.15), (0.15, 0.4)]
    expected = [density[(hz >= low) & (hz < high)].sum() * hz[1] for low, high in bands]
    assert hrv_frequency(x)[:3] == pytest.approx(expected)


def test_a_metronome_has_no_ratio():
    assert hrv_frequency([800.1] * 200).lf_hf is None


@pytest.mark.parametrize("function", [hrv_time, hrv_frequency, correct_intervals])
@pytest.mark.parametrize(
    ("intervals", "cause"),
    [
        ([], "needs"),
        ([0.8] * 200, "give milliseconds"),
        ([800, -800, 800], "outside"),
        ([800, np.inf, 800], "outside"),
        ([[800, 800]], "flat list"),
        (["a"], "numbers"),
    ],
)
def test_bad_intervals_are_refused_with_the_cause(function, intervals, cause):
    with pytest.raises(InputError, match=cause):
        function(intervals)


def test_a_spectrum_says_what_it_lacks():
    with pytest.raises(InputError, match="90 s more"):
        hrv_frequency([1000] * 30)
    with pytest.raises(InputError, match="gap"):
        hrv_frequency([1000] * 200 + [np.nan] + [1000] * 200)
