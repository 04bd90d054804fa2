"""The interval measures of one window, each given or withheld on its own evidence."""

from typing import TypeAlias

import numpy as np

from ppgmon.hrv._series import Flags
from ppgmon.hrv.correction import mend
from ppgmon.hrv.frequency_domain import MIN_SPAN_S, band_powers
from ppgmon.hrv.rhythm import rhythm
from ppgmon.hrv.time_domain import TimeDomain, time_measures
from ppgmon.records import Floats, Reason

Measures: TypeAlias = dict[str, float | str | Reason]

SPECTRUM_SPAN_S = 300.0
_TIME_NAMES = TimeDomain._fields
_SPECTRUM_NAMES = ("hrv_vlf_ms2", "hrv_lf_ms2", "hrv_hf_ms2", "hrv_lf_hf")
_LEAST_COVER = 0.6
_MOST_CORRECTED_PERCENT = 20.0
_LONGEST_HOLE_S = 6.0


def interval_measures(beats_s: Floats, trusted: Flags, end_s: float, window_s: float) -> Measures:
    """HRV and rhythm of the window that ends at ``end_s``, from up to the last 300 s of beats."""
    names = (*_TIME_NAMES, "corrected_percent", *_SPECTRUM_NAMES, "rhythm")
    ends_s = np.ascontiguousarray(beats_s[1:])
    intervals = np.where(trusted[1:], np.diff(beats_s) * 1000, np.nan)
    recent = intervals[ends_s > end_s - window_s]
    if np.nansum(recent) < _LEAST_COVER * window_s * 1000:
        return dict.fromkeys(names, Reason.TOO_SHORT if end_s < window_s else Reason.NOISY)
    out: Measures = dict.fromkeys(names, Reason.IRREGULAR)
    out["rhythm"] = rhythm(recent)
    if out["rhythm"] == "irregular":
        return out
    ends_s, mended, normal, changed = mend(ends_s, intervals)
    inside = ends_s > end_s - window_s
    out["corrected_percent"] = share = float(100 * changed[inside].mean())
    pairs, values = time_measures(np.where(normal, mended, np.nan)[inside])
    if share > _MOST_CORRECTED_PERCENT or pairs < 2:
        return out
    out.update(zip(_TIME_NAMES, values, strict=True))
    ends_s, mended = ends_s[normal], mended[normal]
    holes = np.flatnonzero(np.diff(ends_s) > _LONGEST_HOLE_S)
    first = holes[-1] + 1 if len(holes) else 0
    if ends_s[-1] - ends_s[first] < MIN_SPAN_S:
        return out | dict.fromkeys(_SPECTRUM_NAMES, Reason.TOO_SHORT)
    for name, value in zip(
        _SPECTRUM_NAMES, band_powers(ends_s[first:], mended[first:]), strict=True
    ):
        out[name] = Reason.NOT_IN_SIGNAL if value is None else value
    return out
