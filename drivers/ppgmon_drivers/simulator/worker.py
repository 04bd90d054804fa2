"""One simulated person and their sensors, with no clock and no I/O."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ppgmon.errors import InputError
from ppgmon_drivers.frames import Frame, Kind
from ppgmon_drivers.simulator import waves

SOURCE = "simulator"
_DROPOUT_S = 5
_BATTERY_EVERY_S = 60
_BATTERY_PERCENT_PER_S = 4 / 3600
_SWAPPED_AT_PERCENT = 30


@dataclass(frozen=True, slots=True)
class Conditions:
    """What a simulated worker is going through."""

    heart_rate_bpm: float = 72.0
    """A change takes about half a minute, as in life."""
    noise_dba: float | None = 65.0
    """None: the worker has no sound meter."""
    movement: float = 0.0
    """0 is still, 1 a brisk walk with swinging arms."""
    dropouts: float = 0.0
    """The share of time, in 5 s stretches, for which the pulse sensor is silent; 1 is always."""
    strain: float = 0.0
    """Makes the wave less repeatable: at 1 its WTE is 2.5 to 3 times the resting value."""
    spo2_percent: float = 97.0
    battery_percent: float | None = None
    """None: it runs down slowly and is swapped before it is low."""

    def __post_init__(self) -> None:
        limits = {
            "heart_rate_bpm": (20, 250),
            "movement": (0, 3),
            "dropouts": (0, 1),
            "strain": (0, 3),
        }
        for name, (low, high) in limits.items():
            if not low <= getattr(self, name) <= high:
                raise InputError(f"{name} must be from {low} to {high}")


class SimulatedWorker:
    """Gives the same values for the same seed, however the time is divided between calls.

    Assign ``conditions`` at any time; they hold from the next sample on.
    """

    def __init__(
        self,
        seed: int,
        start_s: float,
        conditions: Conditions | None = None,
        *,
        fs_hz: float = 100.0,
    ) -> None:
        self.conditions = conditions or Conditions()
        self.start_s = start_s
        self.fs_hz = fs_hz
        self.elapsed_s = 0.0
        self._seed = seed % 2**24
        self._heart = np.array([self.conditions.heart_rate_bpm, 0.6])

    def advance(self, seconds: float) -> list[Frame]:
        """The frames of the next ``seconds``."""
        return self.advance_to(self.elapsed_s + seconds)

    def advance_to(self, elapsed_s: float) -> list[Frame]:
        """The frames not given yet, up to ``elapsed_s`` after the start."""
        if elapsed_s <= self.elapsed_s:
            return []
        samples = range(_count(self.elapsed_s, self.fs_hz), _count(elapsed_s, self.fs_hz))
        seconds = range(_count(self.elapsed_s, 1), _count(elapsed_s, 1))
        self.elapsed_s = elapsed_s
        frames = list(self._pulse(samples))
        if seconds:
            frames += [*self._sound(seconds), *self._oxygen(seconds), *self._battery(seconds)]
        return frames

    def _pulse(self, samples: range) -> Iterator[Frame]:
        now = self.conditions
        ppg, acc_g = np.empty(len(samples)), np.empty((len(samples), 3))
        # Floats throughout, or numba would compile the kernel again for each mix of types.
        settings = float(now.heart_rate_bpm), float(now.movement), float(now.strain)
        fs_hz = float(self.fs_hz)
        waves.fill_pulse(self._seed, samples.start, fs_hz, self._heart, *settings, ppg, acc_g)
        for run in self._connected(samples, fs_hz):
            part = slice(run.start - samples.start, run.stop - samples.start)
            start_s = self.start_s + run.start / fs_hz
            yield Frame(Kind.PPG, start_s, fs_hz, ppg[part], acc_g[part], SOURCE, raw_light=True)

    def _sound(self, seconds: range) -> Iterator[Frame]:
        level_dba = self.conditions.noise_dba
        if level_dba is not None:
            levels = [level_dba + 0.8 * self._smooth(waves.SOUND, s / 4) for s in seconds]
            yield self._readings(Kind.NOISE_DBA, seconds.start, np.round(levels, 1).tolist())

    def _oxygen(self, seconds: range) -> Iterator[Frame]:
        level = self.conditions.spo2_percent
        for run in self._connected(seconds, 1):
            values = [min(100, round(level + self._smooth(waves.OXYGEN, s / 30) / 2)) for s in run]
            yield self._readings(Kind.SPO2_PERCENT, run.start, values)

    def _battery(self, seconds: range) -> Iterator[Frame]:
        used_at_start = 20 * waves.uniform(self._seed, waves.CHARGE, 0)
        for run in self._connected(seconds, 1):
            for second in run[-run.start % _BATTERY_EVERY_S :: _BATTERY_EVERY_S]:
                percent = self.conditions.battery_percent
                if percent is None:
                    used = used_at_start + second * _BATTERY_PERCENT_PER_S
                    percent = round(100 - used % (100 - _SWAPPED_AT_PERCENT))
                yield self._readings(Kind.BATTERY_PERCENT, second, [percent])

    def _readings(self, kind: Kind, second: int, values: list[float] | list[int]) -> Frame:
        return Frame(kind, self.start_s + second, 1.0, np.array(values, float), source=SOURCE)

    def _smooth(self, stream: int, position: float) -> float:
        return waves.smooth(self._seed, stream, position)

    def _connected(self, indices: range, rate_hz: float) -> Iterator[range]:
        """The runs of ``indices`` that fall outside dropouts."""
        first = indices.start
        if self.conditions.dropouts:
            length = round(_DROPOUT_S * rate_hz)
            for slot in range(indices.start // length, math.ceil(indices.stop / length)):
                if waves.uniform(self._seed, waves.DROPOUT, slot) < self.conditions.dropouts:
                    if first < slot * length:
                        yield range(first, slot * length)
                    first = (slot + 1) * length
        if first < indices.stop:
            yield range(first, indices.stop)


def _count(elapsed_s: float, rate_hz: float) -> int:
    """How many values are complete, forgiving the rounding in a sum of steps."""
    return math.floor(elapsed_s * rate_hz + 1e-4)
