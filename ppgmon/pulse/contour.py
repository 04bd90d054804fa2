"""The shape of a pulse: its landmarks, and the ratios of their heights, times and areas.

After the main peak a pulse may show two lesser waves, the tidal and the dicrotic. Each is a dip
and a crest, or on many fingers only a shoulder, where the fall eases and steepens again. A pulse
that shows neither has no such landmark: it is None, never a guess.
"""

import math
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ppgmon.errors import InputError
from ppgmon.nonlinear.checks import UnusableSignalError, finite_series
from ppgmon.pulse.filters import WORK_FS_HZ
from ppgmon.pulse.offline import at_work_rate, smoothed
from ppgmon.records import Floats, Reason

# Widths of Gaussian smoothing in samples. The first (10 ms) halves the power at 13 Hz, above what
# the lesser waves carry. A noisy pulse takes the first that brings its noise under the least wave.
_WIDTHS = (2, 3, 4, 5)
# A lesser wave eases the fall by this share of the steepest fall, and by more than noise could.
_MIN_EASING = 0.1
_MIN_EASING_NOISES = 6
# An upstroke is sought from this long before a beat's mark to this long after it.
_UPSTROKE_BEFORE_S = 0.25
_UPSTROKE_AFTER_S = 0.05
# The onset is where the slope, going back from its steepest, falls to this share of it.
_ONSET_SLOPE = 0.05
_PERIOD_S = (0.25, 2.0)
# Pulses within this share of the median length are averaged.
_TYPICAL_PERIOD = 0.2
# The notch lies within these multiples of the time that the heart takes to eject.
_NOTCH_EJECTIONS = (0.75, 1.6)
# A slower climb from a dip is a sensor's filter recovering, not a wave.
_LONGEST_CLIMB_S = 0.2


@dataclass(frozen=True, slots=True)
class Landmarks:
    """The times in seconds of one pulse's landmarks. It ends at the next onset."""

    onset_s: float
    peak_s: float
    tidal_dip_s: float | None
    tidal_s: float | None
    notch_s: float | None
    dicrotic_s: float | None
    end_s: float


@dataclass(frozen=True, slots=True)
class PulseShape:
    """The mean of ``pulses`` pulses at 200 Hz, its landmarks, and their ratios.

    h1 is the height of the main peak, h2 of the tidal wave, h3 of the notch and h4 of the dicrotic
    wave; t1 is the time to the peak, t2 to the notch and t the whole. Systole ends at the notch.
    """

    pulses: int
    mean_pulse: Floats
    landmarks: Landmarks
    h2_h1: float | None
    h3_h1: float | None
    h4_h1: float | None
    t1_t: float
    t2_t: float | None
    systolic_area_share: float | None


RATIOS = ("h2_h1", "h3_h1", "h4_h1", "t1_t", "t2_t", "systolic_area_share")


class LesserWave(NamedTuple):
    """A candidate for the tidal or dicrotic wave, in samples from the onset."""

    dip: int
    crest: int
    strength: float


def pulse_landmarks(x: ArrayLike, fs_hz: float, beats_s: ArrayLike) -> list[Landmarks]:
    """Return the six landmarks of each whole pulse, given beat times near the main peaks.

    A lesser wave counts only if the mean pulse shows it too, so pass minutes rather than hours.
    """
    series = at_work_rate(x, fs_hz)
    spans = pulse_spans(series, beats_s)
    return confirmed([_landmarks(_levelled(series, a, b), a) for a, b in spans], series, spans)


