"""Heart rate while the wearer moves.

Each second the accelerometer's share of the signal is cancelled (``motion_cancel``), what is left
is weighed for every rate (``motion_evidence``), and a forward-only Bayesian filter adds that to
what was believed before. "No pulse can be seen" is one of the filter's states, so the confidence
falls when the pulse fades, and noise never earns a rate just by having a highest peak.
"""

from typing import NamedTuple

import numpy as np

from ppgmon.pulse.motion_cancel import MOTION_FS_HZ, Canceller
from ppgmon.pulse.motion_evidence import RATES_BPM, Evidence
from ppgmon.records import Floats

__all__ = ["MOTION_FS_HZ", "MotionRate", "MotionTracker"]

_STILL_G = 0.03  # RMS; a resting wrist on a coarse accelerometer reads up to 0.02
_GENTLE_G = 0.15  # less than walking: steering, handling things, a shaking seat
_DRIFT_BPM = 2.0  # SD of a second's change, with long tails for the start of effort
_FADE = 0.003  # the chance each second that the pulse goes out of sight, or comes into it
_TOLERANCE = 0.08  # confidence is the probability of being within this share of the rate
# Most wrong rates come from taking up a false line, so that needs far more than keeping one.
_TAKE_UP = 0.95
_KEEP = 0.5
_GIVE = 0.75  # under this a kept rate is followed in silence
_COAST_S = 2  # seconds for which a rate may stand without fresh support

_DISTANCE_BPM = np.abs(RATES_BPM[:, None] - RATES_BPM)
_DRIFT = np.exp(-np.sqrt(2) * _DISTANCE_BPM / _DRIFT_BPM)
_DRIFT /= _DRIFT.sum(axis=0)
_NEAR = np.maximum(_TOLERANCE * RATES_BPM[:, None], 5) >= _DISTANCE_BPM
_UNKNOWN = np.full(len(RATES_BPM), 0.5 / len(RATES_BPM))  # even odds that any pulse shows


class MotionRate(NamedTuple):
    """When ``moving``, ``rate_bpm`` (or its absence) replaces the rate from beats."""

    moving: bool
    rate_bpm: float | None
    confidence: float


_STILL = MotionRate(False, None, 0.0)


class MotionTracker:
    """One wearer's heart rate, followed through movement."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        """Forget everything, as after a gap."""
        self._canceller: Canceller | None = None
        self._belief: Floats = _UNKNOWN  # what is short of 1 belongs to "no pulse can be seen"
        self._held: int | None = None
        self._unsupported_s = 0

    def update(self, ppg: Floats, acc_g: Floats, beat_rate_bpm: float | None) -> MotionRate:
        """Take, once a second, the last 8 s at 25 Hz and the rate of trusted beats, if any."""
        sway = acc_g - acc_g.mean(axis=0)
        movement_g = np.sqrt(np.vdot(sway, sway) / len(sway))
        by_beats = None if beat_rate_bpm is None else _index_of(beat_rate_bpm)
        if movement_g < _STILL_G:
            self.reset()
            if by_beats is not None:
                self._hold(by_beats)
            return _STILL

        self._canceller = self._canceller or Canceller()
        split = self._canceller.split(ppg, sway)
        if split is None:
            self.reset()
            return MotionRate(True, None, 0.0)
        evidence = Evidence(split)
        if movement_g < _GENTLE_G and by_beats is not None and evidence.bears_out(by_beats):
            self._hold(by_beats)
            return _STILL
        self._learn(evidence.odds)
        return self._verdict(evidence)

    def _hold(self, index: int) -> None:
        """Start from the rate of undisturbed beats."""
        self._belief = _TAKE_UP * _DRIFT[:, index]
        self._held, self._unsupported_s = index, 0

    def _learn(self, odds: Floats) -> None:
        seen = self._belief.sum()
        unseen = (1 - seen) * (1 - _FADE) + seen * _FADE
        belief = (1 - _FADE) * (_DRIFT @ self._belief) + _FADE * max(1 - seen, 0) / len(odds)
        belief *= odds
        self._belief = belief / (belief.sum() + unseen)

    def _verdict(self, evidence: Evidence) -> MotionRate:
        best = int(self._belief.argmax())
        near = self._belief * _NEAR[best]
        confidence = min(float(near.sum()), 1.0)
        if self._held is not None and _NEAR[best, self._held]:
            sure = confidence > _KEEP
        else:
            sure = confidence > _TAKE_UP
            sure = sure and not (evidence.is_movement(best) or evidence.is_overtone(best))
        self._held = best if sure else None
        self._unsupported_s = 0 if evidence.odds[best] >= 1 else self._unsupported_s + 1
        if not sure or confidence < _GIVE or self._unsupported_s > _COAST_S:
            return MotionRate(True, None, confidence)
        return MotionRate(True, float(near @ RATES_BPM / near.sum()), confidence)


def _index_of(rate_bpm: float) -> int:
    return int(np.abs(RATES_BPM - rate_bpm).argmin())
