"""Five landmarks of a pulse from levels 3 and 4 of a cubic B-spline wavelet transform."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ppgmon.pulse.contour import (
    Landmarks,
    LesserWave,
    confirmed,
    named,
    pulse_spans,
    turning_points,
)
from ppgmon.pulse.offline import at_work_rate, smoothed
from ppgmon.pulse.wavelets import spline_taps, wavelet_denoise
from ppgmon.records import Floats

_CUBIC_SPLINE = np.array([1, 4, 6, 4, 1]) / 16
# A lesser wave needs this share of the main peak's energy in the two levels.
_MIN_ENERGY = 0.005


def wavelet_landmarks(x: ArrayLike, fs_hz: float, beats_s: ArrayLike) -> list[Landmarks]:
    """Return the onset, main peak, tidal wave, notch and dicrotic wave of each whole pulse.

    The sum of the two details is positive on a crest and negative in a hollow. A landmark whose
    lobe has too little energy, or that the mean pulse lacks, is None. So is ``tidal_dip_s``.
    """
    pulse = wavelet_denoise(x, fs_hz).pulse
    fine, coarse = (smoothed(pulse, spline_taps(_CUBIC_SPLINE, levels)) for levels in (2, 4))
    detail = fine - coarse
    series = at_work_rate(x, fs_hz)
    spans = pulse_spans(series, beats_s)
    marks = [_landmarks(fine[a : b + 1], detail[a : b + 1], a) for a, b in spans]
    return confirmed(marks, series, spans)


def _landmarks(pulse: Floats, detail: Floats, start: int) -> Landmarks:
    peak = int(pulse[: len(pulse) // 2 + 1].argmax())
    least = _MIN_ENERGY * detail.max() ** 2
    hollows, crests = turning_points(detail)
    waves = []
    for crest in crests:
        dip = max((hollow for hollow in hollows if peak < hollow < crest), default=None)
        if dip is not None and detail[crest] > 0:
            energy = min(detail[crest], detail[crest] - detail[dip]) ** 2
            if energy >= least:
                waves.append(LesserWave(dip, crest, float(detail[crest] - detail[dip])))
    return replace(named(start, peak, len(pulse) - 1, waves), tidal_dip_s=None)
