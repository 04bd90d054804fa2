"""Sound-level logs. A level holds until the next row; if that is late, a gap opens."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ppgmon.errors import InputError
from ppgmon.records import Floats
from ppgmon_drivers.files import levels
from ppgmon_drivers.files.clock import (
    Clock,
    decimal_in_doubt,
    gives_lengths,
    rate_without_times,
    stated_unit,
    time_columns,
)
from ppgmon_drivers.files.columns import Column
from ppgmon_drivers.files.dates import DAY_S, DateParser
from ppgmon_drivers.files.delimited import CellCheck, Delimited
from ppgmon_drivers.files.dialects import Dialect, stated_rate
from ppgmon_drivers.files.options import UNIT_S, Progress, ReadOptions
from ppgmon_drivers.files.recording import Recording
from ppgmon_drivers.files.series import check_one_series
from ppgmon_drivers.files.waveform import contradicts, settle_rate
from ppgmon_drivers.frames import Frame, Kind

MAX_LOG_ROWS = 5_000_000
_LOUDEST_DB = 194  # air carries no louder undistorted sound
_LATE = 1.6  # times the usual interval
_NEIGHBOURS = 4
_SHORTEST_S = 1e-4
_LONGEST_INTERVAL_S = 3600
_USUAL_INTERVALS_S = (0.1, 0.125, 0.2, 0.25, 0.5, 120, 180, 300, 600, 900, 1800, 3600)
_OTHER_WEIGHTING = re.compile(r"weight\w*\W+([cz])\b|^\W*db\W?([cz])\W*$", re.I)
_WEIGHTING_CELL = re.compile(r"\s*(?:db\W?)?([acz])\W*", re.I)


@dataclass(frozen=True, slots=True)
class _Rows:
    """Levels, and any peaks beside them, each with its offset from the start and its length."""

    start_s: float | None
    offsets_s: Floats
    spans_s: Floats
    values: Floats
    exact: bool
    """The lengths were stated, and not worked out from stamps."""


def _plausible_step(step_s: float) -> bool:
    return 0.9 <= step_s <= 61 or any(
        abs(step_s / usual - 1) < 0.03 for usual in _USUAL_INTERVALS_S
    )


def open_levels(
    table: Delimited, dialect: Dialect, options: ReadOptions, progress: Progress | None
) -> Recording:
    remarks = table.remarks
    level = _level_column(table, options)
    check_one_series(table, level, options)
    peak = levels.choose_peak([column for column in table.columns if column is not level])
    if peak:
        remarks.note(f"Peak: {peak.label!r}.")
    columns = [level, peak] if peak else [level]
    values = _read_levels(table, columns, progress)
    if options.column is None:
        _drop_other_weightings(table, level, values[:, 0])
    rows = _timed_rows(table, dialect, columns, values, options)

    frames = list(_frames(rows))
    if not frames:
        raise InputError("no row of the log covers any time: check its time columns")
    step_s = round(float(np.median(rows.spans_s[rows.spans_s > _SHORTEST_S])), 6)
    duration_s = frames[-1].end_s
    missing_s = max(0.0, round(duration_s - float(rows.spans_s.sum()), 3))
    remarks.note(f"A level every {step_s:.4g} s.")
    if missing_s > step_s / 2:
        remarks.note(f"Gaps in time, left unmeasured: {missing_s:.6g} s in all.")
    return Recording(
        dialect.name,
        level.label,
        Kind.NOISE_DBA,
        1 / step_s,
        rows.start_s,
        duration_s,
        lambda: iter(frames),
        missing_s=missing_s,
        notes=tuple(remarks.notes),
        warnings=tuple(remarks.warnings),
    )


def _level_column(table: Delimited, options: ReadOptions) -> Column:
    if options.column is not None:
        level = table.named(options.column)
        if reason := levels.objection(level, table.columns):
            table.remarks.warn(f"{level.label!r} {reason}, so its dose is not that of any scheme.")
        return level
    table.check_width()
    ways = time_columns(table, options)
    times = [column for way in ways for column in way]
    columns = [c for c in table.columns if c not in times or levels.names_sound(c)]
    level = levels.choose_level(columns)
    if ways and levels.period_s(level):
        longest_s = _LATE * Clock(table, ways[0], options, _plausible_step).step_s()
        if levels.period_s(level) > longest_s:  # a moving average, which smooths the loud moments
            try:
                level = levels.choose_level([c for c in columns if levels.period_s(c) <= longest_s])
            except InputError:
                table.remarks.warn(f"{level.label!r} is averaged over longer than a row lasts.")
    if not levels.states_a_weighting(level):
        said = [*table.layout.preamble]
        for column, cells in zip(table.columns, table.sample, strict=True):
            said += [cells[0], f"{column.name} {cells[0]}"]
        for text in said:
            if (found := _OTHER_WEIGHTING.search(text)) and "peak" not in text.lower():
                raise _not_a_weighted(found[1] or found[2])
        if not any(_weighting_columns(table)):
            table.remarks.note(f"{level.label!r} states no weighting and was taken as A-weighted.")
    return level


def _not_a_weighted(letter: str) -> InputError:
    return InputError(
        f"the log is {letter.upper()}-weighted, and a dose needs A weighting: set the meter to A, "
        "or insist with --column"
    )


def _weighting_columns(table: Delimited) -> Iterator[Column]:
    for column, (first, *_) in zip(table.columns, table.sample, strict=True):
        named = "db" in first.lower() or re.search(r"weight|freq|mode|a/c", column.name, re.I)
        if named and _WEIGHTING_CELL.fullmatch(first):
            yield column


def _drop_other_weightings(table: Delimited, level: Column, levels_db: Floats) -> None:
    """Some meters give the weighting in each row, and it may be switched as they log."""
    if levels.states_a_weighting(level):
        return
    for column in _weighting_columns(table):
        found = (
            _WEIGHTING_CELL.fullmatch(cell)
            for (cells,) in table.cells([column.index])
            for cell in cells
        )
        letters = np.array([match[1].upper() if match else "A" for match in found])
        if (other := letters != "A").all():
            raise _not_a_weighted(letters[0])
        if other.any():
            levels_db[other] = np.nan
            table.remarks.warn(f"Rows that are not A-weighted were read as gaps: {other.sum():,}.")


def _read_levels(table: Delimited, columns: list[Column], progress: Progress | None) -> Floats:
    checks = [CellCheck(replace(c, decimal=None)) for c in columns]  # no level is in thousands
    blocks, rows = [], 0
    for block in table.cells([column.index for column in columns], progress):
        blocks.append(np.column_stack([check(c) for check, c in zip(checks, block, strict=True)]))
        rows += len(blocks[-1])
        if rows > MAX_LOG_ROWS:
            raise InputError(f"the log is over the limit of {MAX_LOG_ROWS:,} rows: split it")
    checks[0].finish(table.remarks)
    values = np.concatenate(blocks)
    impossible = (values <= 0) | (values > _LOUDEST_DB)
    if (count := int(impossible[:, 0].sum())) > 0:
        example = values[impossible[:, 0], 0][0]
        if count > np.isfinite(values[:, 0]).sum() / 2:
            raise InputError(
                f"{columns[0].label!r} holds {example:g}, which is no sound level in dB: "
                "choose another with --column"
            )
        table.remarks.warn(
            f"Impossible levels such as {example:g} dB were read as gaps: {count:,}."
        )
    values[impossible] = np.nan
    return values


def _in_order(times_s: Floats, levels_dba: Floats, label: str) -> np.ndarray:
    """The rows by time, less those exported twice."""
    steps_s = np.diff(times_s)
    rows = np.arange(len(times_s))
    if not np.any(steps_s < 0):
        return rows
    if not np.any(steps_s > 0):
        return rows[::-1]
    rows = np.argsort(times_s, kind="stable")
    repeated = np.diff(times_s[rows]) == 0
    differs = np.abs(np.diff(levels_dba[rows])) > 0
    if np.any(repeated & differs) and steps_s.min() < -2:
        raise InputError(
            f"{label} steps back by {-steps_s.min():g} s after row {steps_s.argmin() + 1:,} and "
            "covers the same time again: give --timezone if summer time ended, or split the log"
        )
    return np.compress(np.append(True, ~repeated | differs), rows)


def _timed_rows(
    table: Delimited, dialect: Dialect, columns: list[Column], values: Floats, options: ReadOptions
) -> _Rows:
    spans_s = _durations_s(table, options)
    ways = time_columns(table, options, columns)
    stated_hz = stated_rate(table.layout.preamble, of_levels=True)
    if not ways:
        if spans_s is None:
            found_hz = stated_hz or _spread_rate_hz(table, dialect, len(values), options)
            spans_s = np.full(len(values), 1 / settle_rate(found_hz, options, table.remarks))
        return _Rows(dialect.start_s, np.cumsum(spans_s) - spans_s, spans_s, values, exact=True)

    clock = Clock(table, ways[0], options, _plausible_step)
    times = clock.read(columns[0])
    if ends := [way for way in ways[1:] if any(column.has("end stop") for column in way)]:
        ends_s = Clock(table, ends[0], options, _plausible_step).read(columns[0]).seconds
        spans_s = (ends_s - times.seconds) % DAY_S
    order = _in_order(times.seconds, values[:, 0], clock.label)
    order = order[~_is_event(times.seconds[order], values[order])]
    starts_s, exact = times.seconds[order], spans_s is not None
    if spans_s is None:
        starts_s, spans_s = _spans_s(starts_s, stated_hz or options.fs_hz)
        if dialect.stamps_end or ways[0][-1].has("end stop"):
            starts_s = starts_s - spans_s[0]
    else:
        spans_s = np.minimum(spans_s[order], np.diff(starts_s, append=np.inf))
    if options.fs_hz and contradicts(1 / options.fs_hz, float(np.median(spans_s))):
        table.remarks.warn("--fs contradicts the log's own times and was not used.")
    start_s = dialect.start_s if times.start_s is None else float(starts_s[0])
    return _Rows(start_s, starts_s - starts_s[0], spans_s, values[order], exact)


def _spread_rate_hz(table: Delimited, dialect: Dialect, rows: int, options: ReadOptions) -> float:
    """With no times and no rate, the rows fill the time from a stated start to a stated end."""
    if options.fs_hz or not (dialect.start_s and dialect.end_s and dialect.end_s > dialect.start_s):
        return rate_without_times(table, options)
    table.remarks.warn(
        "The rows have no times and were spread evenly from the stated start to the end. "
        "If the log was paused, give its rate with --fs."
    )
    return rows / (dialect.end_s - dialect.start_s)


def _is_event(times_s: Floats, values: Floats) -> np.ndarray:
    """Rows with no level, such as markers, that come while the level before still holds."""
    blank = np.isnan(values).all(axis=1)
    levels_s = times_s[~blank]
    if len(levels_s) < 2 or not blank.any():
        return np.zeros(len(times_s), bool)
    since_s = times_s - levels_s[np.searchsorted(levels_s, times_s, side="right") - 1]
    return np.asarray(blank & (since_s >= 0) & (since_s < 0.7 * np.median(np.diff(levels_s))))


def _durations_s(table: Delimited, options: ReadOptions) -> Floats | None:
    """How long each row lasts, where a column says so."""
    column = next((c for c in table.columns if gives_lengths(table, c)), None)
    if column is None:
        return None
    unit = stated_unit(column) or options.time_unit
    if "second" in column.stamp or (column.stamp and unit):
        parse = DateParser(None)
        spans_s = np.concatenate([parse(cells) for (cells,) in table.cells([column.index])])
        spans_s /= 60 if "second" not in column.stamp and unit == "s" else 1
    elif unit:
        if "," in column.doubtful and column.decimal is None:
            raise decimal_in_doubt(column)
        spans_s = np.concatenate(list(table.numbers([column])))[:, 0] * UNIT_S[unit]
    else:
        table.remarks.warn(f"{column.label!r} states no unit and was not used: give --time-unit.")
        return None
    return np.asarray(np.nan_to_num(spans_s).clip(0, DAY_S))


def _spans_s(times_s: Floats, rate_hz: float | None) -> tuple[Floats, Floats]:
    """When each row starts and how long it lasts. Rows that share a stamp share its time."""
    ticks_s, counts = np.unique(times_s, return_counts=True)
    if len(ticks_s) < 2:
        if rate_hz is None:
            raise InputError("the log has one time only, so its interval is unknown: give --fs")
        steps_s = np.full(len(times_s), 1 / rate_hz)
        return times_s[0] + np.cumsum(steps_s) - steps_s, steps_s
    until_next_s = np.diff(ticks_s)
    per_row_s = until_next_s / counts[:-1]
    # The usual interval is judged nearby, so that a log may change it.
    usual_s = _nearby_median(per_row_s)
    if np.median(usual_s) > 1.1 * _LONGEST_INTERVAL_S:
        raise InputError("the rows are over an hour apart: a dose needs a level at least each hour")
    on_time = per_row_s <= _LATE * usual_s
    each_s = np.append(np.where(on_time, per_row_s, usual_s), usual_s[-1])
    if counts[0] < counts[1] and per_row_s[0] > each_s[1]:  # it began part-way through a stamp
        each_s[0] = each_s[1]
        ticks_s[0] += min(counts[1] * each_s[0], until_next_s[0]) - counts[0] * each_s[0]
    spans_s = np.repeat(each_s, counts)
    within = np.arange(len(times_s)) - np.repeat(np.cumsum(counts) - counts, counts)
    return np.repeat(ticks_s, counts) + within * spans_s, spans_s


def _nearby_median(values: Floats) -> Floats:
    """The median round each value; at the ends, the lower one of those that there are."""
    before = np.percentile(values[: 2 * _NEIGHBOURS], 50, method="lower")
    after = np.percentile(values[-2 * _NEIGHBOURS :], 50, method="lower")
    padded = np.pad(values, _NEIGHBOURS, constant_values=(before, after))
    medians: Floats = np.median(sliding_window_view(padded, 2 * _NEIGHBOURS + 1), axis=1)
    return medians


def _frames(rows: _Rows) -> Iterator[Frame]:
    """A frame for each run of rows that follow on at one interval."""
    lasting = rows.spans_s > _SHORTEST_S
    starts_s, spans_s, values = rows.offsets_s[lasting], rows.spans_s[lasting], rows.values[lasting]
    if not len(values):
        return
    ends_s = starts_s + spans_s
    apart = starts_s[1:] - ends_s[:-1] > 0.001
    changes = np.abs(np.diff(np.log(spans_s)))
    if rows.exact:
        changed = changes > 1e-6
    else:  # stamps jitter, so only a lasting change, or a large one, starts a frame
        changed = (np.abs(np.diff(np.log(_nearby_median(spans_s)))) > 0.1) | (
            changes > np.log(_LATE)
        )
    for first, stop in pairwise([0, *(np.flatnonzero(apart | changed) + 1), len(values)]):
        rate_hz = (stop - first) / round(float(ends_s[stop - 1] - starts_s[first]), 6)
        frame = Frame(
            Kind.NOISE_DBA, round(float(starts_s[first]), 6), float(rate_hz), values[first:stop, 0]
        )
        yield frame
        if values.shape[1] > 1:
            yield replace(frame, kind=Kind.PEAK_DBC, values=values[first:stop, 1])
