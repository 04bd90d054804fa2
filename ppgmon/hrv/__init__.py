"""Measures of the beat intervals. Intervals are in milliseconds, and NaN marks a gap."""

from ppgmon.hrv.correction import Corrected, correct_intervals
from ppgmon.hrv.dynamics import IntervalDynamics, interval_dynamics, resample_intervals, return_map
from ppgmon.hrv.exponents import ExponentRow, beat_exponents, exponent_table, log_band_powers
from ppgmon.hrv.frequency_domain import FrequencyDomain, hrv_frequency
from ppgmon.hrv.time_domain import TimeDomain, hrv_time

__all__ = [
    "Corrected",
    "ExponentRow",
    "FrequencyDomain",
    "IntervalDynamics",
    "TimeDomain",
    "beat_exponents",
    "correct_intervals",
    "exponent_table",
    "hrv_frequency",
    "hrv_time",
    "interval_dynamics",
    "log_band_powers",
    "resample_intervals",
    "return_map",
]
