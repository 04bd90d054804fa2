"""A pulse waveform in a table, with its accelerometer in the table or in a file beside it."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ppgmon.errors import InputError
from ppgmon.records import Floats
from ppgmon_drivers.files.choice import choose_acc, g_per_unit
from ppgmon_drivers.files.clock import (
    Clock,
    finest,
    is_counter,
    rate_without_times,
    stated_unit,
    time_columns,
)
from ppgmon_drivers.files.columns import Column
from ppgmon_drivers.files.delimited import CellCheck, Delimited
from ppgmon_drivers.files.dialects import Dialect, recognise
from ppgmon_drivers.files.options import Progress, ReadOptions
from ppgmon_drivers.files.recording import Recording
from ppgmon_drivers.files.timeline import Timeline, fit_timeline, steps_outside
from ppgmon_drivers.files.waveform import Track, Waveform, contradicts, plausible_step

_PULSE_IN_NAME = re.compile(r"(?<![a-z])(ppg|bvp|pleth)(?![a-z])", re.I)
_ACC_NAMES = ("ACC", "acc", "Acc", "accel", "ACCEL")


def open_pulse(
    table: Delimited,
    dialect: Dialect,
    column: Column,
    options: ReadOptions,
    progress: Progress | None,
) -> Recording:
    axes = choose_acc([other for other in table.columns if other is not column])
    pulse, start_s = _track(table, dialect, [column], axes, options, progress)
    acc = None if axes else _acc_beside(table, pulse, options)
    waveform = Waveform(
        dialect.name, column.label, pulse, start_s, acc, dialect.inverted, dialect.raw_light
    )
    return waveform.recording(options, table.remarks)


def _track(
    table: Delimited,
    dialect: Dialect,
    pulse: list[Column],
    axes: list[Column],
    options: ReadOptions,
    progress: Progress | None,
) -> tuple[Track, float | None]:
    """The given columns on their timeline, and the Unix time of their start."""
    scale = g_per_unit(axes, dialect.acc_zero) if axes else None
    if scale:
        table.remarks.note(f"Accelerometer: {', '.join(axis.label for axis in axes)}.")
    elif axes:
        table.remarks.warn(
            "The accelerometer was left out: add its unit (g, mg or m/s2) to its names."
        )
    columns = pulse + (axes if scale else [])
    if not columns:
        raise InputError("it holds no three axes in a known unit")
    for column in columns:
        if "," in column.doubtful and column.decimal is None:
            table.remarks.note(
                f"{column.doubtful} in {column.label!r} was read as a decimal; if the comma marks "
                "thousands, give --decimal point."
            )
    sparse = _is_sparse(columns[0])
    timeline, origin_s, start_s = _timing(table, dialect, columns, options, sparse, progress)

    def blocks() -> Iterator[Floats]:
        for block in table.numbers(columns):
            if scale:
                block[:, -3:] = (block[:, -3:] - dialect.acc_zero) * scale
            if pulse and scale and _is_sparse(axes[0]):
                _fill_between(block[:, -3:])
            yield block[np.isfinite(block[:, 0])] if sparse else block

    return Track(timeline, blocks, origin_s), start_s


def _is_sparse(column: Column) -> bool:
    """Whether the column has a value only every few rows, the rest being other sensors'."""
    present = np.isfinite(column.numbers)
    return bool(np.sum(present[:-1] & ~present[1:]) > max(10, np.sum(present) / 5))


def _fill_between(axes: Floats) -> None:
    rows = np.arange(len(axes))
    for axis in axes.T:
        if (known := np.isfinite(axis)).any():
            axis[:] = np.interp(rows, rows[known], axis[known])


