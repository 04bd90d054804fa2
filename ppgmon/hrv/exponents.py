"""The beat-by-beat exponent LE and its accumulation LA.

The formula is a reconstruction: the one in the paper that proposed them could not be recovered.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ppgmon.errors import InputError
from ppgmon.hrv._series import checked_intervals
from ppgmon.hrv.frequency_domain import hrv_frequency
from ppgmon.nonlinear.checks import finite_series, require_counts
from ppgmon.records import Floats

LENGTHS = range(1, 8)
INTERVALS = range(1, 4)
# Equal neighbours would give an infinite logarithm.
_LEAST_DISTANCE_MS = 1.0
_MIN_EXPONENTS = 3


@dataclass(frozen=True, slots=True)
class ExponentRow:
    """Mean, standard deviation and RMSSD of LE and LA at one interval I and length L."""

    interval: int
    length: int
    le_mean: float
    le_sd: float
    le_rmssd: float
    la_mean: float
    la_sd: float
    la_rmssd: float


def beat_exponents(
    intervals_ms: ArrayLike, *, length: int, interval: int = 1
) -> tuple[Floats, Floats]:
    """Return LE and its running sum LA, for unbroken intervals NN.

    With d[i] = max(|NN[i + interval] - NN[i]|, 1 ms), LE[i] = ln(d[i + length] / d[i]) / length.
    """
    require_counts(length=length, interval=interval)
    nn = finite_series(checked_intervals(intervals_ms), length + interval + _MIN_EXPONENTS)
    logs = np.log(np.maximum(np.abs(nn[interval:] - nn[:-interval]), _LEAST_DISTANCE_MS))
    exponents = (logs[length:] - logs[:-length]) / length
    return exponents, np.cumsum(exponents)


def exponent_table(intervals_ms: ArrayLike) -> list[ExponentRow]:
    """Summarise `beat_exponents` at intervals 1 to 3 and lengths 1 to 7."""
    rows = []
    for interval in INTERVALS:
        for length in LENGTHS:
            le, la = beat_exponents(intervals_ms, length=length, interval=interval)
            rows.append(ExponentRow(interval, length, *_summary(le), *_summary(la)))
    return rows


def log_band_powers(intervals_ms: ArrayLike) -> tuple[float, float, float]:
    """Return the natural logarithms of VLF, LF and HF power in ms²."""
    bands = hrv_frequency(intervals_ms)
    if bands.lf_hf is None:
        raise InputError("the intervals do not vary, so their power has no logarithm")
    vlf, lf, hf = np.log([bands.vlf_ms2, bands.lf_ms2, bands.hf_ms2]).tolist()
    return vlf, lf, hf


def _summary(series: Floats) -> tuple[float, float, float]:
    rmssd = np.sqrt(np.mean(np.diff(series) ** 2))
    return float(series.mean()), float(series.std(ddof=1)), float(rmssd)
