"""A whole recording brought to the working rate, for the methods that are not streamed."""

import numpy as np
from numpy.typing import ArrayLike

from ppgmon.hrv.spline import spline_resample
from ppgmon.nonlinear.checks import varying_series
from ppgmon.pulse.filters import WORK_FS_HZ, WaveFilter
from ppgmon.pulse.inputs import checked_rate
from ppgmon.records import Floats

MIN_DURATION_S = 1.0
# A windowed sinc that passes 50 Hz whole and has stopped by 110 Hz.
_ANTIALIAS_HZ = 80
_ANTIALIAS_REACH_S = 0.05


def at_work_rate(x: ArrayLike, fs_hz: float) -> Floats:
    """Resample a second or more of unbroken signal to 200 Hz, with no delay."""
    fs_hz = checked_rate(fs_hz)
    series = varying_series(x, round(MIN_DURATION_S * fs_hz))
    if fs_hz == WORK_FS_HZ:
        return series
    if fs_hz > WORK_FS_HZ:
        reach = round(_ANTIALIAS_REACH_S * fs_hz)
        taps = np.sinc(2 * _ANTIALIAS_HZ / fs_hz * np.arange(-reach, reach + 1))
        taps *= np.blackman(len(taps))
        series = smoothed(series, taps / taps.sum())
    t_s = np.arange(len(series), dtype=np.float64) / fs_hz
    return spline_resample(t_s, np.array(series), float(WORK_FS_HZ))


def dynamics_wave(x: ArrayLike, fs_hz: float) -> Floats:
    """Return the wave that the nonlinear measures read: 200 Hz, band-passed 0.05 to 20 Hz."""
    series = np.array(at_work_rate(x, fs_hz))
    wave = WaveFilter(len(series) / WORK_FS_HZ + 1)
    wave.push(series)
    return np.array(wave.ring.last(len(series)), dtype=np.float64)


def smoothed(series: Floats, taps: Floats) -> Floats:
    """Filter by symmetric ``taps`` (an odd number of them), holding the first and last value."""
    return np.convolve(np.pad(series, len(taps) // 2, mode="edge"), taps, mode="valid")
