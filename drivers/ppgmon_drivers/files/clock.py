"""Which columns tell the time, in what unit, and their readings in seconds."""

import math
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC

import numpy as np

from ppgmon.errors import InputError
from ppgmon.records import Floats
from ppgmon_drivers.files.columns import COUNTER_WORDS, TIME_WORDS, Column
from ppgmon_drivers.files.dates import DAY_S, DateParser, is_spreadsheet_day, parse_moment, to_utc
from ppgmon_drivers.files.delimited import CellCheck, Delimited
from ppgmon_drivers.files.dialects import EPOCH_S
from ppgmon_drivers.files.numbers import NumberParser, is_blank, parse_number
from ppgmon_drivers.files.options import UNIT_S, Progress, ReadOptions
from ppgmon_drivers.files.timeline import steps_outside, typical_step

MAX_ROWS = 50_000_000
_LONGEST_SPAN_S = 1e10
_UNIT_WORDS = {
    "ns": "ns nsec nanos nanosecond nanoseconds",
    "us": "us μs usec micros microsec microsecond microseconds",
    "ms": "ms msec msecs millis millisec millisecond milliseconds",
    "s": "s sec secs second seconds",
    "min": "min mins minute minutes",
    "h": "h hour hours",
}
_DATE_LINE = re.compile(r"\W*(?:start )?date[\s:=,;\"]+([\w./ -]+?)[\s,;\"]*", re.I)
_SPREADSHEET_1970_S = 25_569 * DAY_S
_TALLY_WORDS = COUNTER_WORDS + " sample samples packet tick ticks"  # they climb, in no unit of time
_FINEST_STEP_S = 5e-5  # no file that is read has rows closer than this
_WRAPS_AT = (2**16, 2**32)  # as a microcontroller's millis() and micros() do


@dataclass(frozen=True, slots=True)
class Times:
    """The time of every row."""

    seconds: Floats
    start_s: float | None
    """Unix time of the first row, if the file has dates."""


def stated_unit(column: Column) -> str | None:
    said = column.words | set(re.findall(r"[^\W\d_]+", column.unit.lower().replace("µ", "μ")))
    return next((u for u, names in _UNIT_WORDS.items() if said & set(names.split())), None)


def is_counter(column: Column) -> bool:
    """Whether the column numbers the rows, perhaps skipping some or starting again."""
    steps = np.diff(column.finite)
    return len(steps) > 1 and np.mean(steps == 1) > 0.8 and not _named_time(column)


def _named_time(column: Column) -> bool:
    return column.has(TIME_WORDS) or column.name.lower() in (*UNIT_S, "minute", "minutes")


def _runs_one_way(column: Column) -> bool:
    steps = np.diff(column.finite)
    rises, falls = np.sum(steps > 0), np.sum(steps < 0)
    if _named_time(column):
        return bool(max(rises, falls) > 3 * min(rises, falls))
    # Without a name, only an even climb will do: a running average or a trial number rises too.
    forward = steps[steps > 0]
    often = rises > len(steps) / 3 or (rises > 0 and column.finite[0] > EPOCH_S[0])
    even = often and rises > 2 and np.percentile(forward, 25) > np.percentile(forward, 75) / 20
    return bool(even and falls <= rises / 100 and not column.has(_TALLY_WORDS))


def time_columns(
    table: Delimited, options: ReadOptions, values: Sequence[Column] = ()
) -> list[list[Column]]:
    """Each way the table tells the time, text first. A date and a clock column make one way."""
    free = [c for c in table.columns if c not in values and not gives_lengths(table, c)]
    dated = [column for column in free if "date" in column.stamp]
    clocks = [column for column in free if "minute" in column.stamp and column not in dated]
    clocks.sort(key=lambda column: column.has("timer duration elapsed"))
    ways = []
    for column in dated:
        if "minute" in column.stamp and _has_clock(table.sample[column.index]):
            ways.append([column])
        elif clocks:
            ways.append([column, clocks.pop(0)])
        elif "minute" in column.stamp:
            ways.append([column])
    ways += [[column] for column in clocks if len(set(table.sample[column.index])) > 1]
    numeric = [c for c in free if not c.stamp and _runs_one_way(c) and not is_counter(c)]
    ways += [[column] for column in numeric if _named_time(column)]
    ways = ways or [[column] for column in numeric[:1]]
    if options.time_column is None:
        return ways
    named = table.named(options.time_column)
    return [next((way for way in ways if named in way), [named])]


def rate_without_times(table: Delimited, options: ReadOptions) -> float:
    """The user's rate, for a table that gives none."""
    if options.fs_hz is not None:
        return options.fs_hz
    for column in filter(_named_time, table.columns):
        if cell := table.sample[column.index][0].strip()[:40]:
            raise InputError(
                f"{column.label!r} holds {cell!r}, and gives no time that advances: write the "
                "times in full, as 2026-06-01 08:00:00.000, or give the rate with --fs HZ"
            )
    raise InputError("the file states no rate and has no time column: give it with --fs HZ")


