import numpy as np
import pytest
from scipy.signal import lfilter

import ppgmon
from ppgmon.pulse.breathing import breathing_rate_per_min
from ppgmon.records import Reason


def beats(rates_per_min, bpm=72, noise=0.01, seed=0):
    """A minute of beats whose timing, height and foot sway at the given rates (0 for none)."""
    rng = np.random.default_rng(seed)
    t_s = np.arange(bpm) * 60 / bpm
    timing, height, foot = np.sin(2 * np.pi * np.outer(rates_per_min, t_s) / 60)
    jitter = rng.normal(0, noise, (3, bpm))
    beats_s = np.cumsum(60 / bpm * (1 + 0.04 * timing + jitter[0]))
    return beats_s, 1 + 0.08 * height + jitter[1], 0.1 * foot + jitter[2], np.ones(bpm, bool)


@pytest.mark.parametrize(("rate", "bpm"), [(9, 50), (12, 72), (18, 72), (30, 90), (42, 160)])
def test_the_rate_is_found(rate, bpm):
    assert breathing_rate_per_min(*beats([rate] * 3, bpm)) == pytest.approx(rate, abs=0.5)


def test_two_sways_are_enough_and_one_is_not():
    assert breathing_rate_per_min(*beats([0, 15, 15])) == pytest.approx(15, abs=0.5)
    assert breathing_rate_per_min(*beats([0, 0, 15])) is Reason.NOT_IN_SIGNAL


def test_sways_that_disagree_give_no_rate():
    assert breathing_rate_per_min(*beats([22, 15, 15])) is Reason.NOT_IN_SIGNAL


@pytest.mark.parametrize("rate", [4, 5, 6, 7])
def test_a_slow_swing_is_not_reported_and_neither_is_its_overtone(rate):
    beats_s, heights, feet, trusted = beats([rate] * 3)
    _, heights_2, feet_2, _ = beats([2 * rate] * 3, seed=1)
    result = breathing_rate_per_min(beats_s, heights + heights_2 / 2, feet + feet_2 / 2, trusted)
    assert result is Reason.NOT_IN_SIGNAL


@pytest.mark.parametrize("memory", [0, 0.8])
def test_random_sway_hardly_ever_gets_a_rate(memory):
    minutes = lfilter([1], [1, -memory], np.random.default_rng(0).normal(size=(300, 3, 72)))
    results = [
        breathing_rate_per_min(np.cumsum(0.83 + 0.01 * a), 20 + b - c, c, np.ones(72, bool))
        for a, b, c in minutes
    ]
    assert results.count(Reason.NOT_IN_SIGNAL) >= 294


def test_a_wild_beat_is_survived():
    beats_s, heights, feet, trusted = beats([0, 15, 15])
    heights[30], feet[40] = 9, np.nan
    assert breathing_rate_per_min(beats_s, heights, feet, trusted) == pytest.approx(15, abs=0.5)


def test_short_holed_and_constant_beats_get_a_reason():
    beats_s, heights, feet, trusted = beats([15] * 3)
    assert breathing_rate_per_min(*(x[:20] for x in beats([15] * 3))) is Reason.TOO_SHORT
    trusted[30:38] = False
    assert breathing_rate_per_min(beats_s, heights, feet, trusted) is Reason.NOISY
    assert breathing_rate_per_min(*beats([0] * 3, noise=0)) is Reason.NOT_IN_SIGNAL


@pytest.mark.parametrize("rate", [10, 16, 26])
def test_through_the_engine(rate):
    t_s = np.arange(70 * 100) / 100
    breath = np.sin(2 * np.pi * rate / 60 * t_s)
    phase = np.cumsum(1.2 * (1 + 0.04 * breath)) / 100 % 1
    wave = np.exp(-0.5 * ((phase - 0.25) / 0.084) ** 2)
    wave += 0.35 * np.exp(-0.5 * ((phase - 0.63) / 0.108) ** 2)
    ppg = wave * (1 + 0.08 * breath) + 0.15 * breath
    window = ppgmon.analyze(ppg, 100).to_dict()["windows"][-1]
    assert window["breathing_rate_per_min"] == pytest.approx(rate, abs=0.5)
