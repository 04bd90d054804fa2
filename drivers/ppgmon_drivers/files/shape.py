"""What bare numbers show about themselves: which way up a pulse is, and whether it is one."""

import numpy as np

from ppgmon.records import Floats

_STRETCH_S = 4
_SMOOTHING_S = 0.04
_CLEAR_SKEW = 0.4
_AGREEING_SHARE = 0.75
_SHORTEST_WAVE = 200  # samples: 8 s at the lowest rate, the least that gives a heart rate
_FEWEST_JUDGED = 25
_ADC_TOPS = (1024, 4096)
_COMPARED_VALUES = 8192


def points_down(samples: Floats, fs_hz: float) -> bool:
    """A pulse rises faster than it falls. True only if most stretches clearly show the reverse."""
    lag, length = max(1, round(_SMOOTHING_S * fs_hz)), round(_STRETCH_S * fs_hz)
    slopes = (
        np.convolve(samples[lag:] - samples[:-lag], np.ones(lag), "valid")
        if len(samples) > length
        else np.empty(0)
    )
    stretches = slopes[: len(slopes) // length * length].reshape(-1, length)
    skews = [_skew(s) for s in stretches if np.isfinite(s).all() and np.ptp(s) > 0]
    return bool(
        len(skews) >= 2
        and np.median(skews) < -_CLEAR_SKEW
        and np.mean(np.less(skews, 0)) >= _AGREEING_SHARE
    )


def _skew(values: Floats) -> float:
    centred = values - values.mean()
    if not centred.any():
        return 0.0
    centred /= np.abs(centred).max()
    return float(np.mean(centred**3) / np.mean(centred**2) ** 1.5)


def ms_per_unit(intervals: Floats) -> float | None:
    """1 or 1000, if the numbers have the size of beat intervals in ms or in seconds."""
    if not len(intervals):
        return None
    low, high = np.percentile(intervals, [20, 80])
    return next((s for s in (1.0, 1000.0) if low * s >= 250 and high * s <= 2200), None)


def looks_like_intervals(values: Floats) -> bool:
    """Tell a list of beat intervals from a waveform of the same size, as a 10-bit sensor gives.

    Successive intervals differ much, for their spread, and do not repeat a lopsided pattern. A wave
    that is mostly noise can look the same, so the answer is never certain.
    """
    values = values[:_COMPARED_VALUES]
    if ms_per_unit(values) is None:
        return False
    if any(values.max() < top and abs(np.median(values) / top - 0.5) < 0.1 for top in _ADC_TOPS):
        return False  # just where a pulse sensor rests, halfway up its converter's range
    if len(values) < _FEWEST_JUDGED:
        return True
    least = 0.1 if len(values) < _SHORTEST_WAVE else 0.25
    return _roughness(values) > least and not _glides(values) and not _repeats_like_a_pulse(values)


def _glides(values: Floats) -> bool:
    """Each step of a sampled wave follows on from the last.

    So do those of intervals under even breathing, but they are small and much alike in size.
    """
    steps = np.diff(values)
    sizes = np.abs(steps)
    if np.percentile(sizes, 95) < 2.5 * np.median(sizes) and values.std() < 0.07 * values.mean():
        return False
    same_way = np.mean(np.sign(steps[1:]) * np.sign(steps[:-1]))
    steps = np.clip(steps, *np.percentile(steps, [2, 98]))
    return bool(same_way > 0.33 or steps[1:] @ steps[:-1] > 0.45 * steps @ steps)


def _roughness(values: Floats) -> float:
    stretches = np.array_split(values, max(1, len(values) // 60))
    ratios = [np.diff(s).std() / s.std() for s in stretches if np.ptp(s) > 0]
    return float(np.median(ratios)) if ratios else float(len(values) < _SHORTEST_WAVE)


def _repeats_like_a_pulse(values: Floats) -> bool:
    period = 10
    while period * 4 < len(values):
        # Remove drift slower than this scale, then look for a repeat within it.
        width = 2 * period + 1
        wave = values[period:-period] - np.convolve(values, np.ones(width) / width, "valid")
        power = np.abs(np.fft.rfft(wave, 2 * len(wave))) ** 2
        likeness = np.fft.irfft(power)[: width + 1]
        dip = int(np.argmin(likeness[:period]))
        lag = dip + int(np.argmax(likeness[dip:]))
        if likeness[dip] < 0 and likeness[lag] > 0.35 * likeness[0] and lag >= 10:
            # Slow breathing makes intervals repeat too, but within 30 beats and evenly.
            lopsided = max(abs(_skew(np.diff(values))), abs(_skew(wave))) > 0.4
            if lag >= 30 or lopsided:
                return True
        period *= 2
    return False
