"""What a file states outside its table, and what particular tools leave unsaid."""

import json
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ppgmon.errors import InputError
from ppgmon_drivers.files.dates import DateParser, parse_moment
from ppgmon_drivers.files.delimited import Delimited
from ppgmon_drivers.files.layout import is_aside, split
from ppgmon_drivers.files.numbers import parse_number
from ppgmon_drivers.files.options import UNIT_S, ReadOptions

EPOCH_S = (1e9, 4e9)  # 2001 to 2096; device clocks that count from 2000 stay below it
_E4_LINES = 20
_HEADER_LINES = 300
_FASTEST_LEVELS_HZ = 100  # a higher rate above a sound log is that of its audio
_TIME_UNIT = r"(?P<unit>ms|s|min)(?:ec(?:ond)?|ute)?s?\b"
_RATE = re.compile(
    r"(?:^[\W_]*(?:rate|frequency)|sampl\w*[ _]?(?:rate|freq\w*)|sampled at|\bfs|\bsrate|\bodr)"
    r"[ _]?(?:\W?hz\W?)?[\s\"',;:=]+(?P<number>\d[\d.,]*\d|\d)\s*"
    rf"(?:(?P<kilo>khz)|sps|{_TIME_UNIT}(?!/))?(?![\w.:]|,\d)",
    re.I,
)
_INTERVAL = re.compile(
    r"(?:interval|sampl\w* period|log\w* period)(?: ?[\[(](?P<above>\w+)[\])])?[\s\"',;:=]+"
    rf"(?:(?P<clock>\d\d:\d\d:\d\d)|(?P<number>\d+(?:[.,]\d+)?) ?(?:{_TIME_UNIT})?)",
    re.I,
)
_PER_SAMPLE = re.compile(rf"^\W*(?P<number>\d+(?:[.,]\d+)?) ?{_TIME_UNIT}/sample", re.I)
_MOMENT = r"^\W*(?:recording )?(?:{})(?:[ _]?(?:date|time|at))*[\s\"',;:=]+(.+?)[\s\"',;]*$"
_START = re.compile(_MOMENT.format(r"start(?:ed)?|on:|ExcelDateTime=\W+[\d.,]+e?\+?\d+"), re.I)
_END = re.compile(_MOMENT.format("end(?:ed)?|stop(?:ped)?"), re.I)


@dataclass(frozen=True, slots=True)
class Dialect:
    """What is known of a table before its rows are read."""

    name: str
    rate_hz: float | None = None
    start_s: float | None = None
    pulse_column: int | None = None
    inverted: bool | None = None
    raw_light: bool = False
    acc_zero: float = 0.0
    """The accelerometer's reading at 0 g."""
    stamps_end: bool = False
    """A row's time is the end of the span that it describes."""
    end_s: float | None = None


def recognise(table: Delimited, options: ReadOptions) -> Dialect:
    """Name the tool that wrote the table. A tool's own header may rename the table's columns."""
    for special in (_empatica, _opensignals, _labchart, _acqknowledge, _polar_hrm):
        if dialect := special(table, options):
            return dialect
    preamble = table.layout.preamble
    dialect = _stated(table.format, preamble, options)
    _add_profiles(table)
    names = [name.lower() for name in table.layout.names]
    if "phone timestamp" in names:
        dialect = replace(dialect, name="Polar Sensor Logger")
        if optical := [name for name in names if re.fullmatch(r"channel ?\d", name)]:
            first = names.index(min(optical))  # all see the same pulse
            return replace(dialect, pulse_column=first, inverted=True, raw_light=True)
    elif any(re.search(r"timestamp\w*_(un)?cal$", name) for name in names):
        return replace(dialect, name="Shimmer")
    elif any(line.startswith("XL2 ") for line in preamble):
        return replace(dialect, name="NTi XL2", stamps_end=True)
    elif any(line.startswith("# format: ppgmon-record") for line in preamble):
        said = {line.strip(' ,;\t"') for line in preamble}
        raw_light = "# raw_light: true" in said
        return replace(
            dialect,
            name="ppgmon record",
            inverted=False,
            raw_light=raw_light,
            stamps_end="interval_ms" in names,
        )
    return dialect


def _stated(name: str, above: Sequence[str], options: ReadOptions) -> Dialect:
    start_s, end_s = (_stated_moment(above, key, options) for key in (_START, _END))
    return Dialect(name, stated_rate(above), start_s, end_s=end_s)


