"""The waveform's amplitude spectrum, and its ratio of slow swings to the pulse."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from ppgmon.nonlinear.checks import UnusableSignalError, require_positive, varying_series
from ppgmon.records import Floats, Reason

LF_LOW_HZ = 0.05
LF_HIGH_HZ = 0.6
# Keeps the skirt of a slow pulse out of the low band.
LF_HIGH_OF_PULSE = 0.75
# The pulse peak is sought this near the heart rate, so that a harmonic cannot win.
_PULSE_TOLERANCE = 0.2
# Power is summed over this far to each side. It gathers the Hann window's main lobe, so a tone
# reads the same on a bin or between two, and it makes a longer window read like a short one.
_SMOOTHING_HZ = 1 / 30
_MIN_SMOOTHING_BINS = 2
# One period of the slowest swing.
_MIN_DURATION_S = 1 / LF_LOW_HZ
_NAMES = ("pulse_lf_hf", "pulse_lf_peak", "pulse_hf_peak", "pulse_lf_hz")


@dataclass(frozen=True, slots=True)
class Spectrum:
    """Amplitude in the signal's own unit: a sine of amplitude A makes a peak of height A."""

    frequency_hz: Floats
    amplitude: Floats


def amplitude_spectrum(x: ArrayLike, fs_hz: float) -> Spectrum:
    """Return the smoothed amplitude spectrum of the detrended signal, under a Hann window."""
    require_positive(fs_hz=fs_hz)
    series = varying_series(x, 16)
    return _spectrum(series, fs_hz, fs_hz / 2)[0]


def pulse_spectrum_measures(
    x: ArrayLike, fs_hz: float, heart_rate_bpm: float
) -> dict[str, float | Reason]:
    """Return the slow peak, the pulse peak and their ratio, or why they are withheld."""
    require_positive(fs_hz=fs_hz)
    pulse_hz = heart_rate_bpm / 60
    if not LF_LOW_HZ < LF_HIGH_OF_PULSE * pulse_hz < math.inf:
        return dict.fromkeys(_NAMES, Reason.NOISY)
    if pulse_hz >= fs_hz / 2:
        return dict.fromkeys(_NAMES, Reason.LOW_RATE)
    try:
        series = varying_series(x, math.floor(_MIN_DURATION_S * fs_hz))
    except UnusableSignalError as error:
        return dict.fromkeys(_NAMES, error.reason)
    spectrum, power = _spectrum(series, fs_hz, 2 * pulse_hz)
    slow = _band(spectrum, LF_LOW_HZ, min(LF_HIGH_HZ, LF_HIGH_OF_PULSE * pulse_hz))
    pulse = _band(spectrum, (1 - _PULSE_TOLERANCE) * pulse_hz, (1 + _PULSE_TOLERANCE) * pulse_hz)
    hf_peak = float(spectrum.amplitude[pulse].max(initial=0))
    if hf_peak <= 1e-9 * float(np.ptp(series)):
        return dict.fromkeys(_NAMES, Reason.FLAT)
    at = _highest_peak(spectrum, power, slow)
    if at is None:
        return {**dict.fromkeys(_NAMES, Reason.NOT_IN_SIGNAL), "pulse_hf_peak": hf_peak}
    lf_peak = float(spectrum.amplitude[at])
    return {
        "pulse_lf_hf": lf_peak / hf_peak,
        "pulse_lf_peak": lf_peak,
        "pulse_hf_peak": hf_peak,
        "pulse_lf_hz": float(spectrum.frequency_hz[at]),
    }


@lru_cache(maxsize=4)
def _taper_and_ramp(size: int) -> tuple[Floats, Floats]:
    """A Hann window scaled so that a unit sine has unit power, and a straight line of unit norm."""
    taper = np.hanning(size + 1)[:-1]
    ramp = np.arange(size) - (size - 1) / 2
    return taper * 2 / math.sqrt(size * (taper @ taper)), ramp / math.sqrt(ramp @ ramp)


def _spectrum(series: Floats, fs_hz: float, up_to_hz: float) -> tuple[Spectrum, Floats]:
    """The smoothed spectrum, and the power of each bin before smoothing."""
    taper, ramp = _taper_and_ramp(len(series))
    centred = series - series.mean()
    gain = float(np.abs(centred).max())
    centred /= gain
    centred -= np.einsum("i,i", centred, ramp) * ramp
    step_hz = fs_hz / len(series)
    power = np.abs(np.fft.rfft(centred * taper)[: int(up_to_hz / step_hz) + 1]) ** 2
    reach = max(_MIN_SMOOTHING_BINS, round(_SMOOTHING_HZ / step_hz))
    gathered = np.convolve(power, np.ones(2 * reach + 1))[reach:-reach]
    return Spectrum(
        np.arange(len(power), dtype=np.float64) * step_hz, gain * np.sqrt(gathered)
    ), power


def _band(spectrum: Spectrum, low_hz: float, high_hz: float) -> slice:
    rounding_hz = 1e-9
    edges = np.searchsorted(spectrum.frequency_hz, (low_hz - rounding_hz, high_hz + rounding_hz))
    return slice(int(edges[0]), int(edges[1]))


def _highest_peak(spectrum: Spectrum, power: Floats, band: slice) -> int | None:
    """The bin of the band's highest true peak: the flank of a slower drift is not one."""
    bins = np.arange(max(band.start, 1), min(band.stop, len(power) - 1))
    peaks = bins[(power[bins] > power[bins - 1]) & (power[bins] >= power[bins + 1])]
    return int(peaks[spectrum.amplitude[peaks].argmax()]) if len(peaks) else None
