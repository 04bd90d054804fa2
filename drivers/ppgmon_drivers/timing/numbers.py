"""Times for what is no waveform: values by the second, and beat intervals."""

import math
from collections.abc import Sequence
from statistics import fmean

import numpy as np

from ppgmon_drivers.frames import Frame, Kind

# Devices speak about once a second, so a longer silence means that a message was lost.
LOST_MESSAGE_S = 1.75
# The last beat reported lies up to one slow beat and one message before its arrival.
MOST_BEHIND_S = 4.0
MOST_AHEAD_S = 2.0
LEAST_GAP_S = 0.25
PLAUSIBLE_INTERVAL_MS = (200, 3000)


class Seconds:
    """One value for each whole second. Sound levels are averaged by energy, and peaks never."""

    def __init__(self, kind: Kind, source: str) -> None:
        self._kind, self._source = kind, source
        self._second = 0
        self._covers = 1
        self._values: list[float] = []
        self._last_s = -math.inf

    def add(self, value: float | None, unix_s: float) -> list[Frame]:
        frames = self.finished(unix_s)
        if value is None:
            self._last_s = -math.inf
        elif unix_s >= self._second:
            if not self._values:
                # A device that speaks once a second misses a whole second now and then, by a hair.
                skipped = int(unix_s) > self._second and unix_s - self._last_s < LOST_MESSAGE_S
                self._second, self._covers = int(unix_s), 2 if skipped else 1
            self._values.append(value)
            self._last_s = unix_s
        return frames

    def finished(self, unix_s: float) -> list[Frame]:
        if not self._values or unix_s < self._second + 1:
            return []
        if self._kind is Kind.NOISE_DBA:
            value = 10 * math.log10(fmean(10 ** (level / 10) for level in self._values))
        elif self._kind is Kind.PEAK_DBC:
            value = max(self._values)
        else:
            value = fmean(self._values)
        self._values = []
        self._second += 1
        start_s = float(self._second - self._covers)
        return [Frame(self._kind, start_s, 1.0, np.full(self._covers, value), source=self._source)]


class BeatChain:
    """Lays beat intervals end to end, and breaks the chain where some may be missing."""

    def __init__(self, source: str) -> None:
        self._source = source
        self._end_s = -math.inf
        self._heard_s = -math.inf
        self._broken = True

    def cut(self) -> None:
        self._broken = True

    def add(self, intervals_ms: Sequence[float], unix_s: float) -> list[Frame]:
        lowest, highest = PLAUSIBLE_INTERVAL_MS
        plausible = all(lowest <= interval <= highest for interval in intervals_ms)
        span_s = sum(intervals_ms) / 1000
        # Some straps speak only when there is a beat.
        if not plausible or unix_s - self._heard_s > max(LOST_MESSAGE_S, span_s + 0.5):
            self._broken = True
        self._heard_s = unix_s
        if not plausible or not intervals_ms:
            return []
        start_s = self._end_s
        if self._broken or unix_s - (start_s + span_s) > MOST_BEHIND_S:
            start_s = max(unix_s - span_s, self._end_s + LEAST_GAP_S)
        self._broken = start_s + span_s - unix_s > MOST_AHEAD_S
        if self._broken:
            return []
        values = np.array(intervals_ms, dtype=np.float64)
        frame = Frame(Kind.INTERVAL_MS, start_s, 1.0, values, source=self._source)
        self._end_s = frame.end_s
        return [frame]