def stated_rate(above: Sequence[str], *, of_levels: bool = False) -> float | None:
    """The rate that the lines agree on, or else the one that they give for the pulse."""
    rates = {line: rate for line in above if (rate := _rate_in(line)) > 0}
    if of_levels:
        # Many meters call their interval a sample rate, so a bare 2 may be 2 Hz or 2 s.
        rates = {
            line: rate
            for line, rate in rates.items()
            if rate == 1
            or (rate <= _FASTEST_LEVELS_HZ and (not _RATE.search(line) or _has_unit(line)))
        }
    own = {rate for line, rate in rates.items() if re.search("ppg|pleth|bvp", line, re.I)}
    found = own or set(rates.values())
    return found.pop() if len(found) == 1 else None


def _has_unit(line: str) -> bool:
    return re.search(rf"hz|\d ?(?:sps|{_TIME_UNIT})", line, re.I) is not None


def _rate_in(line: str) -> float:
    """The rate in Hz that a line states, as such or as an interval; NaN if none."""
    line = re.sub(r"(?i)(?<=\d)hz", " Hz", line)
    found = _PER_SAMPLE.search(line) or _RATE.search(line) or _INTERVAL.search(line)
    if found is None:
        return math.nan
    said = found.groupdict()
    unit = (said["unit"] or said.get("above") or "").lower()
    if said.get("clock"):
        interval_s = float(DateParser(None)([said["clock"]])[0])
    elif said.get("kilo"):
        return parse_number(said["number"]) * 1000
    elif found.re is _RATE and not unit:
        return parse_number(said["number"], ".")
    else:
        interval_s = parse_number(said["number"]) * UNIT_S.get(unit, math.nan)
    return 1 / interval_s if interval_s else math.nan


def _stated_moment(
    above: Sequence[str], key: re.Pattern[str], options: ReadOptions
) -> float | None:
    for found in filter(None, map(key.match, above)):
        for per_s in (1, 1000):
            if EPOCH_S[0] < (epoch_s := parse_number(found[1]) / per_s) < EPOCH_S[1]:
                return epoch_s
        try:
            return parse_moment(found[1], options.date_order, options.zone)
        except InputError:
            return None  # in doubt, the file counts as undated unless its rows have dates
    return None


def _add_profiles(table: Delimited) -> None:
    """Svantek gives a column's weighting in the row above its name, as ``P1 (A, Lin)``."""
    for line in table.layout.preamble:
        for column, cell in zip(table.columns, split(line, table.layout.separator), strict=False):
            if found := re.match(r"\s*P\d \(([ACZ]),", cell):
                table.columns[column.index] = replace(column, unit=f"dB{found[1]}")


def _top_lines(table: Delimited) -> list[str]:
    return table.head.split("\n", _HEADER_LINES)[:_HEADER_LINES]


def _cells(table: Delimited, line: str) -> list[str]:
    cells = map(str.strip, split(line, table.layout.separator))
    return [cell for cell in cells if cell and not is_aside(cell)]


def _labchart(table: Delimited, options: ReadOptions) -> Dialect | None:
    """Lines of ``Key=`` and a cell for each channel. The rows may start with a time."""
    lines = _top_lines(table)
    at = next((i for i, line in enumerate(lines) if re.match('"?ChannelTitle=', line)), None)
    if at is None:
        return None
    first = next((i for i in range(at, len(lines)) if not re.match(r'"?\w+=|\W*$', lines[i])), at)
    separator = lines[at].partition("=")[2].lstrip('"')[:1]  # one channel's rows have none
    names = tuple(map(str.strip, split(lines[at].rstrip("\t;, "), separator)[1:]))
    if len(_cells(table, lines[first])) > len(names):
        names = ("time", *names)
    _rename(table, names, ("",) * len(names), first + 1)
    return _stated("LabChart", lines[:first], options)


