"""Which column is the pulse, the accelerometer or the list of beat intervals."""

import re
from collections.abc import Sequence

import numpy as np

from ppgmon.errors import InputError
from ppgmon.records import Floats
from ppgmon_drivers.files.clock import is_counter
from ppgmon_drivers.files.columns import COUNTER_WORDS, TIME_WORDS, Column, listed, the_only

_PULSE = re.compile(r"ppg|pleth|bvp|pulse ?wave")
_OPTICAL_WORDS = "ir infrared red green grn led optical"
_VAGUE_WORDS = "pulse puls wave waveform signal sig value values raw adc sensor amplitude data hr"
_INTERVAL_WORDS = "rr rri rrs ibi ibis nn nni ppi pp bbi interval intervals"
_ACC_WORDS = "acc accel acceleration accelerometer xyz accx accy accz ax ay az"
_OTHER_WORDS = (
    "ecg ekg eeg emg eda gsr resp rip temp temperature gyro gyr mag battery spo sao bpm rate to "
    "ambient quality sqi label event marker flag status valid peak peaks onset subject abp "
    "pressure db dba fs "
)
_DERIVED_WORDS = (
    "filtered filt clean cleaned smooth smoothed normalized normalised norm lpf hpf bpf"
)
_G_PER_UNIT = {"g": 1.0, "mg": 0.001, "g/64": 1 / 64}
_STANDARD_GRAVITY = 9.80665


def pulse_rank(column: Column) -> int:
    """3 is named as the pulse, 2 as a light, 1 vaguely, 0 not at all, and -1 as something else."""
    others = f"{_OTHER_WORDS} {_INTERVAL_WORDS} {_ACC_WORDS} {TIME_WORDS}"
    if column.stamp or column.has(others) or column.unit.lower().strip("[]") == "bpm":
        return -1
    if column.has("hz") and not re.search(r"\d ?hz", column.name, re.I):
        return -1  # a frequency, where "PPG (100 Hz)" is a wave
    if _PULSE.search(" ".join(sorted(column.words))) or column.words >= {"pulse", "wave"}:
        return 1 if column.has("hr") else 3
    if column.has(_OPTICAL_WORDS):
        return 2
    if is_counter(column) or column.has(COUNTER_WORDS) or _acc_unit(column):
        return -1
    return int(column.has(_VAGUE_WORDS))


def choose_pulse(columns: Sequence[Column]) -> Column:
    """The column that its name marks as the pulse; failing a name, the only one with a wave."""
    ranks = {c: pulse_rank(c) for c in columns if len(c.finite) or pulse_rank(c) > 0}
    best = max(ranks.values(), default=-1)
    if best < 0:
        raise InputError(
            f"found no pulse among {listed([c.label for c in columns]) or 'the columns'}: "
            "name it with --column"
        )
    found = [column for column, rank in ranks.items() if rank == best]
    if best < 2:
        waves = [column for column, rank in ranks.items() if rank >= 0 and _is_wave(column)]
        # A vague name decides only between columns that do not both look like a pulse.
        found = waves or found
    found = [column for column in found if len(np.unique(column.finite)) > 1] or found
    for lesser in (_DERIVED_WORDS, "uncal"):
        found = [column for column in found if not column.has(lesser)] or found
    return the_only(found, "the pulse")


def _is_wave(column: Column) -> bool:
    """Whether the values go up and down, and follow on from each other."""
    values = column.finite
    if len(np.unique(values)) < 8:
        return False
    steps = np.diff(values / np.abs(values).max())
    turns = min(np.mean(steps > 0), np.mean(steps < 0))
    return bool(turns > 0.03 and steps.std() < (values / np.abs(values).max()).std())


def choose_intervals(columns: Sequence[Column]) -> Column | None:
    """The column named as beat intervals, unless the table has a waveform too."""
    if any(pulse_rank(column) >= 2 for column in columns):
        return None
    found = [c for c in columns if is_interval(c) and len(c.finite)]
    found = [c for c in found if not c.has(TIME_WORDS + " error conf confidence")] or found
    return the_only(found, "the beat intervals") if found else None


def is_interval(column: Column) -> bool:
    named = column.has(_INTERVAL_WORDS) or column.name.upper().startswith("R-R")
    return named and not column.has("breathing resp log") and not column.stamp


def choose_acc(columns: Sequence[Column], *, bare_axes: bool = False) -> list[Column]:
    """The first three columns named as acceleration, or in its units; otherwise none."""
    found = [
        column
        for column in columns
        if column.has(_ACC_WORDS) or _acc_unit(column) or (bare_axes and column.has("x y z"))
    ]
    found = [
        c for c in found if len(c.finite) and not c.has("mag magnitude norm gyro " + TIME_WORDS)
    ]
    calibrated = [column for column in found if not column.has("uncal")]
    found = calibrated if len(calibrated) >= 3 else found
    return found[:3] if len(found) >= 3 else []


def _acc_unit(column: Column) -> float | None:
    bracketed = re.search(r"[\[(](.+)[\])]|(?<=[xyzXYZ]_)(m?g)$", column.name)
    unit = column.unit.strip("[]") or (bracketed[1] or bracketed[2] if bracketed else "")
    if re.fullmatch(r"m/\(?s(ec)?\W*[2²]\)?|m ?s\^?-2|m/s/s", unit):
        return 1 / _STANDARD_GRAVITY
    return _G_PER_UNIT.get(unit)


def g_per_unit(axes: Sequence[Column], zero: float = 0.0) -> float | None:
    """The scale to g: by the stated unit, or else by taking the usual magnitude as gravity."""
    if stated := _acc_unit(axes[0]):
        return stated
    length = min(len(axis.numbers) for axis in axes)
    sizes: Floats = np.linalg.norm([axis.numbers[:length] - zero for axis in axes], axis=0)
    sizes = sizes[np.isfinite(sizes)]
    if not len(sizes):
        return None
    low, size = np.percentile(sizes, [25, 50]).tolist()
    if 0.7 < size < 2.5:
        return 1.0
    if 8 < size < 20:
        return 1 / _STANDARD_GRAVITY
    return 1 / size if size >= 20 and low > size / 2 else None
