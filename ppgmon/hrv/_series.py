"""What the interval measures share: their input check and a power spectrum."""

import numpy as np
from numpy.typing import ArrayLike

from ppgmon._jit import kernel
from ppgmon.errors import InputError
from ppgmon.records import Floats

# Outside these a series is in another unit, or its holes are not marked.
SHORTEST_INTERVAL_MS = 50.0
LONGEST_INTERVAL_MS = 60_000.0


def checked_intervals(intervals_ms: ArrayLike) -> Floats:
    """A user's intervals as a fresh float64 array in which NaN marks a gap."""
    try:
        intervals = np.array(intervals_ms, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError("intervals_ms must be a flat list of numbers") from None
    if intervals.ndim != 1:
        raise InputError(f"intervals_ms must be a flat list, not of shape {intervals.shape}")
    wrong = (intervals < SHORTEST_INTERVAL_MS) | (intervals > LONGEST_INTERVAL_MS)
    if wrong.any():
        raise InputError(
            f"an interval of {intervals[wrong][0]:g} is outside {SHORTEST_INTERVAL_MS:g} to "
            f"{LONGEST_INTERVAL_MS:g} ms: give milliseconds, and NaN for a gap"
        )
    return intervals


@kernel
def hann_tapered(x: Floats) -> Floats:
    """``x`` less its mean, under a periodic Hann window scaled to keep its power."""
    n, mean = len(x), x.mean()
    out = np.empty(n)
    for i in range(n):
        out[i] = (x[i] - mean) * (1 - np.cos(2 * np.pi * i / n)) / np.sqrt(1.5)
    return out


def power_spectrum(x: Floats, points: int) -> Floats:
    """One-sided power in each bin of a ``points``-long transform; the sum is the variance."""
    spectrum = np.fft.rfft(hann_tapered(x), points)
    return np.asarray((spectrum.real**2 + spectrum.imag**2) * (2 / (len(x) * points)))
