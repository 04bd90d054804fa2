"""One worker's stream of samples, turned into beats, vitals and windows."""

import math
from collections import deque

import numpy as np
from numpy.typing import ArrayLike

from ppgmon.pulse.beats import BeatDetector
from ppgmon.pulse.filters import WORK_FS_HZ, WaveFilter
from ppgmon.pulse.inputs import checked_acceleration, checked_series
from ppgmon.pulse.motion import MOTION_FS_HZ, MotionTracker
from ppgmon.pulse.resample import Resampler
from ppgmon.records import Beat, Floats, Reason, Record, Vitals
from ppgmon.ring import Ring
from ppgmon.settings import EngineSettings
from ppgmon.windows import PendingWindow, Second, Waveform

__all__ = ["Engine", "PendingWindow", "compile_kernels"]

SPAN_S = 8


class Engine:
    """Samples in, records out. The same samples give the same records however they are chunked."""

    def __init__(
        self, fs_hz: float, *, settings: EngineSettings | None = None, raw_light: bool = False
    ) -> None:
        self._detector = BeatDetector(fs_hz)
        self.fs_hz = self._detector.fs_hz
        self.settings = settings or EngineSettings()
        self._raw_light = raw_light
        self._wave = WaveFilter(self.settings.window_s)
        self._slow = Resampler(WORK_FS_HZ, MOTION_FS_HZ, self.settings.window_s)
        self._axes = [Resampler(self.fs_hz, MOTION_FS_HZ, SPAN_S) for _ in range(3)]
        self._acc = np.full((3, math.ceil(self.fs_hz) + 1), np.nan)
        self._tracker = MotionTracker()
        self._log = Ring(self.settings.history_s * 4, self._detector.beats.data.dtype)
        self._seconds: deque[Second] = deque(maxlen=self.settings.window_s)
        self._count = self._second_start = self._t_s = self._unbroken_s = 0

    @property
    def duration_s(self) -> float:
        return self._count / self.fs_hz

    @property
    def inverted(self) -> bool:
        return self._detector.inverted

    def push(self, samples: ArrayLike, acc_g: ArrayLike | None = None) -> list[Record]:
        return [
            r.compute() if isinstance(r, PendingWindow) else r for r in self.feed(samples, acc_g)
        ]

    def feed(
        self, samples: ArrayLike, acc_g: ArrayLike | None = None
    ) -> list[Beat | Vitals | PendingWindow]:
        series = checked_series(samples, "samples")
        acc = None if acc_g is None else checked_acceleration(acc_g, series.size)
        records: list[Beat | Vitals | PendingWindow] = []
        start = 0
        while start < series.size:
            due = math.ceil((self._t_s + 1) * self.fs_hz - 1e-6)
            stop = min(series.size, start + due - self._count)
            records += map(Beat, self._detector.advance(series[start:stop]))
            if acc is not None:
                at = self._count - self._second_start
                self._acc[:, at : at + stop - start] = acc[start:stop].T
            self._count += stop - start
            start = stop
            if self._count == due:
                records.append(self._close_second())
                if self._t_s % self.settings.hop_s == 0:
                    records.append(self._pending_window())
        return records

    def flush(self) -> list[Record]:
        return [Beat(t_s) for t_s in self._detector.flush().tolist()]

    def _close_second(self) -> Vitals:
        self._t_s += 1
        levels = self._detector.levels.since(self._wave.ring.count)
        self._wave.push(levels)
        self._slow.push(levels)
        for axis, values in zip(self._axes, self._acc, strict=True):
            axis.push(values[: self._count - self._second_start])
        self._acc[:] = np.nan
        self._second_start = self._count
        for beat in self._detector.beats.since(self._log.count):
            self._log.append(beat)
        self._unbroken_s = 0 if np.isnan(levels).any() else self._unbroken_s + 1
        rate: float | Reason = Reason.MISSING if self._unbroken_s < self._t_s else Reason.TOO_SHORT
        pulse, moving = rate, False
        if self._unbroken_s >= SPAN_S:
            times: Floats = self._log.last(40)["t_s"]
            times = times[times > self._t_s - SPAN_S]
            rate = pulse = 60 / float(np.diff(times).mean()) if times.size > 2 else Reason.FLAT
            acc = np.stack([a.ring.last(200) for a in self._axes], axis=1)
            if np.isfinite(acc).all():
                given = None if isinstance(rate, Reason) else rate
                verdict = self._tracker.update(self._slow.ring.last(200), acc, given)
                if moving := verdict.moving:
                    rate, pulse = verdict.rate_bpm or Reason.MOTION, Reason.MOTION
        else:
            self._tracker.reset()
        self._seconds.append(Second(pulse, moving))
        return Vitals.of(float(self._t_s), {"heart_rate_bpm": rate})

    def _pending_window(self) -> PendingWindow:
        beats = self._log.since(0)
        beats = beats[beats["t_s"] > self._t_s - min(self._unbroken_s, self.settings.history_s)]
        waveform = Waveform(
            self._wave.ring.last(self.settings.window_s * WORK_FS_HZ),
            self._slow.ring.last(round(self.settings.window_s * MOTION_FS_HZ)),
            beats["height"].copy(),
            beats["foot"].copy(),
            self.fs_hz,
            self._raw_light,
        )
        return PendingWindow(
            float(self._t_s),
            self.settings,
            self._unbroken_s,
            tuple(self._seconds),
            beats["t_s"].copy(),
            beats["joined"] > 0,
            waveform,
        )


def compile_kernels() -> None:
    """Compile or load every live kernel, so that no worker's first data waits for one."""
    t_s = np.arange(130 * 50) / 50
    pulse = np.exp(-(((t_s + 0.02 * np.sin(t_s)) % 0.8 - 0.2) ** 2) / 0.01)
    Engine(50, settings=EngineSettings(hop_s=130)).push(pulse, np.zeros((t_s.size, 3)))
