"""Nonlinear dynamics of the beat intervals."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ppgmon import nonlinear
from ppgmon.errors import InputError
from ppgmon.hrv._series import checked_intervals
from ppgmon.hrv.frequency_domain import RESAMPLE_HZ
from ppgmon.hrv.spline import spline_resample
from ppgmon.nonlinear.checks import UnusableSignalError, finite_series, varying_series
from ppgmon.records import Floats

MIN_INTERVALS = 100
_MAX_RESAMPLE_HZ = 100
# The delay is sought up to 5 s, half the period of the blood-pressure reflex.
_MAX_DELAY = round(5 * RESAMPLE_HZ)
# A few minutes of beats cannot fill a finer table.
_INFORMATION_BINS = 8


@dataclass(frozen=True, slots=True)
class IntervalDynamics:
    """The nonlinear measures of a run of intervals. One that the run cannot give is None.

    ``information`` is the mutual information by delay, and ``delay`` its first minimum (or 5 s,
    where it has none), both in samples of the series at 4 Hz.
    """

    information: Floats
    delay: int
    cao: nonlinear.Cao | None
    correlation: nonlinear.CorrelationIntegral
    lyapunov_per_s: float | None
    approximate_entropy: float
    sample_entropy: float | None
    lempel_ziv: float


def resample_intervals(intervals_ms: ArrayLike, fs_hz: float = RESAMPLE_HZ) -> Floats:
    """Sample unbroken intervals evenly by a cubic spline, from the end of the first."""
    if not 0 < fs_hz <= _MAX_RESAMPLE_HZ:
        raise InputError(f"fs_hz must be above 0 and {_MAX_RESAMPLE_HZ} at most, not {fs_hz!r}")
    intervals = finite_series(checked_intervals(intervals_ms), 2)
    return spline_resample(np.cumsum(intervals) / 1000, intervals, float(fs_hz))


def return_map(intervals_ms: ArrayLike) -> Floats:
    """Return rows of (PP[n], PP[n + 1]). NaN marks a gap, and no row spans one."""
    intervals = checked_intervals(intervals_ms)
    pairs = np.column_stack((intervals[:-1], intervals[1:]))
    return pairs[~np.isnan(pairs).any(axis=1)]


def interval_dynamics(intervals_ms: ArrayLike, *, dimension: int = 3) -> IntervalDynamics:
    """Measure 100 or more unbroken intervals.

    Delay, Cao's dimension, the correlation dimension and Wolf's exponent come from the series at
    4 Hz, the last two in the given ``dimension`` so that recordings can be compared. The
    entropies and Lempel-Ziv come from the intervals themselves.
    """
    intervals = varying_series(checked_intervals(intervals_ms), MIN_INTERVALS)
    even = resample_intervals(intervals)
    search = {"max_delay": _MAX_DELAY, "bins": _INFORMATION_BINS}
    delay = nonlinear.mutual_information_delay(even, **search) or _MAX_DELAY
    try:
        cao = nonlinear.cao_dimension(even, delay=delay)
    except UnusableSignalError:
        cao = None
    return IntervalDynamics(
        information=nonlinear.mutual_information(even, **search),
        delay=delay,
        cao=cao,
        correlation=nonlinear.correlation_dimension(even, delay=delay, dimension=dimension),
        lyapunov_per_s=_if_defined(
            lambda: nonlinear.lyapunov_wolf(even, RESAMPLE_HZ, delay=delay, dimension=dimension)
        ),
        approximate_entropy=nonlinear.approximate_entropy(intervals),
        sample_entropy=_if_defined(lambda: nonlinear.sample_entropy(intervals)),
        lempel_ziv=nonlinear.lempel_ziv(intervals),
    )


def _if_defined(measure: Callable[[], float]) -> float | None:
    try:
        return measure()
    except UnusableSignalError:
        return None
