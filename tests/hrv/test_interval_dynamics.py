import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from ppgmon import InputError, hrv
from tests.support.dynamics import noise, system
from tests.support.needs import shared


def test_resampling_equals_scipy():
    intervals = 800 + 40 * noise(50)
    ends_s = np.cumsum(intervals) / 1000
    expected = CubicSpline(ends_s, intervals, bc_type="natural")(np.arange(*ends_s[[0, -1]], 0.25))
    np.testing.assert_allclose(hrv.resample_intervals(intervals), expected)


def test_the_return_map_spans_no_gap():
    assert hrv.return_map([800, 810, np.nan, 820, 830]).tolist() == [[800, 810], [820, 830]]


def test_exponents_by_hand():
    le, la = hrv.beat_exponents([800, 810, 850, 850, 855, 835, 845], length=2)
    np.testing.assert_allclose(le, np.log([1 / 10, 5 / 40, 20 / 1, 10 / 5]) / 2)
    assert la[-1] == pytest.approx(le.sum())


def test_the_exponent_table_of_a_real_series():
    rows = hrv.exponent_table(np.loadtxt(shared("data/exports/elitehrv_rr.txt"))[:400])
    assert len(rows) == 21
    found = [row.le_rmssd for row in rows if row.interval == 1]
    assert found == pytest.approx([2.51, 1.02, 0.70, 0.53, 0.40, 0.35, 0.30], abs=0.006)


def test_log_band_powers():
    intervals, t_s = [], 0.0
    while t_s < 300:
        intervals.append(800 + 40 * np.sin(0.2 * np.pi * t_s) + 20 * np.sin(0.5 * np.pi * t_s))
        t_s += intervals[-1] / 1000
    assert hrv.log_band_powers(intervals)[1:] == pytest.approx(np.log([800, 200]), abs=0.06)


def test_a_rhythm_a_chaotic_series_and_noise_come_in_that_order():
    series = (np.sin(0.61 * np.arange(600)), system("henon", 600), noise(600))
    rhythm, chaos, random = (hrv.interval_dynamics(800 + 40 * x) for x in series)
    for name in ("approximate_entropy", "sample_entropy", "lempel_ziv"):
        assert getattr(rhythm, name) < getattr(chaos, name) < getattr(random, name)
    assert abs(rhythm.lyapunov_per_s) < 0.02 < chaos.lyapunov_per_s
    assert random.correlation.dimension == pytest.approx(3, abs=0.3)


@pytest.mark.parametrize(
    ("intervals", "cause"),
    [([800] * 200, "constant"), ([800, 810], "too short"), ([0.8, 0.9] * 99, "milliseconds")],
)
def test_refusals(intervals, cause):
    with pytest.raises(InputError, match=cause):
        hrv.interval_dynamics(intervals)
