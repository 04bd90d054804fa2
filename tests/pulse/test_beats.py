from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ppgmon
from ppgmon.errors import InputError
from tests.support.needs import heartpy_file, heartpy_pulse
from tests.support.pulses import FS_HZ, beat_times, detect, pulse, pulse_at, sine

REAL = np.loadtxt(heartpy_file())
ROUGH = heartpy_pulse()[0][29_000:35_000]  # a minute with movement and clipping


def assert_finds(found_s, true_s, within_s=0.03):
    true_s = true_s[true_s < found_s[-1] + 0.1]
    assert len(found_s) == len(true_s)
    np.testing.assert_allclose(found_s, true_s, atol=within_s)


def streamed(wave, cuts, fs_hz=FS_HZ):
    detector = ppgmon.BeatDetector(fs_hz)
    found = [detector.push(wave[a:b]) for a, b in pairwise([0, *cuts, len(wave)])]
    return np.concatenate([*found, detector.flush()])


def test_finds_each_peak_of_a_real_pulse_with_a_large_dicrotic_wave():
    above = np.flatnonzero(REAL > 700)
    runs = np.split(above, np.flatnonzero(np.diff(above) > 1) + 1)
    peaks_s = np.array([run[REAL[run].argmax()] for run in runs]) / 100
    assert len(peaks_s) == 24
    np.testing.assert_allclose(detect(REAL), peaks_s, atol=0.03)


def test_a_jolt_does_not_let_a_real_pulses_dicrotic_waves_in():
    found_s = detect(*heartpy_pulse())
    assert np.diff(found_s[(found_s > 409) & (found_s < 420)]).min() > 0.5


@pytest.mark.parametrize("bpm", [30, 35, 72, 130, 185, 210, 220])
@pytest.mark.parametrize("second", [0, 0.35, 0.8])
def test_finds_every_beat_at_any_heart_rate(bpm, second):
    found_s = detect(pulse(bpm, second=second))
    assert found_s[-1] > 57.9
    assert_finds(found_s, beat_times(bpm))


@pytest.mark.parametrize("fs_hz", [25, 54.75, 64, 125, 200, 256, 1000])
def test_places_beats_between_samples_at_any_sample_rate(fs_hz):
    found_s = detect(pulse(fs_hz=fs_hz, noise=0.001), fs_hz)
    assert_finds(found_s, beat_times(), 0.015)
    assert np.abs(np.diff(found_s) - 60 / 72).max() < 0.004


@pytest.mark.parametrize(("noise", "most_ms"), [(0.02, 2.5), (0.05, 6.5)])
def test_noise_moves_the_intervals_little(noise, most_ms):
    found_s = detect(pulse(duration_s=300, noise=noise))
    assert 1000 * np.std(np.diff(found_s, 2)) < most_ms


@pytest.mark.parametrize("bpm", [35, 72, 150])
def test_an_upside_down_pulse_still_gives_one_beat_a_period(bpm):
    np.testing.assert_allclose(np.diff(detect(-pulse(bpm)))[2:], 60 / bpm, atol=0.005)


@pytest.mark.parametrize("size", [1, 7, 42, 6000])
def test_even_chunks_give_identical_beats(size):
    wave = pulse()
    assert streamed(wave, range(size, len(wave), size)).tolist() == detect(wave).tolist()


@given(st.lists(st.integers(0, 6000)), st.integers(0, 6000), st.integers(0, 200))
def test_any_chunking_of_a_real_pulse_with_a_hole_gives_identical_beats(cuts, hole, length):
    wave, fs_hz = ROUGH.copy(), 100.42
    wave[hole : hole + length] = np.nan
    assert streamed(wave, sorted(cuts), fs_hz).tolist() == detect(wave, fs_hz).tolist()


@pytest.mark.parametrize("wave", [pulse(30), pulse(72), pulse(220), ROUGH], ids=range(4))
def test_each_beat_comes_once_and_within_the_stated_delay(wave):
    detector, found_s, delays_s = ppgmon.BeatDetector(FS_HZ), [], []
    for i, sample in enumerate(wave):
        for beat_s in detector.push(sample):
            found_s.append(beat_s)
            delays_s.append((i + 1) / FS_HZ - beat_s)
    assert 0 < min(delays_s) <= max(delays_s) < 1.2
    assert np.diff(found_s).min() > 0.1


