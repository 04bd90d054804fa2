"""Approximate entropy, sample entropy and Lempel-Ziv complexity."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ppgmon._jit import kernel
from ppgmon.errors import InputError
from ppgmon.nonlinear.checks import (
    UnusableSignalError,
    require_counts,
    require_positive,
    standardized,
)
from ppgmon.nonlinear.neighbors import Indices
from ppgmon.records import Floats, Reason

# Time grows with the square of the length: this many values take some seconds.
MAX_VALUES = 100_000
_MIN_VALUES = 20


def approximate_entropy(x: ArrayLike, *, order: int = 2, tolerance: float = 0.2) -> float:
    """Pincus's approximate entropy in nats. ``tolerance`` counts standard deviations."""
    short, long = _matches(x, order, tolerance)
    long = long[:-1]
    return float(np.log((short + 1) / len(short)).mean() - np.log((long + 1) / len(long)).mean())


def sample_entropy(x: ArrayLike, *, order: int = 2, tolerance: float = 0.2) -> float:
    """Richman and Moorman's sample entropy in nats. ``tolerance`` counts standard deviations.

    Raises `InputError` where no pattern repeats, since the entropy is then undefined.
    """
    short, long = _matches(x, order, tolerance)
    if not long.any():
        raise UnusableSignalError(
            Reason.NOT_IN_SIGNAL, "no pattern in the series repeats; pass a longer one"
        )
    # The last short pattern has no next value, so its pairs count on neither side.
    return math.log((short.sum() - 2 * short[-1]) / long.sum())


def lempel_ziv(x: ArrayLike) -> float:
    """The Lempel-Ziv (1976) count of the series cut at its median, over N / log2 N.

    It is near 1 for noise and near 0 for a period. A short series reads higher.
    """
    series = _checked(x, _MIN_VALUES)
    median = np.median(series)
    # Where the top value is also the commonest, nothing lies above the median.
    symbols = (series > median if series.max() > median else series >= median).tobytes()
    phrases, start, length, seen_at = 0, 0, 1, 0
    while start + length <= len(symbols):
        seen_at = symbols.find(symbols[start : start + length], seen_at, start + length - 1)
        if seen_at >= 0:
            length += 1
        else:
            phrases, start, length, seen_at = phrases + 1, start + length, 1, 0
    phrases += start < len(symbols)
    return phrases * math.log2(len(symbols)) / len(symbols)


def _checked(x: ArrayLike, at_least: int) -> Floats:
    series = standardized(x, at_least)
    if len(series) > MAX_VALUES:
        raise InputError(f"the series has {len(series):,} values; pass {MAX_VALUES:,} at most")
    return series


def _matches(x: ArrayLike, order: int, tolerance: float) -> tuple[Indices, Indices]:
    """For each pattern, how many others match it over ``order`` values and over one more."""
    require_counts(order=order)
    require_positive(tolerance=tolerance)
    series = _checked(x, order + _MIN_VALUES)
    short, long = (np.zeros(len(series) - order + 1, np.int64) for _ in range(2))
    _count_matches(series, int(order), float(tolerance), short, long)
    return short, long


@kernel
def _count_matches(x: Floats, order: int, tolerance: float, short: Indices, long: Indices) -> None:
    """Walk each diagonal of the table of pairs, keeping the length of the current match."""
    for lag in range(1, len(short)):
        run = 0
        for i in range(len(x) - lag):
            run = run + 1 if abs(x[i] - x[i + lag]) <= tolerance else 0
            if run >= order:
                short[i - order + 1] += 1
                short[i - order + 1 + lag] += 1
            if run > order:
                long[i - order] += 1
                long[i - order + lag] += 1
