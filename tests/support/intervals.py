"""Beat series with a known answer."""

import numpy as np

from ppgmon.hrv.live import interval_measures


def two_tone_ms(duration_s=300):
    """Swings of 40 ms at 0.1 Hz and 20 ms at 0.25 Hz: LF 800 ms², HF 200 ms²."""
    intervals, t_s = [], 0.0
    while t_s < duration_s:
        intervals.append(800 + 40 * np.sin(0.2 * np.pi * t_s) + 20 * np.sin(0.5 * np.pi * t_s))
        t_s += intervals[-1] / 1000
    return np.array(intervals)


def deep_breathing_ms(rng):
    """A minute of a young heart that swings by 8 to 15% with uneven breaths."""
    mean_ms, depth, breaths_hz = rng.uniform([700, 0.08, 0.15], [1100, 0.15, 0.3])
    count = round(60_000 / mean_ms)
    phase = np.cumsum(2 * np.pi * breaths_hz * mean_ms / 1000 * rng.normal(1, 0.15, count))
    return mean_ms * (1 + depth * np.sin(phase) + rng.normal(0, 0.01, count))


def with_early_beats(intervals_ms, places, by_ms=250):
    changed, places = intervals_ms.copy(), np.asarray(places)
    changed[places] -= by_ms
    changed[places + 1] += by_ms
    return changed


def measures_of(intervals_ms, untrusted=(), window_s=60):
    """The live measures at the last beat; ``untrusted`` indexes the intervals."""
    beats_s = np.concatenate([[0], np.cumsum(intervals_ms) / 1000])
    trusted = np.ones(len(beats_s), bool)
    trusted[np.asarray(untrusted, int) + 1] = False
    return interval_measures(beats_s, trusted, beats_s[-1], window_s)
