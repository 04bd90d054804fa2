"""Tells formats apart by their content, and hands each to its reader."""

import re
from collections.abc import Callable
from dataclasses import replace
from datetime import tzinfo
from functools import partial
from pathlib import Path

from ppgmon.errors import InputError
from ppgmon_drivers.files import binary, levels
from ppgmon_drivers.files.choice import (
    choose_acc,
    choose_intervals,
    choose_pulse,
    is_interval,
    pulse_rank,
)
from ppgmon_drivers.files.clock import time_columns
from ppgmon_drivers.files.columns import Column
from ppgmon_drivers.files.delimited import Delimited
from ppgmon_drivers.files.dialects import Dialect, recognise
from ppgmon_drivers.files.intervals import open_intervals
from ppgmon_drivers.files.options import Progress, ReadOptions
from ppgmon_drivers.files.pulse_table import open_pulse
from ppgmon_drivers.files.recording import Recording
from ppgmon_drivers.files.series import check_one_series
from ppgmon_drivers.files.shape import looks_like_intervals, ms_per_unit
from ppgmon_drivers.files.sound import open_levels

_INTERVALS_IN_NAME = re.compile(r"(?<![a-z])(rri?|ibi|ppi|nni?|intervals)(?![a-z])", re.I)
_WAVE_IN_NAME = re.compile(r"(?<![a-z])(ppg|bvp|pleth|wave\w*|ir|\d+ ?hz)(?![a-z])", re.I)


def open_recording(
    path: Path | str,
    options: ReadOptions | None = None,
    *,
    fs_hz: float | None = None,
    column: str | None = None,
    sound_too: bool = False,
    progress: Progress | None = None,
) -> Recording:
    """Open a pulse waveform or a list of beat intervals; with ``sound_too``, also a sound log.

    The whole file is checked here, so a refusal comes before any frame. ``fs_hz`` and ``column``
    are short for the options of those names.
    """
    path, options = Path(path), _merged(options, fs_hz, column, None)
    if read := _binary_reader(path):
        return read(options)
    table = Delimited(path, options)
    dialect = recognise(table, options)
    if _is_sound_log(table, options):
        if not sound_too:
            raise InputError("this is a sound-level log, with no pulse: use ppgmon dose")
        return open_levels(table, dialect, options, progress)
    chosen = _chosen_column(table, dialect, options)
    check_one_series(table, chosen, options)
    if _holds_intervals(table, dialect, chosen, options):
        return open_intervals(table, dialect, chosen, options)
    return open_pulse(table, dialect, chosen, options, progress)


def open_sound_log(
    path: Path | str,
    options: ReadOptions | None = None,
    *,
    fs_hz: float | None = None,
    column: str | None = None,
    zone: tzinfo | None = None,
    progress: Progress | None = None,
) -> Recording:
    """Open a log of A-weighted levels. Its frames are ``noise_dba`` and any ``peak_dbc``."""
    options = _merged(options, fs_hz, column, zone)
    if _binary_reader(Path(path)):
        raise InputError("this is a waveform recording, with no sound level: use ppgmon analyze")
    table = Delimited(Path(path), options)
    dialect = recognise(table, options)
    pulses = [c for c in table.columns if pulse_rank(c) == 3 or is_interval(c)]
    if pulses and options.column is None and not any(map(levels.names_sound, table.columns)):
        raise InputError("this is a pulse recording, with no sound level: use ppgmon analyze")
    return open_levels(table, dialect, options, progress)


def _merged(
    options: ReadOptions | None, fs_hz: float | None, column: str | None, zone: tzinfo | None
) -> ReadOptions:
    options = options or ReadOptions()
    return replace(
        options,
        fs_hz=options.fs_hz if fs_hz is None else fs_hz,
        column=options.column if column is None else column,
        zone=zone or options.zone,
    )


def _binary_reader(path: Path) -> Callable[[ReadOptions], Recording] | None:
    if not path.exists() and path.with_name(path.name + ".hea").is_file():
        return partial(binary.open_wfdb, path.with_name(path.name + ".hea"))
    if not path.is_file():
        return None
    with path.open("rb") as file:
        start = file.read(256)
    suffix = path.suffix.lower()
    if suffix == ".hea" or (suffix == ".dat" and path.with_suffix(".hea").is_file()):
        return partial(binary.open_wfdb, path)
    if start.startswith(b"\xffBIOSEMI"):
        return partial(binary.open_edf, path, bdf=True)
    if suffix == ".edf" or (start.startswith(b"0       ") and b"\n" not in start):
        return partial(binary.open_edf, path)
    if suffix == ".npz" or start.startswith(b"\x93NUMPY"):
        return partial(binary.open_numpy, path)
    return None


def _is_sound_log(table: Delimited, options: ReadOptions) -> bool:
    if options.column is not None:
        column = table.named(options.column)
        return levels.names_sound(column) and pulse_rank(column) < 2
    if any(pulse_rank(column) >= 2 or is_interval(column) for column in table.columns):
        return False
    return any(levels.names_sound(c) or c.name.lower() == "level" for c in table.columns)


def _chosen_column(table: Delimited, dialect: Dialect, options: ReadOptions) -> Column:
    if options.column is not None:
        return table.named(options.column)
    if dialect.pulse_column is not None:
        return table.columns[dialect.pulse_column]
    table.check_width()
    columns = table.columns
    if choose_acc(columns) and all(pulse_rank(column) < 0 for column in columns):
        raise InputError(
            "this file holds an accelerometer and no pulse: give the PPG or BVP file beside it, "
            "and this one is read with it"
        )
    if len(columns) > 1:
        times = [c for way in time_columns(table, options) for c in way if pulse_rank(c) < 2]
        columns = [column for column in columns if column not in times] or columns
    return choose_intervals(columns) or choose_pulse(columns)


def _holds_intervals(
    table: Delimited, dialect: Dialect, column: Column, options: ReadOptions
) -> bool:
    if options.intervals or is_interval(column):
        return True
    if options.fs_hz or dialect.rate_hz or pulse_rank(column) >= 2:
        return False
    if ms_per_unit(column.finite) is None:
        return False
    if ways := time_columns(table, options, [column]):
        return _paces_the_clock(ways[0][-1], column)
    if _INTERVALS_IN_NAME.search(table.path.stem):
        return True
    if looks_like_intervals(column.finite) and not _WAVE_IN_NAME.search(table.path.stem):
        table.remarks.warn(
            "The numbers were taken as beat intervals by their size and pattern alone. "
            "Give --fs HZ if they are a waveform, or --intervals to confirm."
        )
        return True
    raise InputError(
        "the file states no rate and has no time column: give it with --fs HZ, "
        "or --intervals if the numbers are beat intervals"
    )


def _paces_the_clock(time: Column, column: Column) -> bool:
    """Whether the time advances by each row's own value, as in a list of beats."""
    steps, values = time.numbers[1:] - time.numbers[:-1], column.numbers
    return any(
        (abs(steps * scale - part) < 0.01 * part).mean() > 0.8
        for scale in (1, 1000)
        for part in (values[1:], values[:-1])
        if len(steps)
    )
