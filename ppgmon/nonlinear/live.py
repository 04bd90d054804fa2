"""The nonlinear measures of one live window, sharing one embedding."""

import math

from numpy.typing import ArrayLike

from ppgmon.nonlinear import wayland, wolf
from ppgmon.nonlinear.checks import UnusableSignalError, require_positive, standardized
from ppgmon.nonlinear.neighbors import trajectory
from ppgmon.records import Reason

DIMENSION = 4
HORIZON_S = 0.025
_NAMES = ("wte", "lle_per_s")


def pulse_delay(fs_hz: float, heart_rate_bpm: float) -> int:
    """A quarter of the pulse period, in samples."""
    require_positive(fs_hz=fs_hz, heart_rate_bpm=heart_rate_bpm)
    return max(1, round(fs_hz * 60 / heart_rate_bpm / 4))


def waveform_measures(
    x: ArrayLike, fs_hz: float, heart_rate_bpm: float
) -> dict[str, float | Reason]:
    """Return ``wte`` and ``lle_per_s`` of a band-passed window, or why each is withheld."""
    if not 0 < heart_rate_bpm < math.inf:
        return dict.fromkeys(_NAMES, Reason.NOISY)
    delay, horizon = pulse_delay(fs_hz, heart_rate_bpm), max(1, round(HORIZON_S * fs_hz))
    needed = max(
        wayland.samples_needed(delay, horizon, DIMENSION), wolf.samples_needed(delay, DIMENSION)
    )
    try:
        path = trajectory(standardized(x, needed), delay, DIMENSION)
        return {
            "wte": wayland.path_translation_error(path, horizon),
            "lle_per_s": wolf.path_exponent(path) * fs_hz,
        }
    except UnusableSignalError as error:
        return dict.fromkeys(_NAMES, error.reason)
