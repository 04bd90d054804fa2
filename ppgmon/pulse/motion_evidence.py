"""What one window, with movement cancelled, says for and against each heart rate."""

import numpy as np

from ppgmon.pulse.motion_cancel import FFT_POINTS, FITTED_SAMPLES, MOTION_FS_HZ, Split
from ppgmon.records import Floats

_BIN_BPM = 60 * MOTION_FS_HZ / FFT_POINTS
_BINS = np.arange(20, 152)
RATES_BPM = _BINS * _BIN_BPM  # 29 to 221

_FLOOR_WIDTH_BPM = 75.0  # far wider than a line, so that the pulse hardly lifts its own floor
_LEAK = 0.1  # coupling drifts, so about a tenth of the cancelled power is still there
_NEUTRAL_SNR = 2.0  # what the best path through noise finds; a pulse must do better
_HARMONIC_WEIGHT = 0.5  # the second harmonic is the weaker witness
# A slow, clean pulse has so many harmonics that none stands above the rest. It shows by repeating
# itself instead, with a correlation that noise does not reach.
_REPEAT_FROM = 0.5
_REPEAT_WEIGHT = 7.0
_BETTER_REPEAT = 0.4
_OVERTONE_SHARE = 0.3  # the most that a movement's overtone is taken to have of its power

_FLOOR_BINS = np.arange(_BINS[0], 390, 2)  # up to 9.5 Hz, where anti-alias filters set in
_RATE_AND_HARMONIC = np.array([_BINS, 2 * _BINS])
_LINE_SHAPE = np.hanning(11)[1:-1] / 5  # one line's width; sums to 1


def _floor_fit() -> Floats:
    """Weights of a local straight-line fit of log power to log frequency, as noise slopes."""
    wanted = _RATE_AND_HARMONIC.reshape(-1, 1)
    weights = np.exp(-0.5 * ((wanted - _FLOOR_BINS) * _BIN_BPM / _FLOOR_WIDTH_BPM) ** 2)
    weights /= weights.sum(axis=1, keepdims=True)
    centre = weights @ np.log(_FLOOR_BINS)[:, None]
    offsets = np.log(_FLOOR_BINS) - centre
    spread = (weights * offsets**2).sum(axis=1, keepdims=True)
    return np.asarray(weights * (1 + offsets * (np.log(wanted) - centre) / spread))


def _correlation_fit() -> Floats:
    """Weights that turn a power spectrum into the covariance at each rate's period."""
    overlap = 1 - FFT_POINTS / _BINS / FITTED_SAMPLES
    return np.asarray(np.cos(2 * np.pi * _FLOOR_BINS / _BINS[:, None]) / overlap[:, None])


_FLOOR_FIT = _floor_fit()
_CORRELATION_FIT = _correlation_fit()


class Evidence:
    """Methods take an index into ``RATES_BPM``."""

    def __init__(self, split: Split) -> None:
        self._left = split.left
        self._explained = np.convolve(split.explained, _LINE_SHAPE, "same")
        band = split.left[_FLOOR_BINS] + 1e-12
        # The mean log of a noise periodogram lies Euler's constant under the log of its mean.
        floor = np.exp(_FLOOR_FIT @ np.log(band) + np.euler_gamma).reshape(2, -1)
        noise = floor + _LEAK * self._explained[_RATE_AND_HARMONIC]
        support = (1 + split.left[_RATE_AND_HARMONIC] / noise) / (1 + _NEUTRAL_SNR)
        own = np.maximum(band - _LEAK * self._explained[_FLOOR_BINS], 0)
        self._repeat = np.minimum(_CORRELATION_FIT @ own / band.sum(), 1)
        bonus = np.exp(_REPEAT_WEIGHT * np.maximum(self._repeat - _REPEAT_FROM, 0))
        self.odds: Floats = support[0] * support[1] ** _HARMONIC_WEIGHT * bonus
        """For each rate, how much likelier this window is with a pulse there than with none."""

    def bears_out(self, index: int) -> bool:
        """Whether a rate counted from beats shows here too, and is not the movement's."""
        return bool(self.odds[index] >= 1) and not self.is_movement(index)

    def is_movement(self, index: int) -> bool:
        """Whether the accelerometer explains most of the power at this rate."""
        return bool(self._explained[_BINS[index]] > self._left[_BINS[index]])

    def is_overtone(self, index: int) -> bool:
        """Whether this line may be a multiple of a movement's rate, or of a slower pulse."""
        line = int(_BINS[index])
        below = [round(line / n) for n in (2, 3) if line >= n * _BINS[0]]
        if any(_OVERTONE_SHARE * self._explained[b] > self._left[line] for b in below):
            return True
        slower = self._repeat[: np.searchsorted(_BINS, 0.55 * line)]
        return bool(slower.max(initial=-1) > self._repeat[index] + _BETTER_REPEAT)
