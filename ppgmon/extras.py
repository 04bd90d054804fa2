"""The optional live measures: the cheap part of the research toolkit, for one window."""

from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import ArrayLike

from ppgmon.errors import InputError
from ppgmon.nonlinear.checks import UnusableSignalError
from ppgmon.nonlinear.complexity import approximate_entropy, lempel_ziv, sample_entropy
from ppgmon.pulse.contour import RATIOS, pulse_shape
from ppgmon.pulse.wavelets import wavelet_energies
from ppgmon.records import Flags, Floats, Reason

_OF_INTERVALS: dict[str, Callable[[Floats], float]] = {
    "approximate_entropy": approximate_entropy,
    "sample_entropy": sample_entropy,
    "lempel_ziv": lempel_ziv,
}
_WAVELET_ENTROPY = "wavelet_entropy"
NAMES = (*_OF_INTERVALS, *RATIOS, _WAVELET_ENTROPY)

# A minute at the slowest heart rate.
_MIN_INTERVALS = 28
# Doubtful intervals are dropped and the rest closed up, which is fair only while they are few.
_MIN_TRUSTED_SHARE = 0.9
_MIN_PULSES = 5
# Intervals are rounded to microseconds, so that the time's origin cannot break a tie.
_INTERVAL_DECIMALS = 6


def extra_measures(
    names: Iterable[str], x: ArrayLike | None, fs_hz: float, beats_s: Floats, trusted: Flags
) -> dict[str, float | Reason]:
    """Return each named measure, or why it is withheld.

    The entropies and Lempel-Ziv describe the beat intervals. The others need the waveform ``x``,
    which is None where there is none to trust. ``beats_s`` counts from the window's start.
    """
    results: dict[str, float | Reason] = dict.fromkeys(names, Reason.NO_WAVEFORM)
    if unknown := results.keys() - NAMES:
        raise InputError(f"no optional measure is called {min(unknown)!r}: use {', '.join(NAMES)}")
    for name in results.keys() & _OF_INTERVALS.keys():
        results[name] = _of_intervals(_OF_INTERVALS[name], beats_s, trusted)
    if x is not None and (ratios := results.keys() & RATIOS):
        results.update(_of_shape(ratios, x, fs_hz, beats_s, trusted))
    if x is not None and _WAVELET_ENTROPY in results:
        try:
            results[_WAVELET_ENTROPY] = wavelet_energies(x, fs_hz).entropy
        except UnusableSignalError as error:
            results[_WAVELET_ENTROPY] = error.reason
    return results


def _of_intervals(
    measure: Callable[[Floats], float], beats_s: Floats, trusted: Flags
) -> float | Reason:
    if len(beats_s) <= _MIN_INTERVALS:
        return Reason.TOO_SHORT
    sound = trusted[1:]
    if sound.mean() < _MIN_TRUSTED_SHARE:
        return Reason.NOISY
    try:
        return measure(np.diff(beats_s)[sound].round(_INTERVAL_DECIMALS))
    except UnusableSignalError:
        return Reason.NOT_IN_SIGNAL  # a paced heart has a pulse, but no variation to describe


def _of_shape(
    names: set[str], x: ArrayLike, fs_hz: float, beats_s: Floats, trusted: Flags
) -> dict[str, float | Reason]:
    try:
        shape = pulse_shape(x, fs_hz, beats_s, trusted)
    except UnusableSignalError as error:
        reason = Reason.NOISY if error.reason is Reason.TOO_SHORT else error.reason
        return dict.fromkeys(names, reason)
    if shape.pulses < _MIN_PULSES:
        return dict.fromkeys(names, Reason.NOISY)
    ratios = {name: getattr(shape, name) for name in names}
    return {name: Reason.NOT_IN_SIGNAL if v is None else v for name, v in ratios.items()}
