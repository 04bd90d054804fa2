"""Heart rate while the wearer moves: cancel what the accelerometer explains, track the rest."""

from typing import NamedTuple

import numpy as np

from ppgmon.records import Floats

MOTION_FS_HZ = 25.0
_BPM = np.fft.rfftfreq(1024, 1 / MOTION_FS_HZ) * 60
_BAND = (_BPM >= 40) & (_BPM <= 220)
_RATES = _BPM[_BAND]
_STEP = np.exp(-0.5 * ((_RATES[:, None] - _RATES) / 2.5) ** 2)
_STEP /= _STEP.sum(axis=0)


class MotionRate(NamedTuple):
    """When ``moving``, ``rate_bpm`` (or its absence) replaces the rate from beats."""

    moving: bool
    rate_bpm: float | None
    confidence: float


class MotionTracker:
    """A forward-only Bayesian filter over heart rates."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        """Forget everything, as after a gap."""
        self._belief = np.full(len(_RATES), 1 / len(_RATES))

    def update(self, ppg: Floats, acc_g: Floats, beat_rate_bpm: float | None) -> MotionRate:
        """Take the last 8 s at 25 Hz, once a second."""
        if acc_g.var(axis=0).sum() < 0.1**2:
            self.reset()
            if beat_rate_bpm is not None:
                self._belief += np.exp(-0.5 * ((_RATES - beat_rate_bpm) / 4) ** 2)
            return MotionRate(False, None, 0.0)
        y, a = np.diff(ppg)[8:], np.diff(acc_g, axis=0)
        x = np.hstack([a[k : len(a) - 8 + k] for k in range(0, 9, 2)])
        gram = x.T @ x
        y = y - x @ np.linalg.solve(gram + (0.01 * np.trace(gram) + 1e-9) * np.eye(15), x.T @ y)
        power = np.abs(np.fft.rfft(y - y.mean(), 1024)[_BAND]) ** 2
        belief = (_STEP @ self._belief + 1e-6) * (power / (power.max() + 1e-300) + 0.05)
        self._belief = belief / belief.sum()
        rate = float(_RATES[belief.argmax()])
        confidence = float(self._belief[np.abs(_RATES - rate) < 8].sum())
        return MotionRate(True, rate if confidence > 0.9 else None, confidence)
