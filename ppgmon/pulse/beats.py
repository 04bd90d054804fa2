"""The causal beat detector."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ppgmon._jit import kernel
from ppgmon.pulse.filters import WORK_FS_HZ, low_pass
from ppgmon.pulse.inputs import checked_rate, checked_series
from ppgmon.pulse.resample import Resampler
from ppgmon.records import Floats
from ppgmon.ring import Ring

BLOCK_S = 8
G1, A1, B1 = low_pass(8.0, 0.5412)
G2, A2, B2 = low_pass(8.0, 1.3066)
DELAY = 11.0
DRIFT = 2 * math.pi * 0.3 / WORK_FS_HZ
BEAT = np.dtype(
    [("t_s", "f8"), ("slope", "f8"), ("height", "f8"), ("foot", "f8"), ("joined", "i8")]
)
_STATE = np.zeros(12)


class BeatDetector:
    """Finds beats in a pulse waveform as it arrives."""

    def __init__(self, fs_hz: float) -> None:
        self.fs_hz = checked_rate(fs_hz)
        self.inverted = False
        self._resampler = Resampler(self.fs_hz, WORK_FS_HZ, 20)
        self.levels = self._resampler.ring
        self.beats = Ring(127, BEAT)
        self._rises = np.zeros(64, BEAT)
        self._filter = np.full(8, np.nan)
        self._counts = np.zeros(6, np.int64)

    def push(self, samples: ArrayLike) -> Floats:
        """Take more samples; return the times of the beats decided since the last call."""
        series = checked_series(samples, "samples")
        block, found = round(BLOCK_S * self.fs_hz), []
        for start in range(0, series.size, block):
            found += self.advance(series[start : start + block])
        return np.array(found)

    def flush(self) -> Floats:
        """Decide the beats still waiting, as at the end of a recording."""
        return np.array(self._scan(True))

    def advance(self, block: Floats) -> list[float]:
        self._resampler.push(block)
        return self._scan(False)

    def _scan(self, final: bool) -> list[float]:
        before, beats = self.beats.count, self.beats.data
        self.beats.count = _scan(
            self._filter,
            self._counts,
            self.levels.data,
            self.levels.count,
            self._rises,
            beats,
            final,
        )
        return [float(beats[i % beats.size][0]) for i in range(before, self.beats.count)]


@kernel
def _scan(
    f: Floats,
    c: NDArray[np.int64],
    levels: Floats,
    stop: int,
    rises: NDArray[Any],
    beats: NDArray[Any],
    final: bool,
) -> int:
    mask = levels.size - 1
    for i in range(c[0], stop):
        step = levels[i & mask] - f[0]
        f[0] = levels[i & mask]
        if math.isnan(step):
            f[1:] = 0.0
            c[5] = i
        else:
            y = G1 * step + f[1]
            f[1], f[2] = 2 * G1 * step - A1 * y + f[2], G1 * step - B1 * y
            z = G2 * y + f[3]
            f[3], f[4] = 2 * G2 * y - A2 * z + f[4], G2 * y - B2 * z
            f[5] += DRIFT * (z - f[5])
            slope = z - f[5]
            if slope > 0:
                f[6] = max(f[6], slope)
            else:
                if f[6] > 0 and levels[(i - 11) & mask] > levels[(c[4] - 11) & mask]:
                    rise = rises[c[1] & 63]
                    rise.t_s = (i - slope / (slope - f[7]) - DELAY) / WORK_FS_HZ
                    rise.slope, rise.foot, rise.joined = f[6], levels[(c[4] - 11) & mask], c[5]
                    rise.height = levels[(i - 11) & mask] - rise.foot
                    c[1] += 1
                f[6], c[4] = 0.0, i
            f[7] = slope
        while c[2] < c[1] and rises[c[2] & 63].t_s < i / WORK_FS_HZ - 1.1:
            _decide(c, rises, beats)
    c[0] = stop
    while final and c[2] < c[1]:
        _decide(c, rises, beats)
    return int(c[3])


@kernel
def _decide(c: NDArray[np.int64], rises: NDArray[Any], beats: NDArray[Any]) -> None:
    rise = rises[c[2] & 63]
    c[2] += 1
    for k in range(max(0, c[1] - 60), c[1]):
        other = rises[k & 63]
        ago = rise.t_s - other.t_s
        share = 1.0 if abs(ago) < 0.22 else 0.65 if 0 < ago < 0.42 else 0.3 if ago < 1.3 else 0.0
        if rise.slope < share * other.slope:
            return
    beat = beats[c[3] & (beats.size - 1)]
    beat.t_s, beat.slope, beat.height, beat.foot = rise.t_s, rise.slope, rise.height, rise.foot
    beat.joined = c[3] > 0 and beats[(c[3] - 1) & (beats.size - 1)].t_s * WORK_FS_HZ > rise.joined
    c[3] += 1
