"""A whole recording brought to the working rate, for the methods that are not streamed."""

from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from ppgmon.nonlinear.checks import varying_series
from ppgmon.pulse.filters import WAVE_BAND_HZ, WORK_FS_HZ
from ppgmon.pulse.inputs import checked_rate
from ppgmon.records import Floats

MIN_DURATION_S = 1.0
# The level at which the band-pass starts is the mean of this much signal: a few beats.
_START_LEVEL_S = 4


def at_work_rate(x: ArrayLike, fs_hz: float) -> Floats:
    """Resample a second or more of unbroken signal to 200 Hz, with no delay."""
    fs_hz = checked_rate(fs_hz)
    series = varying_series(x, round(MIN_DURATION_S * fs_hz))
    if fs_hz == WORK_FS_HZ:
        return series
    from scipy.signal import resample_poly  # a second to import, and the live path never gets here

    # A rate measured from timestamps is no simple fraction. Go near, then interpolate the rest.
    ratio = Fraction(WORK_FS_HZ / fs_hz).limit_denominator(50)
    level = series.mean()
    near = resample_poly(series - level, ratio.numerator, ratio.denominator, padtype="edge")
    t_s = np.arange(int((len(series) - 1) / fs_hz * WORK_FS_HZ) + 1) / WORK_FS_HZ
    return np.asarray(level + np.interp(t_s * fs_hz * float(ratio), np.arange(len(near)), near))


def dynamics_wave(x: ArrayLike, fs_hz: float) -> Floats:
    """Return the wave that the nonlinear measures read: 200 Hz, band-passed 0.05 to 20 Hz."""
    from scipy.signal import butter, sosfilt

    series = at_work_rate(x, fs_hz)
    sections = butter(2, WAVE_BAND_HZ, "bandpass", fs=WORK_FS_HZ, output="sos")
    return np.asarray(sosfilt(sections, series - series[: _START_LEVEL_S * WORK_FS_HZ].mean()))


def smoothed(series: Floats, taps: Floats) -> Floats:
    """Filter by symmetric ``taps`` (an odd number of them), holding the first and last value."""
    return np.convolve(np.pad(series, len(taps) // 2, mode="edge"), taps, mode="valid")
