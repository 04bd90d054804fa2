"""The time and frequency features of a pulse, as one row for a classifier."""

from numpy.typing import ArrayLike

from ppgmon.nonlinear.checks import UnusableSignalError
from ppgmon.pulse.contour import RATIOS, pulse_shape
from ppgmon.pulse.wavelets import wavelet_energies, wavelet_peaks


def pulse_features(
    x: ArrayLike, fs_hz: float, beats_s: ArrayLike | None = None
) -> dict[str, float | None]:
    """Return the six shape ratios, the six wavelet energy shares and the wavelet entropy.

    Two seconds of signal can do. Without ``beats_s`` the wavelet detector finds them. A ratio whose
    landmark is absent is None. ``energy_share_1`` is the fastest band.
    """
    energies = wavelet_energies(x, fs_hz)
    features: dict[str, float | None]
    try:
        shape = pulse_shape(x, fs_hz, wavelet_peaks(x, fs_hz) if beats_s is None else beats_s)
        features = {name: getattr(shape, name) for name in RATIOS}
    except UnusableSignalError:
        features = dict.fromkeys(RATIOS)
    for band, share in enumerate(energies.shares.tolist(), 1):
        features[f"energy_share_{band}"] = share
    return features | {"wavelet_entropy": energies.entropy}
