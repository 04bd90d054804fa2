"""Heart rate from beat times."""

import numpy as np

from ppgmon.records import Floats, Reason

HEART_RATE = "heart_rate_bpm"
SPAN_S = 8
MIN_BPM, MAX_BPM = 28.0, 230.0  # 30 to 220, and room for a heart at either end to vary
MIN_INTERVAL_S = 0.22
MAX_INTERVAL_S = 2.3


def rate_of_intervals(beats_s: Floats) -> float | Reason:
    """The rate over beats that a device reported, less intervals that no heart makes."""
    intervals_s = np.diff(beats_s)
    real = intervals_s[(intervals_s >= MIN_INTERVAL_S) & (intervals_s <= MAX_INTERVAL_S)]
    if real.sum() < SPAN_S / 2 - 0.5:
        return Reason.NOISY
    rate_bpm = 60 / float(real.mean())
    return rate_bpm if MIN_BPM <= rate_bpm <= MAX_BPM else Reason.NOISY
