"""From a pulse waveform to beats, their quality, and what each pulse shows.

Names load on first use: file readers import this package, and should not pay for numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ppgmon.pulse.contour import Landmarks, PulseShape, pulse_landmarks, pulse_shape
    from ppgmon.pulse.contour_wavelet import wavelet_landmarks
    from ppgmon.pulse.offline import dynamics_wave
    from ppgmon.pulse.spectrum import Spectrum, amplitude_spectrum
    from ppgmon.pulse.wavelets import (
        Denoised,
        WaveletEnergies,
        wavelet_denoise,
        wavelet_energies,
        wavelet_peaks,
    )

__all__ = [
    "Denoised",
    "Landmarks",
    "PulseShape",
    "Spectrum",
    "WaveletEnergies",
    "amplitude_spectrum",
    "dynamics_wave",
    "pulse_landmarks",
    "pulse_shape",
    "wavelet_denoise",
    "wavelet_energies",
    "wavelet_landmarks",
    "wavelet_peaks",
]

_MODULES = ("spectrum", "offline", "contour", "wavelets", "contour_wavelet")

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for module in _MODULES if name in __all__ else ():
            if found := getattr(import_module(f"{__name__}.{module}"), name, None):
                return found
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
