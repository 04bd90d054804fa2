from collections import Counter

import numpy as np
import pytest

from ppgmon.hrv.rhythm import _oscillator_errors, rhythm
from ppgmon.records import Reason
from tests.support.intervals import deep_breathing_ms, two_tone_ms, with_early_beats
from tests.support.needs import shared

STEADY = two_tone_ms(60)


def test_oscillator_fit_equals_least_squares():
    x = np.random.default_rng(0).normal(size=80)
    x[30] = np.nan
    rows = np.lib.stride_tricks.sliding_window_view(x - np.nanmean(x), 3)
    whole = rows[np.isfinite(rows).all(axis=1)]
    weights = np.linalg.lstsq(whole[:, :2], whole[:, 2])[0]
    np.testing.assert_allclose(_oscillator_errors(x), rows[:, 2] - rows[:, :2] @ weights, atol=1e-8)


@pytest.mark.parametrize("mean_ms", [400, 700, 1200])
def test_random_intervals_are_irregular(mean_ms):
    rng = np.random.default_rng(mean_ms)
    minutes = mean_ms * rng.lognormal(0, 0.18, (50, 60_000 // mean_ms))
    assert {rhythm(minute) for minute in minutes} == {"irregular"}


@pytest.mark.parametrize(
    "places",
    [
        [30],
        [3, 11, 16, 30, 34, 47, 58, 66],
        range(0, 72, 2),
        range(0, 72, 3),
        range(0, 72, 4),
        [*range(10, 30, 2), *range(45, 65, 2)],
    ],
    ids=["one", "occasional", "bigeminy", "trigeminy", "quadrigeminy", "runs of bigeminy"],
)
def test_early_beats_do_not_make_a_rhythm_irregular(places):
    assert rhythm(with_early_beats(STEADY, places)) == "regular"


def test_deep_breathing_is_regular():
    rng = np.random.default_rng(0)
    verdicts = Counter(rhythm(deep_breathing_ms(rng)) for _ in range(200))
    assert verdicts["irregular"] == 0
    assert verdicts["regular"] >= 195


def test_a_metronome_and_a_quickening_heart_are_regular():
    assert rhythm(np.full(75, 800.0)) == "regular"
    assert rhythm(np.linspace(1000, 400, 85)) == "regular"


def test_a_borderline_or_short_series_gets_no_verdict():
    assert rhythm(800 * np.random.default_rng(0).lognormal(0, 0.075, 3000)) is Reason.NOT_IN_SIGNAL
    assert rhythm(STEADY[:8]) is Reason.TOO_SHORT


@pytest.mark.parametrize(
    ("name", "truth"), [("mimic_af", "irregular"), ("mimic_non_af", "regular")]
)
def test_reference_beats_of_real_hearts(name, truth):
    verdicts = []
    for path in sorted(shared(f"data/{name}").glob("*.npz")):
        beats_s = np.load(path)["ref_beats"]
        minutes = np.split(beats_s, np.searchsorted(beats_s, np.arange(60, 1200, 60)))
        verdicts += [rhythm(np.diff(minute) * 1000) for minute in minutes]
    given = [verdict for verdict in verdicts if not isinstance(verdict, Reason)]
    assert len(given) > 0.9 * len(verdicts)
    assert given.count(truth) > 0.97 * len(given)