def test_flush_gives_the_newest_beats_once():
    detector = ppgmon.BeatDetector(FS_HZ)
    live_s, rest_s = detector.push(pulse()[:2000]), detector.flush()
    assert len(rest_s) == 1
    np.testing.assert_allclose([*live_s, *rest_s], beat_times(72, 20), atol=0.02)
    assert len(detector.flush()) == 0


@pytest.mark.parametrize(
    ("gain", "offset"), [(1e-6, 0), (1e-6, 5), (1e6, 0), (1e6, -1e12), (1, 2e9), (1e-25, 0)]
)
def test_offset_and_gain_change_nothing(gain, offset):
    np.testing.assert_allclose(detect(ROUGH * gain + offset), detect(ROUGH), atol=1e-6)


@pytest.mark.parametrize(("before", "after"), [(60, 120), (60, 190), (190, 60), (120, 40)])
def test_follows_a_step_in_rate(before, after):
    true_s = np.r_[np.arange(0.5, 30, 60 / before), np.arange(30.5, 59, 60 / after)]
    found_s = detect(pulse_at(true_s, 60))
    assert_finds(found_s[found_s > 34.2], true_s[true_s > 34.2], 0.04)
    assert abs(len(found_s) - len(true_s)) <= 3


def test_keeps_the_weak_early_beats_of_an_irregular_heart():
    intervals_s = np.random.default_rng(1).uniform(0.5, 1.1, 70)
    true_s = np.cumsum(intervals_s)
    wave = pulse_at(true_s, true_s[-1] + 1, heights=intervals_s)
    found_s = detect(wave)
    assert_finds(found_s[found_s > 3], true_s[true_s > 3])  # once the usual period is known


@pytest.mark.parametrize("bpm", [45, 72, 110])
def test_invents_no_beat_in_a_pause(bpm):
    true_s = np.delete(beat_times(bpm), [10, 21, 33])
    assert_finds(detect(pulse_at(true_s, 60)), true_s)


@pytest.mark.parametrize("burst", [1, sine(3), sine(11)], ids=["box", "slow", "fast"])
def test_is_back_to_normal_within_five_seconds_of_a_burst(burst):
    during = np.arange(6000) // 100 == 30
    found_s, true_s = detect(pulse(second=0.6) + 8 * burst * during), beat_times()
    assert_finds(found_s[found_s > 33.5], true_s[true_s > 33.5])
    assert_finds(found_s[found_s < 28.5], true_s[true_s < 28.5])


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf, 1e300])
def test_one_bad_sample_costs_no_beat(bad):
    wave = pulse()
    wave[[0, 2995]] = bad
    assert_finds(detect(wave), beat_times())


@pytest.mark.parametrize("start_s", [0, 20, 50])
@pytest.mark.parametrize("filling", [np.nan, 0.0])
def test_a_hole_or_flat_stretch_has_no_beats_and_moves_none(start_s, filling):
    start = start_s * FS_HZ + 30 * (start_s > 0)
    wave, true_s = pulse(), beat_times()
    wave[start : start + 1000] = filling
    outside = (true_s < start / FS_HZ) | (true_s > start / FS_HZ + 10)
    assert_finds(detect(wave), true_s[outside])


@pytest.mark.parametrize("level", [0, 512, 0.1, np.nan])
def test_a_constant_has_no_beats(level):
    assert len(detect(np.full(6000, level), 117)) == 0


@pytest.mark.parametrize("fs_hz", [0, -100, 10, 5000, np.nan, np.inf, "100", None, True])
def test_refuses_a_bad_rate(fs_hz):
    with pytest.raises(InputError, match="from 25 to 1000 Hz"):
        ppgmon.BeatDetector(fs_hz)


@pytest.mark.parametrize("samples", [np.zeros((9, 2)), ["a"], [1j], [[1], [2, 3]], None, "12"])
def test_refuses_samples_that_are_not_one_channel_of_numbers(samples):
    with pytest.raises(InputError, match="samples"):
        ppgmon.BeatDetector(FS_HZ).push(samples)


def test_takes_any_kind_of_sequence():
    frozen = REAL.copy()
    frozen.flags.writeable = False
    for wave in (REAL.tolist(), REAL.astype(np.uint16), np.repeat(REAL, 2)[::2], frozen):
        assert detect(wave).tolist() == detect(REAL).tolist()
