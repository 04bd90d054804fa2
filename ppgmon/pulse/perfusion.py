"""Perfusion index: the pulse's height against the steady light under it."""

import numpy as np

from ppgmon.records import Flags, Floats, Reason

_LEAST_BEATS = 10
# Oximeters show 0.02 to 20%. Outside that, the level is an offset and not light.
_RANGE_PERCENT = (0.02, 20.0)


def perfusion_index_percent(heights: Floats, feet: Floats, trusted: Flags) -> float | Reason:
    """The median over trusted beats of height / level, for raw light of either polarity."""
    heights, feet = heights[trusted], feet[trusted]
    if len(heights) < max(_LEAST_BEATS, len(trusted) / 2):
        return Reason.NOISY
    if not (feet.min() > 0 or feet.max() < 0):
        return Reason.NOT_IN_SIGNAL
    index = float(100 * np.median(np.abs(heights / feet)))
    return index if _RANGE_PERCENT[0] <= index <= _RANGE_PERCENT[1] else Reason.NOT_IN_SIGNAL
