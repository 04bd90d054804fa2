"""Lists of beat intervals."""

from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ppgmon.errors import InputError
from ppgmon.records import Floats
from ppgmon_drivers.files.clock import Clock, stated_unit, time_columns
from ppgmon_drivers.files.columns import Column
from ppgmon_drivers.files.delimited import CellCheck, Delimited
from ppgmon_drivers.files.dialects import Dialect
from ppgmon_drivers.files.numbers import parse_number
from ppgmon_drivers.files.options import ReadOptions
from ppgmon_drivers.files.recording import Recording
from ppgmon_drivers.files.shape import ms_per_unit
from ppgmon_drivers.frames import Frame, Kind

_LONGEST_MS = 86_400_000
_LEAST_GAP_S = 0.3
_COMPARED_BEATS = 10
_TICK_MS = 1000 / 1024  # Bluetooth's unit
_UNITS = {1.0: "ms", 1000.0: "s", 0.001: "us", _TICK_MS: "1/1024 s"}
_MISMATCH_SHARE, _MISMATCH_S = 0.1, 5.0


def open_intervals(
    table: Delimited, dialect: Dialect, column: Column, options: ReadOptions
) -> Recording:
    remarks = table.remarks
    check = CellCheck(column)
    values = np.concatenate([check(cells) for (cells,) in table.cells([column.index])])
    check.finish(remarks)
    scale = _ms_per_unit(column, values[values > 0])
    if scale is None:
        raise InputError(
            f"{column.label!r} does not hold beat intervals in ms or s: choose with --column"
        )
    intervals_ms = np.where(
        (values >= 1 / scale) & (values < _LONGEST_MS / scale), values * scale, np.nan
    )
    if np.isnan(intervals_ms).all():
        raise InputError(f"{column.label!r} holds no beat interval: choose with --column")
    remarks.note(f"Beat intervals in {_UNITS[scale]}: interval measures only.")
    if options.fs_hz is not None:
        remarks.warn("--fs was not used: the file lists beat intervals, which have no rate.")

    start_s, gaps_s = dialect.start_s, np.zeros(len(values))
    if ways := time_columns(table, options, [column]):
        times = Clock(table, ways[0], options, lambda step_s: 0.2 < step_s < 5).read(column)
        gaps_s = _gaps_s(times.seconds, intervals_ms)
        _check_pace(
            table, times.seconds, np.nansum(intervals_ms[1:]) / 1000 + gaps_s.sum(), options
        )
        if times.start_s is not None:
            start_s = times.start_s
        elif start_s is not None and dialect.stamps_end:
            start_s += float(times.seconds[0])
        if start_s is not None and dialect.stamps_end:
            start_s -= float(np.nan_to_num(intervals_ms[0])) / 1000
    if gaps_s.any():
        remarks.note(
            f"Gaps in time: {np.count_nonzero(gaps_s):,}, lasting {gaps_s.sum():.6g} s in all."
        )

    doubted = _doubted(table, len(values))
    if doubted.any():
        remarks.note(f"Nothing is measured across the {doubted.sum():,} beats the device doubts.")
    frames, end_s = [], 0.0
    for first, stop in pairwise([0, *np.flatnonzero(gaps_s), len(values)]):
        run = _set_apart(intervals_ms[first:stop], doubted[first:stop])
        frames.append(Frame(Kind.INTERVAL_MS, end_s + float(gaps_s[first]), 1.0, run))
        end_s = frames[-1].end_s
    return Recording(
        dialect.name,
        column.label,
        Kind.INTERVAL_MS,
        None,
        start_s,
        end_s,
        lambda: iter(frames),
        missing_s=float(gaps_s.sum()),
        notes=tuple(remarks.notes),
        warnings=tuple(remarks.warnings),
    )


def _ms_per_unit(column: Column, values: Floats) -> float | None:
    """Their size outweighs a stated unit, since 1,023 ms may have been read as a decimal."""
    if "1/1024" in column.name + column.unit:
        return _TICK_MS
    stated = (scale for scale, unit in _UNITS.items() if unit == stated_unit(column))
    return ms_per_unit(values) or next(stated, None)


def _check_pace(table: Delimited, times_s: Floats, listed_s: float, options: ReadOptions) -> None:
    """A logger that writes the latest interval at a fixed pace repeats some and skips others."""
    span_s = float(times_s[-1] - times_s[0])
    if abs(listed_s - span_s) <= _MISMATCH_SHARE * span_s + _MISMATCH_S:
        return
    found = f"intervals add up to {listed_s:.0f} s while their times span {span_s:.0f} s"
    low_s, high_s = np.percentile(np.diff(times_s), [5, 95])
    if high_s - low_s < 0.02 * high_s and not options.intervals:
        raise InputError(
            f"the {found}, so the rows are not one a beat: export every beat, or insist with "
            "--intervals"
        )
    table.remarks.warn(f"The {found}: beats may be repeated or missing.")


def _gaps_s(times_s: Floats, intervals_ms: Floats) -> Floats:
    """The time lost before each row: a lasting lead of the clock over the sum of the intervals."""
    lead_s = times_s - times_s[0] - np.nancumsum(intervals_ms) / 1000
    steps_s = np.diff(lead_s, prepend=lead_s[0])
    # Lost beats only add to the lead, so its falls measure the stamps' jitter.
    least_s = _LEAST_GAP_S + 2 * np.percentile(np.maximum(-steps_s, 0), 98)
    ahead = sliding_window_view(np.pad(lead_s, (0, _COMPARED_BEATS - 1), "edge"), _COMPARED_BEATS)
    gaps_s, first = np.zeros(len(lead_s)), 0
    for row in np.flatnonzero(steps_s > least_s).tolist():
        gap_s = ahead[row].min() - np.median(lead_s[max(first, row - 3 * _COMPARED_BEATS) : row])
        if gap_s > least_s:
            gaps_s[row], first = gap_s, row
    return gaps_s


def _doubted(table: Delimited, count: int) -> np.ndarray:
    """Polar sets ``blocker`` on a beat measured during movement, and ``offline`` on a lost one."""
    flags = [column for column in table.columns if column.has("blocker offline")]
    if not flags:
        return np.zeros(count, bool)
    blocks = table.cells([flags[0].index])
    return np.array([_is_set(cell) for (cells,) in blocks for cell in cells])


def _is_set(flag: str) -> bool:
    return flag.strip().lower() == "true" or parse_number(flag) == 1


def _set_apart(intervals_ms: Floats, doubted: np.ndarray) -> Floats:
    """Put a break, which takes no time, on each side of the doubted intervals."""
    rows = np.flatnonzero(doubted)
    return np.insert(intervals_ms, np.union1d(rows, rows + 1), np.nan)
