"""Whether beats come regularly."""

import numpy as np

from ppgmon._jit import kernel
from ppgmon.hrv.correction import median
from ppgmon.records import Floats, Reason

_LAGS = 6
_LEAST_PAIRS = 15


@kernel
def irregularity(intervals_ms: Floats) -> float:
    """The median relative change between intervals, at the lag where it is least."""
    least = np.inf
    changes = np.empty(len(intervals_ms))
    for lag in range(1, _LAGS + 1):
        count = 0
        for i in range(lag, len(intervals_ms)):
            a, b = intervals_ms[i - lag], intervals_ms[i]
            if not np.isnan(a + b):
                changes[count] = 2 * abs(a - b) / (a + b)
                count += 1
        if count >= _LEAST_PAIRS:
            least = min(least, median(changes[:count]))
    return least


def rhythm(intervals_ms: Floats) -> str | Reason:
    """``regular`` or ``irregular``; NaN marks an interval that is not trusted."""
    score = irregularity(intervals_ms)
    if score == np.inf:
        return Reason.NOISY
    return "irregular" if score > 0.07 else "regular"
