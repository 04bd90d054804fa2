"""Splitting a pulse signal into what the accelerometer explains and what it leaves."""

from typing import NamedTuple

import numpy as np

from ppgmon.records import Floats

MOTION_FS_HZ = 25.0
SPAN_SAMPLES = 200
FFT_POINTS = 1024  # 1.5 bpm a bin

# Blood and skin trail the arm by up to a quarter of a second. The pulse is held back two samples
# so that a small lead, from the sensors' own filters, is covered too.
_LAGS = 9
_LEAD = 2
FITTED_SAMPLES = SPAN_SAMPLES - _LAGS + 1
# The coupling is learnt over about 15 s. A pulse near the step rate drifts out of phase with the
# steps in that time and survives; a fit to one window alone would remove it.
_MEMORY = 0.85
_RIDGE = 0.003  # of the axes' mean power: neighbouring lags are nearly the same signal
_BURST_SAMPLES = 25
_RESOLUTION = 1e-9  # of the signal's level; what varies by less is rounding


def _drift_basis() -> Floats:
    """Orthonormal shapes slower than any pulse."""
    t = (np.arange(FITTED_SAMPLES) + 0.5) / FITTED_SAMPLES
    shapes = np.column_stack([np.cos(np.pi * np.outer(t, np.arange(6))), t, t * t])
    return np.asarray(np.linalg.qr(shapes)[0])


def _taper() -> Floats:
    """Flat but for short ramps: telling pulse from steps needs the narrowest lines."""
    from_edge = np.minimum(np.arange(FITTED_SAMPLES), np.arange(FITTED_SAMPLES)[::-1])
    return np.asarray(np.sin(np.pi / 2 * np.minimum(from_edge / 10, 1)) ** 2)


_DRIFT = _drift_basis()
_TAPER = _taper()
_LAGGED_ROWS = np.arange(FITTED_SAMPLES)[:, None] + np.arange(_LAGS)
_BURST_MEAN = np.full(_BURST_SAMPLES, 1 / _BURST_SAMPLES)
_IDENTITY = np.eye(3 * _LAGS)


class Split(NamedTuple):
    """Power spectra, in the same arbitrary unit, of the two parts of a window."""

    left: Floats
    explained: Floats


class Canceller:
    """Ridge regression of the pulse signal on the three axes at several lags."""

    def __init__(self) -> None:
        self._products = np.zeros((3 * _LAGS + 1, 3 * _LAGS + 1))

    def split(self, ppg: Floats, acc_g: Floats) -> Split | None:
        """Learn from this window and split it. None when the pulse signal is flat."""
        columns = np.empty((FITTED_SAMPLES, 3 * _LAGS + 1))
        columns[:, 0] = ppg[-FITTED_SAMPLES - _LEAD : -_LEAD]
        columns[:, 1:] = acc_g.take(_LAGGED_ROWS, axis=0).reshape(FITTED_SAMPLES, -1)
        columns -= _DRIFT @ (_DRIFT.T @ columns)

        # A knock on the sensor is turned down to the window's usual size, so that it neither
        # steers the fit nor floods the spectrum.
        power = np.convolve(columns[:, 0] ** 2, _BURST_MEAN, "same")
        usual = np.sort(power)[FITTED_SAMPLES // 2]
        if not usual > (_RESOLUTION * np.abs(ppg).max()) ** 2:
            return None
        columns *= np.sqrt(usual / np.maximum(power, usual))[:, None]

        products = columns.T @ columns
        self._products = _MEMORY * self._products + products / products[0, 0]
        axes, cross = self._products[1:, 1:], self._products[1:, 0]
        ridge = _RIDGE * axes.trace() / len(axes) + np.finfo(np.float64).tiny
        explained = columns[:, 1:] @ np.linalg.solve(axes + ridge * _IDENTITY, cross)
        parts = np.array([columns[:, 0] - explained, explained]) * (_TAPER / np.sqrt(usual))
        spectra = np.fft.rfft(parts, FFT_POINTS)
        return Split(*(spectra.real**2 + spectra.imag**2))