def _timing(
    table: Delimited,
    dialect: Dialect,
    columns: list[Column],
    options: ReadOptions,
    sparse: bool,
    progress: Progress | None,
) -> tuple[Timeline, float, float | None]:
    """The timeline, the first row's time on the file's own clock, and that as Unix time."""
    remarks = table.remarks
    stated_hz = dialect.rate_hz or _rate_column(table)
    if ways := time_columns(table, options, columns):
        way = finest(table, ways)
        clock = Clock(table, way, options, plausible_step)
        try:
            times = clock.read(columns[0], skip_blank=sparse, progress=progress)
            timeline = fit_timeline(times.seconds)
        except InputError as error:
            if not (options.fs_hz or stated_hz) or "--fs" not in str(error):
                raise
            remarks.warn(
                f"The times were not used, so gaps cannot be seen: {str(error).split(':')[0]}."
            )
        else:
            if not _merely_counts(way[0], options, stated_hz):
                remarks.note(f"Time: {clock.label}.")
                if stated_hz and contradicts(stated_hz, timeline.rate_hz):
                    remarks.warn(
                        f"The file states {stated_hz:g} Hz, but its times show "
                        f"{timeline.rate_hz:.5g} Hz and were believed."
                    )
                others = (Clock(table, w, options, plausible_step) for w in ways if w is not way)
                starts_s = (other.start_s() for other in others)
                start_s = times.start_s or next(filter(None, starts_s), dialect.start_s)
                return timeline, float(times.seconds[0]), start_s
    rate_hz = stated_hz or rate_without_times(table, options)
    timeline = _counted(table, columns, rate_hz, sparse, progress)
    return timeline, dialect.start_s or 0.0, dialect.start_s


def _merely_counts(column: Column, options: ReadOptions, stated_hz: float | None) -> bool:
    """A time of 0, 1, 2 with no unit is milliseconds only if no other rate is known."""
    if options.time_unit or stated_unit(column) or column.stamp:
        return False
    counts = column.finite[0] <= 1 and bool(np.all(np.diff(column.finite) == 1))
    return counts and bool(options.fs_hz or stated_hz)


def _rate_column(table: Delimited) -> float | None:
    for column in table.columns:
        named = column.has("fs") or (column.has("sample sampling") and column.has("rate frequency"))
        if named and len(set(column.finite.tolist())) == 1 and column.finite[0] > 0:
            return float(column.finite[0])
    return None


def _counted(
    table: Delimited, columns: list[Column], rate_hz: float, sparse: bool, progress: Progress | None
) -> Timeline:
    """The timeline at a known rate. A sample counter, even one that wraps, shows the gaps."""
    counter = next((c for c in table.columns if c not in columns and is_counter(c)), None)
    if counter is None or sparse:
        check = CellCheck(columns[0])
        blocks = (check(cells) for (cells,) in table.cells([columns[0].index], progress))
        rows = sum(int(np.isfinite(block).sum()) if sparse else len(block) for block in blocks)
        check.finish(table.remarks)
        return Timeline(rate_hz, rows)
    clock = Clock(table, [counter], ReadOptions(time_unit="s"), plausible_step)
    counts = clock.read(columns[0], progress=progress).seconds
    rows_off = np.array(steps_outside(counts, 1, 1), np.int64)
    steps = counts[rows_off] - counts[rows_off - 1]
    top = counts.max()
    wraps_at = 2.0 ** np.ceil(np.log2(max(top, 1) + 1))
    # A counter that does not wrap at a power of two starts again after its highest value.
    wraps_at = wraps_at if wraps_at - top <= 2 else top + 1 - counts.min()
    lost = np.maximum(np.where(steps < 0, steps + wraps_at, steps) - 1, 0)
    firsts, shifts = np.append(0, rows_off), np.cumsum(np.append(0, lost)).astype(np.int64)
    return Timeline(rate_hz, len(counts), firsts, shifts)


def _acc_beside(table: Delimited, pulse: Track, options: ReadOptions) -> Track | None:
    """The track in the file named like this one, with ACC in place of PPG or BVP."""
    path = next((path for path in _acc_paths(table.path) if path.is_file()), None)
    if path is None:
        return None
    own = replace(options, fs_hz=None, column=None, time_column=None, sheet=None)
    try:
        other = Delimited(path, own)
        dialect = recognise(other, own)
        acc, _ = _track(other, dialect, [], choose_acc(other.columns, bare_axes=True), own, None)
        ends_s = [t.origin_s + t.timeline.slots / t.timeline.rate_hz for t in (pulse, acc)]
        if min(ends_s) <= max(pulse.origin_s, acc.origin_s):
            raise InputError("it covers another time")
    except (InputError, OSError) as error:
        table.remarks.warn(f"The accelerometer in {path.name} was left out: {error}.")
        return None
    table.remarks.note(f"Accelerometer: {path.name}, at {acc.timeline.rate_hz:.4g} Hz.")
    return acc


def _acc_paths(path: Path) -> list[Path]:
    return [
        path.with_name(path.name[: found.start()] + name + path.name[found.end() :])
        for found in _PULSE_IN_NAME.finditer(path.name)
        for name in _ACC_NAMES
    ]