def pulse_shape(
    x: ArrayLike, fs_hz: float, beats_s: ArrayLike, trusted: ArrayLike | None = None
) -> PulseShape:
    """Average the pulses of typical length, and measure that mean pulse.

    ``trusted`` has one flag a beat; a pulse counts if the beats at both its ends are trusted.
    """
    series = at_work_rate(x, fs_hz)
    spans = pulse_spans(series, beats_s, trusted)
    if not spans:
        raise UnusableSignalError(Reason.TOO_SHORT, "the signal holds no whole pulse")
    pulses = _typical_pulses(series, spans)
    marks = _landmarks(pulses.mean(axis=0), 0)
    mean = smoothed(pulses.mean(axis=0), _gaussian(_WIDTHS[0])[0])
    mean /= mean[round(marks.peak_s * WORK_FS_HZ)]

    def at(t_s: float | None, values: Floats) -> float | None:
        return None if t_s is None else float(values[round(t_s * WORK_FS_HZ)])

    area = np.cumsum(np.maximum(mean, 0))
    return PulseShape(
        pulses=len(pulses),
        mean_pulse=mean,
        landmarks=marks,
        h2_h1=at(marks.tidal_s, mean),
        h3_h1=at(marks.notch_s, mean),
        h4_h1=at(marks.dicrotic_s, mean),
        t1_t=marks.peak_s / marks.end_s,
        t2_t=None if marks.notch_s is None else marks.notch_s / marks.end_s,
        systolic_area_share=at(marks.notch_s, area / area[-1]),
    )


