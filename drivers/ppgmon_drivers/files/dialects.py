"""What a file states outside its table, and what particular tools leave unsaid."""

import json
import math
import re
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ppgmon.errors import InputError
from ppgmon_drivers.files.dates import parse_moment
from ppgmon_drivers.files.delimited import Delimited
from ppgmon_drivers.files.layout import split
from ppgmon_drivers.files.numbers import parse_number
from ppgmon_drivers.files.options import UNIT_S, ReadOptions

EPOCH_S = (1e9, 4e9)  # 2001 to 2096; device clocks that count from 2000 stay below it
_E4_LINES = 20
_RATE = re.compile(
    r"(?:^[\W_]*(?:rate|frequency)|sampl\w*[ _]?(?:rate|freq\w*)|sampled at|\bfs|\bsrate)"
    r"[ _]?(?:\W?hz\W?)?[\s\"',;:=]+(\d[\d.,]*\d|\d)\s*(khz)?(?![\w.:]|,\d)",
    re.I,
)
_INTERVAL = re.compile(
    r"(?:interval|sampl\w* period|log\w* period)(?: ?[\[(](\w+)[\])])?[\s\"',;:=]+"
    r"(?:(\d\d):(\d\d):(\d\d)|(\d+(?:[.,]\d+)?) ?(ms|s|min)?)",
    re.I,
)
_START = re.compile(
    r"^\W*(?:recording )?start(?:ed)?(?:[ _]?(?:date|time|at))*[\s\"',;:=]+(.+?)[\s\"',;]*$", re.I
)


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


def recognise(table: Delimited, options: ReadOptions) -> Dialect:
    """Name the tool that wrote the table. A tool's own header may rename the table's columns."""
    for special in (_empatica, _opensignals):
        if dialect := special(table, options):
            return dialect
    preamble = table.layout.preamble
    dialect = Dialect(table.format, _stated_rate(preamble), _stated_start(preamble, options))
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


def _stated_rate(preamble: tuple[str, ...]) -> float | None:
    for line in preamble:
        if found := _RATE.search(re.sub(r"(?i)(?<=\d)hz", " Hz", line)):
            rate = parse_number(found[1], "," if "." not in found[1] and found[2] else ".")
            if rate > 0:
                return rate * (1000 if found[2] else 1)
        elif found := _INTERVAL.search(line):
            unit = (found[6] or found[1] or "").lower()
            if found[2]:
                interval_s = 3600.0 * int(found[2]) + 60 * int(found[3]) + int(found[4])
            else:
                interval_s = parse_number(found[5]) * UNIT_S.get(unit, math.nan)
            if interval_s > 0:
                return 1 / interval_s
    return None


def _stated_start(preamble: tuple[str, ...], options: ReadOptions) -> float | None:
    for line in preamble:
        if found := _START.match(line):
            if EPOCH_S[0] < (epoch_s := parse_number(found[1])) < EPOCH_S[1]:
                return epoch_s
            try:
                return parse_moment(found[1], options.date_order, options.zone)
            except InputError:
                return None  # in doubt, the file counts as undated unless its rows have dates
    return None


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
