"""A sensor stuck at one level, or cutting off the top or foot of each pulse."""

from ppgmon._jit import kernel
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

_FAULTS = (None, Reason.FLAT, Reason.CLIPPED)
_NONE, _FLAT, _CLIPPED = range(3)


def saturation(levels: Ring, fs_hz: float) -> Reason | None:
    """``FLAT``, ``CLIPPED`` or None for the newest levels. ``fs_hz`` is the sensor's own rate."""
    plateau_s = max(SHORTEST_PLATEAU_S, SHORTEST_PLATEAU_SAMPLES / fs_hz)
    return _FAULTS[_saturation(levels.last(LOOK_BACK), round(plateau_s * WORK_FS_HZ))]


@kernel
def _saturation(levels: Floats, shortest: int) -> int:
    low = high = levels[0]
    fastest = 0.0
    for i in range(levels.size):
        low, high = min(low, levels[i]), max(high, levels[i])
        fastest = max(fastest, abs(levels[i] - levels[max(i - FLANK, 0)]))
    if low == high:
        return _FLAT
    for limit in (low, high):
        run = 0
        for i in range(FLANK, levels.size - FLANK):
            if abs(levels[i] - limit) <= AT_LIMIT * fastest:
                run += 1
                continue
            if run >= shortest:
                flanks = abs(levels[i - run - FLANK] - limit) + abs(levels[i + FLANK - 1] - limit)
                if flanks > SHARP_FLANKS * fastest:
                    return _CLIPPED
            run = 0
    return _NONE
