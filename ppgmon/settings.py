"""What can be chosen about an engine."""

import math
from dataclasses import dataclass
from numbers import Real

from ppgmon.errors import InputError
from ppgmon.measures import MEASURES

MIN_WINDOW_S = 30  # fewer than 15 beats at the slowest rate describe nothing
MAX_WINDOW_S = 600
MAX_HOP_S = 600
BEAT_HISTORY_S = 300  # the standard span of short-term spectral HRV
SETTLING_S = 90  # the slowest filter, 0.05 Hz, forgets its start to 1e-8 in this time


@dataclass(frozen=True, slots=True)
class EngineSettings:
    """A window row describes the last ``window_s`` and is given every ``hop_s``, whole seconds.

    ``extra_measures`` names the optional measures to compute as well.
    """

    window_s: int = 60
    hop_s: int = 10
    extra_measures: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        window_s = _whole_seconds("window_s", self.window_s, MIN_WINDOW_S, MAX_WINDOW_S)
        object.__setattr__(self, "window_s", window_s)
        object.__setattr__(self, "hop_s", _whole_seconds("hop_s", self.hop_s, 1, MAX_HOP_S))
        object.__setattr__(self, "extra_measures", _optional_names(self.extra_measures))

    @property
    def history_s(self) -> int:
        """How far back a window row looks at beats."""
        return max(BEAT_HISTORY_S, self.window_s)

    @property
    def memory_s(self) -> int:
        """The replay that brings a fresh engine to the results of one that ran all along.

        It is a whole number of hops. Start the replay on a hop, so that the rows line up.
        """
        return self.hop_s * math.ceil((self.history_s + SETTLING_S) / self.hop_s)


def _whole_seconds(name: str, value: object, low: int, high: int) -> int:
    if isinstance(value, Real) and low <= float(value) <= high and float(value).is_integer():
        return int(float(value))
    raise InputError(f"{name} is {value!r}: give whole seconds from {low} to {high}")


def _optional_names(names: tuple[str, ...]) -> tuple[str, ...]:
    if isinstance(names, str):
        raise InputError(f"extra_measures is the text {names!r}: give a list of names")
    known = [measure.name for measure in MEASURES.values() if measure.optional]
    for name in names:
        if name not in known:
            raise InputError(f"{name!r} is no optional measure: choose from {', '.join(known)}")
    return tuple(dict.fromkeys(names))
