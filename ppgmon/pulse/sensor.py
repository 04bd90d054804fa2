"""Faults that show in the samples themselves: a stuck level, hum or buzz alone, and clipping."""

from ppgmon._jit import brief_kernel, inner
from ppgmon.pulse.filters import WORK_FS_HZ
from ppgmon.records import Floats, Reason
from ppgmon.ring import Ring

LOOK_BACK = round(2.5 * WORK_FS_HZ)  # holds a whole beat at the slowest rate

AT_LIMIT = 0.015  # of the largest change over a flank: about 0.5% of a pulse
SHORTEST_PLATEAU_S = 0.05
SHORTEST_PLATEAU_SAMPLES = 2.5  # of the input: two equal samples at a peak are chance
# A round top or a quiet foot is level too, but only a cut is entered and left at speed.
FLANK = 6  # samples
SHARP_FLANKS = 0.6  # both together, against the largest change over the same time

LEAST_IN_BAND = 0.002  # of the change; with less, what the smoothing passed is leaked hum

# Buzz is one tone faster than any heart: a shaking engine, or mains folded down by slow sampling.
BUZZ_LAG = 8  # samples
BUZZ_CORRELATION = 0.43  # a 4.5 Hz tone's at that lag; faster ones have less
FAST_CORRELATION = -0.25  # under this, most power is above 7 Hz and beats would snap to its cycles
LEAST_BESIDE_BUZZ = 0.2  # power that no one tone explains; a pulse at 220 bpm has over 0.5

_FAULTS = (None, Reason.FLAT, Reason.NOISY, Reason.CLIPPED)
_NONE, _FLAT, _BUZZ, _CLIPPED = range(4)


def sensor_fault(levels: Ring, slopes: Ring, fs_hz: float) -> Reason | None:
    """What is wrong with the newest samples, if anything. ``fs_hz`` is the sensor's own rate."""
    plateau_s = max(SHORTEST_PLATEAU_S, SHORTEST_PLATEAU_SAMPLES / fs_hz)
    shortest = round(plateau_s * WORK_FS_HZ)
    return _FAULTS[_fault(levels.last(LOOK_BACK), slopes.last(LOOK_BACK), shortest)]


@brief_kernel
def _fault(levels: Floats, slopes: Floats, shortest: int) -> int:
    low = high = levels[0]
    fastest = steepest = 0.0
    for i in range(levels.size):
        low, high = min(low, levels[i]), max(high, levels[i])
        fastest = max(fastest, abs(levels[i] - levels[max(i - FLANK, 0)]))
        steepest = max(steepest, abs(slopes[i]))
    if low == high or steepest * FLANK < LEAST_IN_BAND * fastest:
        return _FLAT
    if _is_buzz(slopes):
        return _BUZZ
    if _is_cut(levels, low, fastest, shortest) or _is_cut(levels, high, fastest, shortest):
        return _CLIPPED
    return _NONE


@inner
def _is_buzz(slopes: Floats) -> bool:
    """In a pure tone, each value is a fixed multiple of the sum of its two neighbours."""
    power = shared = sides = 0.0
    for i in range(BUZZ_LAG, slopes.size - BUZZ_LAG):
        both = slopes[i - BUZZ_LAG] + slopes[i + BUZZ_LAG]
        power += slopes[i] ** 2
        shared += slopes[i] * both
        sides += both**2
    correlation = shared / power / 2
    is_tone = sides / power - (2 * correlation) ** 2 < LEAST_BESIDE_BUZZ
    return correlation < (BUZZ_CORRELATION if is_tone else FAST_CORRELATION)


@inner
def _is_cut(levels: Floats, limit: float, fastest: float, shortest: int) -> bool:
    run = 0
    for i in range(FLANK, levels.size - FLANK):
        if abs(levels[i] - limit) <= AT_LIMIT * fastest:
            run += 1
            continue
        if run >= shortest:
            flanks = abs(levels[i - run - FLANK] - limit) + abs(levels[i + FLANK - 1] - limit)
            if flanks > SHARP_FLANKS * fastest:
                return True
        run = 0
    return False
