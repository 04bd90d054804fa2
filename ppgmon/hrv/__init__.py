"""Measures of the beat intervals. Intervals are in milliseconds, and NaN marks a gap."""

from ppgmon.hrv.correction import Corrected, correct_intervals
from ppgmon.hrv.frequency_domain import FrequencyDomain, hrv_frequency
from ppgmon.hrv.time_domain import TimeDomain, hrv_time

__all__ = [
    "Corrected",
    "FrequencyDomain",
    "TimeDomain",
    "correct_intervals",
    "hrv_frequency",
    "hrv_time",
]