def pulse_spans(
    series: Floats, beats_s: ArrayLike, trusted: ArrayLike | None = None
) -> list[tuple[int, int]]:
    """The samples at which each whole pulse begins and ends."""
    beats = finite_series(beats_s, 0)
    sound = np.ones(len(beats), bool) if trusted is None else np.asarray(trusted, bool)
    if sound.shape != beats.shape or (np.diff(beats) <= 0).any():
        raise InputError("beats_s must rise, and trusted must have one flag for each beat")
    slope = np.gradient(smoothed(series, _gaussian(_WIDTHS[0])[0]))
    onsets = [_onset(slope, t_s) if ok else None for t_s, ok in zip(beats, sound, strict=True)]
    shortest, longest = (limit_s * WORK_FS_HZ for limit_s in _PERIOD_S)
    return [
        (start, end)
        for start, end in pairwise(onsets)
        if start is not None and end is not None and shortest <= end - start <= longest
        if _levelled(series, start, end)[: (end - start) // 2].max() > 0
    ]


def confirmed(
    marks: list[Landmarks], series: Floats, spans: list[tuple[int, int]]
) -> list[Landmarks]:
    """Drop the lesser waves that the mean pulse lacks: on one pulse, a ripple can pass for one."""
    if spans:
        mean = _landmarks(_typical_pulses(series, spans).mean(axis=0), 0)
        if mean.tidal_s is None:
            marks = [replace(m, tidal_dip_s=None, tidal_s=None) for m in marks]
        if mean.notch_s is None:
            marks = [replace(m, notch_s=None, dicrotic_s=None) for m in marks]
    return marks


def _typical_pulses(series: Floats, spans: list[tuple[int, int]]) -> Floats:
    """The pulses of about the median length, one to a row, each of height 1."""
    length = sorted(end - start for start, end in spans)[len(spans) // 2]
    typical = [(a, b) for a, b in spans if abs(b - a - length) <= _TYPICAL_PERIOD * length]
    pulses = np.zeros((len(typical), length + 1))
    for row, (start, end) in zip(pulses, typical, strict=True):
        pulse = _levelled(series, start, end)[: length + 1]
        row[: len(pulse)] = pulse / pulse.max()
    return pulses


def _levelled(series: Floats, start: int, end: int) -> Floats:
    """One pulse, measured from the line through its two feet."""
    rise = (series[end] - series[start]) / (end - start)
    return np.asarray(series[start : end + 1] - series[start] - rise * np.arange(end - start + 1))


def named(start: int, peak: int, length: int, waves: list[LesserWave]) -> Landmarks:
    """Say which of a pulse's lesser waves is the dicrotic, and which the tidal."""
    # Weissler's (1968) ejection time, from the heart rate.
    ejection = max(0.413 - 0.0017 * 60 * WORK_FS_HZ / length, 0.12) * WORK_FS_HZ
    earliest, latest = (share * ejection for share in _NOTCH_EJECTIONS)

    waves = [wave for wave in waves if wave.crest - wave.dip <= _LONGEST_CLIMB_S * WORK_FS_HZ]

    def strongest(low: float, high: float) -> LesserWave | None:
        inside = (wave for wave in waves if low <= wave.dip < high)
        return max(inside, key=lambda wave: wave.strength, default=None)

    dicrotic = strongest(earliest, latest)
    tidal = strongest(peak, min(dicrotic.dip, ejection) if dicrotic else earliest)

    def times_s(wave: LesserWave | None) -> tuple[float | None, float | None]:
        if wave is None:
            return None, None
        return (start + wave.dip) / WORK_FS_HZ, (start + wave.crest) / WORK_FS_HZ

    onset_s, peak_s, end_s = ((start + i) / WORK_FS_HZ for i in (0, peak, length))
    return Landmarks(onset_s, peak_s, *times_s(tidal), *times_s(dicrotic), end_s)


def turning_points(values: Floats) -> tuple[list[int], list[int]]:
    """The local minima and maxima."""
    turns = np.diff((np.diff(values) > 0).astype(np.int8))
    return (np.flatnonzero(turns > 0) + 1).tolist(), (np.flatnonzero(turns < 0) + 1).tolist()


@cache
def _gaussian(width: int) -> tuple[Floats, float]:
    """Smoothing taps, and how much of unit white noise they leave in the slope."""
    taps = np.exp(-0.5 * (np.arange(-4 * width, 4 * width + 1) / width) ** 2)
    taps /= taps.sum()
    return taps, float(np.linalg.norm(np.gradient(taps)))


def _onset(slope: Floats, beat_s: float) -> int | None:
    first = max(round((beat_s - _UPSTROKE_BEFORE_S) * WORK_FS_HZ), 0)
    last = min(round((beat_s + _UPSTROKE_AFTER_S) * WORK_FS_HZ), len(slope))
    if last <= first:
        return None
    steepest = first + int(slope[first:last].argmax())
    earliest = max(steepest - round(_UPSTROKE_BEFORE_S * WORK_FS_HZ), 0)
    level = np.flatnonzero(slope[earliest:steepest] <= _ONSET_SLOPE * slope[steepest])
    return earliest + int(level[-1]) if len(level) and slope[steepest] > 0 else None


def _landmarks(pulse: Floats, start: int) -> Landmarks:
    # These differences hold what lies near 50 Hz: noise that resampling spared, and no pulse.
    deviation = float(np.diff(pulse[::2], 4).std()) / math.sqrt(math.comb(8, 4))
    for width in _WIDTHS:
        taps, slope_noise = _gaussian(width)
        smooth = smoothed(pulse, taps)
        slope, peak = np.gradient(smooth), int(smooth[: len(pulse) // 2 + 1].argmax())
        noise = _MIN_EASING_NOISES * slope_noise * deviation
        least = -_MIN_EASING * float(slope[peak:].min())
        if noise <= least:
            break
    least, bend = max(least, noise), np.gradient(slope)

    waves = []
    falls = [i for i in turning_points(slope)[0] if i > peak]
    for before, after in pairwise(_distinct(falls, slope, least)):
        eased = before + int(slope[before:after].argmax())
        if slope[eased] > 0:
            dip = before + int(smooth[before : eased + 1].argmin())
            crest = eased + int(smooth[eased : after + 1].argmax())
        else:
            dip = before + int(bend[before : eased + 1].argmax())
            crest = eased + int(bend[eased : after + 1].argmin())
        waves.append(LesserWave(dip, crest, float(slope[eased] - max(slope[[before, after]]))))
    return named(start, peak, len(pulse) - 1, waves)


def _distinct(falls: list[int], slope: Floats, least: float) -> list[int]:
    """The steepest points of the fall, merging those with no real easing between them."""
    kept = falls[:1]
    for fall in falls[1:]:
        if slope[kept[-1] : fall].max() - max(slope[kept[-1]], slope[fall]) >= least:
            kept.append(fall)
        elif slope[fall] < slope[kept[-1]]:
            kept[-1] = fall
    return kept
