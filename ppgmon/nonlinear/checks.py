"""Input checks shared by the measures of a series."""

import math
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from ppgmon.errors import InputError
from ppgmon.records import Floats, Reason

# A spread this small beside the level is rounding error, not signal.
_FLAT_SPREAD = 1e-12
# With this share of the samples repeating the one before, the rest is a glitch or a step.
_FLAT_REPEATS = 0.98


class UnusableSignalError(InputError):
    """The samples cannot carry the measure. The live path withholds it with ``reason``."""

    def __init__(self, reason: Reason, message: str) -> None:
        super().__init__(message)
        self.reason = reason


def finite_series(x: ArrayLike, at_least: int) -> Floats:
    """Return ``x`` as one row of at least that many finite float64 samples."""
    try:
        series = np.ascontiguousarray(x, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError("the signal must be a sequence of numbers") from error
    if series.ndim != 1:
        raise InputError(f"the signal has shape {series.shape}; pass one channel")
    if len(series) < at_least:
        raise UnusableSignalError(
            Reason.TOO_SHORT,
            f"the signal is too short: {len(series)} values, where these settings need {at_least}",
        )
    if not np.isfinite(series).all():
        raise UnusableSignalError(
            Reason.MISSING, "the signal holds NaN or infinite values; pass a stretch with no gap"
        )
    return series


def varying_series(x: ArrayLike, at_least: int) -> Floats:
    """As `finite_series`, and refuse a signal that is constant or nearly so."""
    series = finite_series(x, max(at_least, 2))
    low, high = float(series.min()), float(series.max())
    repeats = np.count_nonzero(series[1:] == series[:-1]) / (len(series) - 1)
    if high - low <= _FLAT_SPREAD * max(-low, high) or repeats >= _FLAT_REPEATS:
        raise UnusableSignalError(
            Reason.FLAT, "the signal is constant or nearly so; pass a stretch that varies"
        )
    return series


def standardized(x: ArrayLike, at_least: int) -> Floats:
    """As `varying_series`, scaled to mean 0 and deviation 1 so offset and gain cannot matter."""
    series = varying_series(x, at_least)
    # Scaling first keeps the squares in range whatever the gain.
    series = series / float(max(-series.min(), series.max()))
    series -= series.mean()
    series *= 1 / math.sqrt(np.einsum("i,i", series, series) / len(series))
    return np.asarray(series)


def require_counts(at_least: int = 1, /, **counts: int) -> None:
    """Refuse any named setting that is not a whole number of at least that much."""
    for name, value in counts.items():
        if not isinstance(value, Integral) or value < at_least:
            raise InputError(f"{name} must be a whole number of {at_least} or more, not {value!r}")


def require_positive(**values: float) -> None:
    """Refuse any named setting that is not a finite number above zero."""
    for name, value in values.items():
        if not 0 < value < math.inf:
            raise InputError(f"{name} must be a finite number above 0, not {value!r}")