def _acqknowledge(table: Delimited, options: ReadOptions) -> Dialect | None:
    """After the step and the number of channels, each has a line for its name and its unit.

    Then come a row of ``CH1``, ``CH2`` and so on, with the unit of any time, and one of lengths.
    """
    lines = _top_lines(table)
    at = next((i for i, line in enumerate(lines[:-1]) if _PER_SAMPLE.search(line)), None)
    if at is None or not (count := re.match(r"(\d{1,3}) channels?", lines[at + 1])):
        return None
    below = at + 2 + 2 * int(count[1])
    if below + 2 > len(lines):
        return None
    described = [line.strip('\t;," ') for line in lines[at + 2 : below]]
    names, units, first = described[0::2], described[1::2], below
    heads = _cells(table, lines[below])
    if len(heads) > len(names):
        names, units = ["time", *names], [heads[0], *units]
    if "CH" in lines[below]:
        lengths = _cells(table, lines[below + 1])
        first += 1 + all(re.fullmatch(r"[1-9]\d+( samples)?", cell) for cell in lengths)
    _rename(table, tuple(names), tuple(units), first + 1)
    return _stated("AcqKnowledge", lines[: at + 1], options)


def _polar_hrm(table: Delimited, options: ReadOptions) -> Dialect | None:
    """The last section lists beat intervals if the interval above is given as 238."""
    above, found, _ = table.head.partition("\n[HRData]")
    if not (found and re.search(r"^Interval=238\b", above, re.M)):
        return None
    _rename(table, ("RR",), ("ms",), above.count("\n") + 3)
    return Dialect("Polar HRM")


def _empatica(table: Delimited, options: ReadOptions) -> Dialect | None:
    """Line 1 is the start in UTC, once a column. Line 2 is the rate, except in the beat list."""
    rows = {
        number: [cell.strip() for cell in split(line, table.layout.separator) if cell.strip()]
        for number, line in enumerate(table.head.split("\n", _E4_LINES)[:_E4_LINES], 1)
        if re.match(r'[\s"]*\d', line)
    }
    if len(rows) < 2:
        return None
    (start_line, first), (rate_line, second), *_ = rows.items()
    start_s = parse_number(first[0])
    if re.fullmatch(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d(\.0+)?", first[0]):
        start_s = parse_moment(first[0], None, ReadOptions().zone) or math.nan
    if not EPOCH_S[0] < start_s < EPOCH_S[1]:
        return None
    rate_hz = parse_number(second[0])
    if first[1:] == ["IBI"]:
        _rename(table, ("time", "IBI"), ("s", "s"), start_line + 1)
        return Dialect("Empatica E4", None, start_s, stamps_end=True)
    if len(set(first)) > 1 or len(set(second)) > 1 or not 0 < rate_hz <= 1000:
        return None
    if len(first) == 3:
        _rename(table, ("acc x", "acc y", "acc z"), ("g/64",) * 3, rate_line + 1)
    else:
        _rename(table, ("BVP",), ("",), rate_line + 1)
    return Dialect("Empatica E4", rate_hz, start_s, inverted=False)


def _opensignals(table: Delimited, options: ReadOptions) -> Dialect | None:
    """A JSON comment describes each device: its columns, and the sensor on each analogue one."""
    pairs = pairwise(line for line in table.layout.preamble if line.strip())
    header = next((below for line, below in pairs if "OpenSignals Text" in line), None)
    if header is None:
        return None
    try:
        devices = json.loads(header.lstrip("# ")).values()
        devices = sorted(devices, key=lambda device: device.get("position", 0))
        names: list[str] = []
        sensors: list[str] = []
        for device in devices:
            fitted = device["sensor"]
            names += map(str, device["column"])
            sensors += [""] * (len(device["column"]) - len(fitted)) + list(map(str, fitted))
        first = devices[0]
        rate_hz = float(first["sampling rate"])
        middle = 2.0 ** (int(np.max(first.get("resolution", 16))) - 1)
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError) as error:
        raise InputError(f"the OpenSignals header is damaged ({error})") from None
    _rename(table, tuple(names), ("",) * len(names), table.layout.first_line)
    table.columns = [
        replace(column, words=column.words | set(re.findall("[a-z]+", sensor.lower())))
        for column, sensor in zip(table.columns, sensors, strict=True)
    ]
    clock = ":".join(part.zfill(2) for part in str(first.get("time")).split(":"))
    start_s = parse_moment(f"{first.get('date')} {clock}", None, options.zone)
    return Dialect("OpenSignals", rate_hz, start_s, acc_zero=middle)


def _rename(
    table: Delimited, names: tuple[str, ...], units: tuple[str, ...], first_line: int
) -> None:
    table.use(replace(table.layout, names=names, units=units, first_line=first_line, preamble=()))
