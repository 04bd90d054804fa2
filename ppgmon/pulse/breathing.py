"""Breathing rate from the way it sways the pulse's height, foot and timing."""

import numpy as np
from numpy.typing import NDArray

from ppgmon.hrv._series import power_spectrum
from ppgmon.hrv.spline import spline_resample
from ppgmon.records import Floats, Reason


def breathing_rate_per_min(
    beats_s: Floats, heights: Floats, feet: Floats, trusted: NDArray[np.bool_]
) -> float | Reason:
    """The rate on which the three sways agree."""
    keep = np.flatnonzero(trusted[1:]) + 1
    if len(keep) < max(20, 0.9 * len(trusted)):
        return Reason.NOISY
    grid = np.fft.rfftfreq(2048, 1 / 4) * 60
    band = (grid >= 8) & (grid <= 40)
    rates = []
    for series in (heights[keep], feet[keep], beats_s[keep] - beats_s[keep - 1]):
        even = spline_resample(beats_s[keep], series.astype(np.float64), 4.0)
        rates.append(grid[band][power_spectrum(even, 2048)[band].argmax()])
    return float(np.median(rates)) if np.ptp(rates) < 2 else Reason.NOT_IN_SIGNAL