def gives_lengths(table: Delimited, column: Column) -> bool:
    """Whether a column called duration gives each row's length, and not the time elapsed."""
    if not column.has("duration dauer"):
        return False
    lengths = DateParser(None)(table.sample[column.index]) if column.stamp else column.finite
    return len(lengths) < 5 or not np.all(np.diff(lengths) > 0)


def _has_clock(cells: list[str]) -> bool:
    """A spreadsheet writes a bare date as its midnight."""
    return not all(re.search(r"[T ]0?0:00(:00)?$", cell) for cell in cells if cell)


def finest(table: Delimited, ways: list[list[Column]]) -> list[Column]:
    """The way with the fewest repeats; of equals a number, which is usually the sensor's clock."""

    def fineness(way: list[Column]) -> tuple[float, bool]:
        cells = table.sample[way[-1].index]
        return round(math.log2(len(set(cells)) / len(cells)) * 4), not way[-1].stamp

    return max(ways, key=fineness)


class Clock:
    """Reads one way of telling the time. ``plausible`` judges a step between rows, in seconds."""

    def __init__(
        self,
        table: Delimited,
        way: list[Column],
        options: ReadOptions,
        plausible: Callable[[float], bool],
    ) -> None:
        self._table = table
        self._way = way
        self._options = options
        self._plausible = plausible
        self._dates = DateParser(options.date_order)
        self._numbers = NumberParser(way[0].decimal)
        self.label = " and ".join(repr(column.label) for column in way)

    def read(
        self, values: Column, *, skip_blank: bool = False, progress: Progress | None = None
    ) -> Times:
        """Go through the whole table once, checking the ``values`` on the way."""
        raw = self._raw(values, skip_blank, progress)
        if self._dates.settle():
            raw = self._raw(values, skip_blank, progress)
        times = self._in_seconds(raw)
        if len(raw) and np.ptp(times.seconds) > _LONGEST_SPAN_S:
            raise InputError(f"{self.label} spans centuries: check --time-column and --time-unit")
        return times

    def start_s(self) -> float | None:
        """The first row's Unix time, judged from the top of the table alone."""
        raw = self._top()
        if not len(raw) or not (self._way[0].stamp or _epoch_unit(raw[0])):
            return None
        return self._in_seconds(raw).start_s

    def step_s(self) -> float:
        """The usual time between the rows at the top of the table; NaN if they do not show it."""
        with suppress(InputError):  # reading the whole column settles it, or says what is wrong
            if len(raw := self._top()) > 2:
                return typical_step(self._in_seconds(raw).seconds)
        return math.nan

    def _top(self) -> Floats:
        sample = [self._table.sample[column.index] for column in self._way]
        raw = self._parse(sample)
        if self._dates.settle():
            raw = self._parse(sample)
        return raw[np.isfinite(raw)]

    def _parse(self, block: list[list[str]]) -> Floats:
        if not self._way[0].stamp:
            return self._numbers(block[0])
        seconds = self._dates(block[0])
        if "date" in self._way[0].stamp:
            for row in np.flatnonzero(np.isnan(seconds)).tolist():
                if block[0][row] and is_spreadsheet_day(day := parse_number(block[0][row])):
                    seconds[row] = round(day * DAY_S - _SPREADSHEET_1970_S, 3)
        return seconds + self._dates(block[1]) if len(self._way) > 1 else seconds

    def _raw(self, values: Column, skip_blank: bool, progress: Progress | None) -> Floats:
        check = CellCheck(values)
        stored = bytearray()  # grows in place, where joining arrays would need twice the memory
        last, unreadable, example = np.nan, 0, ""
        indices = [column.index for column in (*self._way, values)]
        for block in self._table.cells(indices, progress):
            raw, numbers = self._parse(block), check(block[-1])
            blank = np.flatnonzero(np.isnan(raw)).tolist()
            _bridge_single_blanks(raw, blank)
            for row in blank:
                if not is_blank(cell := block[-2][row]):
                    unreadable, example = unreadable + 1, example or cell
                if np.isnan(raw[row]):  # some loggers stamp only the first row of a packet
                    raw[row] = raw[row - 1] if row else last
            last = raw[-1] if len(raw) else last
            stored += (raw[np.isfinite(numbers)] if skip_blank else raw).tobytes()
            if len(stored) > 8 * MAX_ROWS:
                raise InputError(f"the table is over the limit of {MAX_ROWS:,} rows: split it")
        check.finish(self._table.remarks)
        raw = np.frombuffer(stored)
        if np.isnan(last) or unreadable > len(raw) / 5:
            raise InputError(
                f"{self.label} holds {example[:40]!r}, which is not a time: "
                "choose another with --time-column"
            )
        if unreadable:
            self._table.remarks.warn(
                f"{unreadable:,} of the times could not be read; the first is {example[:40]!r}."
            )
        first = int(np.argmax(~np.isnan(raw)))
        raw[:first] = raw[first]
        return raw

    def _in_seconds(self, raw: Floats) -> Times:
        if not self._way[0].stamp:
            return self._from_numbers(raw)
        if "date" in self._way[0].stamp:
            if not self._dates.zoned:
                self._localise(raw)
            return Times(raw, float(raw[0]))
        stamp = self._way[0].stamp
        period_s = DAY_S if "hour" in stamp else 3600
        if "second" not in stamp and self._counts_seconds(raw):
            raw /= 60
            period_s = 3600
        for row in steps_outside(raw, -period_s / 2, np.inf):
            raw[row:] += period_s
        if period_s == DAY_S and (midnight_s := self._day_above()) is not None:
            raw += midnight_s
            self._localise(raw)
            return Times(raw, float(raw[0]))
        return Times(raw, None)

    def _day_above(self) -> float | None:
        """The date of a time of day, from a line such as ``Date: 2025-03-22`` above the table."""
        first = self._table.sample[self._way[0].index][0].lstrip()
        if self._way[0].has("elapsed timer") or first.startswith(("0:00", "00:00")):
            return None
        for line in self._table.layout.preamble:
            if found := _DATE_LINE.fullmatch(line):
                with suppress(InputError):  # a doubtful date leaves the file undated
                    return parse_moment(f"{found[1]} 00:00", self._options.date_order, UTC)
        return None

    def _localise(self, raw: Floats) -> None:
        zone = self._options.zone
        if any(column.has("utc gmt") for column in self._way):
            return
        self._table.remarks.note(f"The file's dates state no time zone and were read as {zone}.")
        if zone is not UTC:
            to_utc(raw, zone)

    def _counts_seconds(self, raw: Floats) -> bool:
        """Whether 12:30 is minutes and seconds, and not hours and minutes."""
        column = self._way[0]
        said = f"{column.name} {column.unit}".lower()
        if self._options.time_unit:
            return self._options.time_unit == "s"
        if "m:ss" in said or "h:mm" in said or "half" in column.stamp:
            return "m:ss" in said
        step_s = typical_step(raw) if len(raw) > 2 else 60
        if raw.max() > DAY_S or (step_s < 60 and not self._plausible(step_s)):
            return True
        if raw[0] > 60:
            return False
        raise InputError(
            f"{self.label} may be hours:minutes or minutes:seconds: give --time-unit min or s"
        )

    def _from_numbers(self, raw: Floats) -> Times:
        column = self._way[0]
        typical = float(np.median(raw[:101]))
        unit = self._options.time_unit or stated_unit(column)
        if unit is None:
            unit = self._only_plausible_unit(raw, _epoch_unit(typical))
            self._table.remarks.note(f"{self.label} states no unit and was read as {unit}.")
        _unwrap(raw)
        raw *= UNIT_S[unit]
        if column.doubtful and column.decimal != column.doubtful[-4] and len(raw) > 2:
            raw *= self._thousands_factor(typical_step(raw))
        if unit == "d" and _epoch_unit(typical) == "d":
            raw -= _SPREADSHEET_1970_S
            np.round(raw, 3, out=raw)
            self._localise(raw)
        return Times(raw, float(raw[0]) if EPOCH_S[0] < raw[0] < EPOCH_S[1] else None)

    def _thousands_factor(self, step_s: float) -> float:
        """For times such as 1,250 that may have been read a thousand times too small or large."""
        column = self._way[0]
        factor = 0.001 if column.decimal else 1000
        if self._options.decimal or self._plausible(step_s) or not self._plausible(step_s * factor):
            return 1
        if step_s < _FINEST_STEP_S:
            return factor
        raise decimal_in_doubt(column)

    def _only_plausible_unit(self, raw: Floats, epoch_unit: str | None) -> str:
        step = typical_step(raw)
        units = [u for u in ("s", "ms", "us", "ns", "d") if self._plausible(step * UNIT_S[u])]
        if epoch_unit in units or (epoch_unit not in (None, "d") and not units):
            return str(epoch_unit)
        if len(units) == 1:
            return units[0]
        raise InputError(
            f"{self.label} states no unit, and its step of {step:g} suits "
            f"{' and '.join(units) or 'none'}: give --time-unit, or the rate with --fs"
        )


def decimal_in_doubt(column: Column) -> InputError:
    return InputError(
        f"{column.doubtful} in {column.label!r} may be a decimal or a number of thousands: "
        "give --decimal point or --decimal comma"
    )


def _unwrap(counts: Floats) -> None:
    """Carry on a count that overflowed."""
    for size in _WRAPS_AT:
        if 0.98 * size < counts.max() < size:
            for row in steps_outside(counts, -0.98 * size, np.inf):
                counts[row:] += size
            return


def _bridge_single_blanks(raw: Floats, blank: list[int]) -> None:
    """A lone missing time follows from the two nearest."""
    for row in blank if len(raw) > 2 else ():
        if row == 0:
            raw[row] = 2 * raw[1] - raw[2]
        elif row == len(raw) - 1:
            raw[row] = 2 * raw[-2] - raw[-3]
        else:
            raw[row] = (raw[row - 1] + raw[row + 1]) / 2


def _epoch_unit(value: float) -> str | None:
    """The unit in which the value is a date of our era."""
    if is_spreadsheet_day(value):
        return "d"
    units = ("s", "ms", "us", "ns")
    return next((u for u in units if EPOCH_S[0] < value * UNIT_S[u] < EPOCH_S[1]), None)
