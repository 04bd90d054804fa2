"""The engine for devices that send beat intervals and no waveform."""

import math
from collections import deque

import numpy as np
from numpy.typing import ArrayLike

from ppgmon.errors import InputError
from ppgmon.pulse.heart_rate import (
    HEART_RATE,
    MAX_INTERVAL_S,
    MIN_INTERVAL_S,
    SPAN_S,
    rate_of_intervals,
)
from ppgmon.pulse.inputs import checked_series
from ppgmon.records import Beat, Floats, Reason, Record, Vitals, Window
from ppgmon.ring import Ring
from ppgmon.settings import EngineSettings
from ppgmon.windows import PendingWindow, Second

GAP_S = 5.0  # longer than one missed beat at the slowest rate: the device lost the heart
MOST_GAP_MS = 86_400_000  # in one push: every second of a gap costs a row


class IntervalEngine:
    """Intervals in, the records of ``Engine`` out. Time 0 is the beat that opens the first one.

    An interval over 5 s is a gap of that length. NaN or 0 is a gap that takes no time.
    """

    def __init__(self, *, settings: EngineSettings | None = None) -> None:
        self.settings = settings or EngineSettings()
        self._beats = Ring(self.settings.history_s / MIN_INTERVAL_S)
        self._seconds: deque[Second] = deque(maxlen=self.settings.window_s)
        self._elapsed_ms = 0.0
        self._unbroken_from_s = 0.0
        self._t_s = 0

    @property
    def duration_s(self) -> float:
        """The time of the newest beat."""
        return self._elapsed_ms / 1000

    def push(self, intervals_ms: ArrayLike) -> list[Record]:
        """Take more intervals; return the records that they complete, oldest first."""
        intervals = checked_series(intervals_ms, "intervals_ms")
        _check(intervals[np.isfinite(intervals)])
        records: list[Record] = []
        for interval_ms in intervals.tolist():
            if not 0 < interval_ms < math.inf:
                self._unbroken_from_s = self.duration_s
                continue
            if self._beats.count == 0:
                records.append(self._add_beat())
            self._elapsed_ms += interval_ms
            if interval_ms > GAP_S * 1000:
                self._unbroken_from_s = self.duration_s
            while self._t_s + 1 < self.duration_s:
                records += self._close_second()
            records.append(self._add_beat())
            if self._t_s + 1 == self.duration_s:
                records += self._close_second()
        return records

    def flush(self) -> list[Record]:
        """Nothing waits here; this exists so that both engines are driven alike."""
        return []

    def _add_beat(self) -> Beat:
        self._beats.append(self.duration_s)
        return Beat(self.duration_s)

    def _close_second(self) -> list[Record]:
        self._t_s += 1
        unbroken_s = self._t_s - self._unbroken_from_s
        rate: float | Reason
        needs_s = {}
        if unbroken_s >= SPAN_S:
            rate = rate_of_intervals(self._beats_since(self._t_s - SPAN_S))
        elif self._unbroken_from_s:
            rate = Reason.MISSING
        else:
            rate, needs_s = Reason.TOO_SHORT, {HEART_RATE: SPAN_S - unbroken_s}
        self._seconds.append(Second(rate))
        vitals = Vitals.of(float(self._t_s), {HEART_RATE: rate}, needs_s)
        if self._t_s % self.settings.hop_s:
            return [vitals]
        return [vitals, self._window(unbroken_s)]

    def _window(self, unbroken_s: float) -> Window:
        beats_s = self._beats_since(max(self._t_s - self.settings.history_s, self._unbroken_from_s))
        intervals_s = np.diff(beats_s, prepend=-np.inf)
        trusted = (intervals_s >= MIN_INTERVAL_S) & (intervals_s <= MAX_INTERVAL_S)
        seconds = tuple(self._seconds)
        t_s = float(self._t_s)
        return PendingWindow(
            t_s, self.settings, unbroken_s, seconds, beats_s, trusted, None
        ).compute()

    def _beats_since(self, start_s: float) -> Floats:
        beats_s = self._beats.last(math.ceil((self._t_s - start_s) / MIN_INTERVAL_S) + 1)
        return beats_s[np.searchsorted(beats_s, start_s) :]


def _check(intervals_ms: Floats) -> None:
    if intervals_ms.min(initial=0) < 0:
        raise InputError(f"an interval is {intervals_ms.min():g} ms: give none below 0")
    gaps_ms = np.minimum(intervals_ms[intervals_ms > GAP_S * 1000], 2 * MOST_GAP_MS)
    if gaps_ms.sum() > MOST_GAP_MS:
        raise InputError("the intervals hold over a day of gaps: check that they are milliseconds")
