"""Whether the last few seconds are a pulse, and if so at what rate.

A heart may beat at any spacing, but it makes the same shape each time; noise does not. So quality
is the likeness of the beats' slopes, which an irregular heart keeps and a poor signal loses.

Likeness is taken twice, and the lesser counts: on the whole shape, and on what is left without
the fundamental. Any sine, and any narrow band of noise, looks like itself. Only a real pulse has
overtones that stay locked to it; under a stronger sine they drift against the beats found.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ppgmon._jit import kernel
from ppgmon.pulse._median import median
from ppgmon.pulse.beats import LONGEST_WAIT_S, BeatStream
from ppgmon.pulse.filters import WORK_FS_HZ
from ppgmon.pulse.heart_rate import SPAN_S, bounded
from ppgmon.pulse.upstrokes import DELAY
from ppgmon.records import Flags, Floats, Reason

POINTS = 24  # over one period: 12 Hz or more, enough for a slope smoothed at 6.5 Hz
FEWEST_BEATS = 3

# The likeness needed. Noise reaches about 0.5, and more by chance when beats are few. Even
# spacing is itself evidence of a heart, so less is asked of it.
EVEN_LIKENESS = 0.42
UNEVEN_LIKENESS = 0.6
CHANCE_LIKENESS = 1.2  # divided by the number of beats, and added to either
SOUND_LIKENESS = 0.7  # of one beat to the rest, for its time to be trusted
LEAST_OVERTONES = 0.01  # their share of the slope's power; a pulse has 0.1 to 0.9

EVEN_CHANGE = 0.1  # mean change from one interval to the next, in periods
# Filtered noise rises as it falls and swells and fades. Uneven beats must do otherwise.
LEAST_SKEW = 0.6
STEADY_SIZE = 0.2  # standard deviation of the logarithm of the beats' sizes
LONGEST_SILENCE = 2.3  # periods without a beat; beyond this, uneven beats cannot be counted

# Where most intervals agree this closely, the others are missed, false or ectopic beats.
STEADY_SPREAD = 0.04
IN_STEP_SPREADS, IN_STEP_LEAST = 5.0, 0.05
IN_STEP_COVER = 0.5  # of the time judged

_NO_PULSE = (0.0, 0.0, 0.0, 0.0)
_WAVES = np.array([f(2 * np.pi * np.arange(POINTS) / POINTS) for f in (np.cos, np.sin)])
_FUNDAMENTAL = _WAVES * math.sqrt(2 / POINTS)


class Verdict(NamedTuple):
    """``uprightness`` is positive for a wave with quick rises and narrow tops, as a pulse has.

    ``tone_bpm`` is the rate of a steady pure tone: no heart rate, but a peak in the spectrum.
    """

    rate_bpm: float | Reason
    likeness: float = 0.0
    uprightness: float = 0.0
    tone_bpm: float = 0.0


def judge(stream: BeatStream, end_s: float) -> Verdict:
    """Judge the span that ends now, and mark as ``sound`` the beats that it vouches for."""
    slopes, beats = stream.finder.slopes, stream.beats
    rate_bpm, likeness, uprightness, tone_bpm = _judge(
        slopes.data, slopes.count, beats.data, beats.count, end_s, _FUNDAMENTAL
    )
    rate = bounded(rate_bpm)
    if isinstance(rate, Reason):
        return Verdict(rate, tone_bpm=tone_bpm)
    return Verdict(rate, likeness, uprightness)


def distrust(stream: BeatStream, end_s: float) -> None:
    """Take back what was vouched for in the span that ends now."""
    beats = stream.beats.data
    beats["sound"][beats["t_s"] > end_s - SPAN_S] = 0.0


@kernel
def _judge(
    slopes: Floats, stop: int, beats: NDArray[Any], count: int, end_s: float, fundamental: Floats
) -> tuple[float, float, float, float]:
    """The fields of a ``Verdict``, with a rate of 0 where there is no pulse."""
    mask, first = beats.size - 1, count
    while first > 0 and beats[(first - 1) & mask].t_s > end_s - SPAN_S:
        first -= 1
    n = count - first
    if n < FEWEST_BEATS:
        return _NO_PULSE
    times_s, intervals_s = np.empty(n), np.empty(n - 1)
    for i in range(n):
        times_s[i] = beats[(first + i) & mask].t_s
    for i in range(n - 1):
        intervals_s[i] = times_s[i + 1] - times_s[i]
    period_s = median(intervals_s)
    shapes, size_spread = _shapes(slopes, stop, times_s, period_s)
    slope_skew, level_skew = _skews(slopes, stop, period_s)
    counted = np.empty(n, np.bool_)
    rate_bpm, steady = _rate(intervals_s, period_s, counted)
    likeness, overtone_likeness, overtones = _likeness(shapes, counted, fundamental)
    if overtones < LEAST_OVERTONES:
        return 0.0, 0.0, 0.0, rate_bpm if steady else 0.0

    change, beats_counted = 0.0, 0
    silence_s = max(times_s[0] - (end_s - SPAN_S), end_s - LONGEST_WAIT_S - times_s[n - 1])
    for i in range(n):
        beats_counted += counted[i]
    for i in range(n - 1):
        silence_s = max(silence_s, intervals_s[i])
        if i > 0:
            change += abs(intervals_s[i] - intervals_s[i - 1]) / period_s / (n - 2)
    if steady or change < EVEN_CHANGE:
        needed = EVEN_LIKENESS
    elif math.hypot(slope_skew, level_skew) > LEAST_SKEW or size_spread < STEADY_SIZE:
        needed = UNEVEN_LIKENESS
    else:
        return _NO_PULSE
    alike = min(likeness, overtone_likeness) > needed + CHANCE_LIKENESS / beats_counted
    if not alike or (not steady and silence_s > LONGEST_SILENCE * period_s):
        return _NO_PULSE

    usual = _sum_of(shapes, counted)
    for i in range(n):
        if _likeness_to_rest(shapes[i], usual, counted[i]) > SOUND_LIKENESS:
            beats[(first + i) & mask].sound = 1.0
    return rate_bpm, likeness, slope_skew + level_skew, 0.0


@kernel
def _rate(intervals_s: Floats, period_s: float, counted: Flags) -> tuple[float, bool]:
    """The rate, and whether it is steady. Sets ``counted`` for the beats that it rests on."""
    n = intervals_s.size
    errors = np.empty(n)
    for i in range(n):
        errors[i] = abs(intervals_s[i] / period_s - 1)
    spread = median(errors)
    in_step, in_step_s, total_s = 0, 0.0, 0.0
    counted[0] = False
    for i in range(n):
        total_s += intervals_s[i]
        counted[i + 1] = errors[i] < max(IN_STEP_SPREADS * spread, IN_STEP_LEAST)
        if counted[i + 1]:
            counted[i] = True
            in_step += 1
            in_step_s += intervals_s[i]
    if spread < STEADY_SPREAD and in_step_s > IN_STEP_COVER * (SPAN_S - LONGEST_WAIT_S):
        return 60 * in_step / in_step_s, True
    for i in range(n + 1):
        counted[i] = True
    return 60 * n / total_s, False


@kernel
def _shapes(slopes: Floats, stop: int, times_s: Floats, period_s: float) -> tuple[Floats, float]:
    """One period of slope around each beat, at zero mean and unit size; and how the sizes vary."""
    n, mask = times_s.size, slopes.size - 1
    shapes = np.empty((n, POINTS))
    log_sum = log_squares = 0.0
    for i in range(n):
        mean = power = 0.0
        for k in range(POINTS):
            at = (times_s[i] + (k / POINTS - 0.5) * period_s) * WORK_FS_HZ + DELAY
            at = min(max(at, 0.0, stop - slopes.size), stop - 2.0)
            left, right = slopes[int(at) & mask], slopes[(int(at) + 1) & mask]
            shapes[i, k] = left + (right - left) * (at - int(at))
            mean += shapes[i, k] / POINTS
        for k in range(POINTS):
            power += (shapes[i, k] - mean) ** 2
        size = math.sqrt(power)
        for k in range(POINTS):
            shapes[i, k] = (shapes[i, k] - mean) / size
        log_sum += math.log(size)
        log_squares += math.log(size) ** 2
    return shapes, math.sqrt(max(log_squares / n - (log_sum / n) ** 2, 0.0))


@kernel
def _likeness(shapes: Floats, counted: Flags, fundamental: Floats) -> tuple[float, float, float]:
    """The mean correlation of all pairs of shapes: whole, and of their overtones alone.

    Then the overtones' share of the power.
    """
    total = _sum_of(shapes, counted)
    n, overtones = 0, 0.0
    for i in range(counted.size):
        if counted[i]:
            n += 1
            overtones += 1 - _fundamental_power(shapes[i], fundamental)
    together = _dot(total, total)
    whole = (together / n - 1) / (n - 1)
    locked = ((together - _fundamental_power(total, fundamental)) / overtones - 1) / (n - 1)
    return whole, locked, overtones / n


@kernel
def _likeness_to_rest(shape: Floats, total: Floats, included: bool) -> float:
    along, power = _dot(shape, total), _dot(total, total)
    if included:
        along, power = along - 1, power - 2 * along + 1
    return along / math.sqrt(power)


@kernel
def _skews(slopes: Floats, stop: int, period_s: float) -> tuple[float, float]:
    """The skewness of the slope, and of the level about its mean over one period."""
    stride = 4  # 50 Hz is plenty, and quicker
    n = min(stop, SPAN_S * WORK_FS_HZ) // stride
    half = min(max(int(period_s * WORK_FS_HZ / stride / 2), 1), n // 4)
    slope, level, area = np.empty(n), np.empty(n), np.empty(n)
    height = running = 0.0
    for i in range(n):
        slope[i] = slopes[(stop - (n - i) * stride) & (slopes.size - 1)]
        height += slope[i]
        running += height
        level[i], area[i] = height, running
    for i in range(half, n - half - 1):
        level[i] -= (area[i + half + 1] - area[i - half]) / (2 * half + 1)
    return _skewness(slope), _skewness(level[half : n - half - 1])


@kernel
def _skewness(values: Floats) -> float:
    mean = squares = cubes = 0.0
    for value in values:
        mean += value
    mean /= values.size
    for value in values:
        squares += (value - mean) ** 2
        cubes += (value - mean) ** 3
    return cubes / squares / math.sqrt(squares / values.size) if squares > 0 else 0.0


@kernel
def _sum_of(shapes: Floats, counted: Flags) -> Floats:
    total = np.empty(POINTS)
    for k in range(POINTS):
        total[k] = 0.0
        for i in range(counted.size):
            total[k] += shapes[i, k] if counted[i] else 0.0
    return total


@kernel
def _fundamental_power(shape: Floats, fundamental: Floats) -> float:
    return _dot(shape, fundamental[0]) ** 2 + _dot(shape, fundamental[1]) ** 2


@kernel
def _dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for k in range(left.size):
        total += left[k] * right[k]
    return total
