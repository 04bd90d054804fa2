"""Boards such as the MAX30102 that print one sample a line, over serial or Nordic UART."""

import math
import re
from itertools import pairwise
from typing import NamedTuple

from pydantic import Field, field_validator

from ppgmon_drivers.protocols.base import Gatt, Options, Protocol
from ppgmon_drivers.protocols.events import Event, Garbled, Line, Pulse, Waveform, Worn

LONGEST_LINE = 256
LINES_TO_LEARN = 8
# A pulse also rises for a while, but seldom this long and evenly. It is 2 s at the slowest rate.
LINES_TO_TELL_A_CLOCK = 49
CLOCK_UNEVENNESS = 0.1
LARGEST_SAMPLE = 1e12
PULSE_LABELS = ("ppg", "ir", "green", "signal", "s")
SEPARATORS = re.compile(r"[,;\]\s]+")
AFTER_LABEL = re.compile(r"\s*[=:[]\s*")
FIELD = re.compile(r"(?:([a-z_]\w*)=|([a-z]))?([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d{1,2})?)")


class LinesOptions(Options):
    columns: str | None = Field(
        default=None,
        max_length=200,
        description="What each number on a line is, such as counter,ppg,red; found if left out",
    )
    rate_hz: float | None = Field(
        default=None, ge=10, le=2000, description="The rate that the board is set to"
    )
    counter_modulus: int = Field(
        default=256, ge=16, le=2**32, description="Where the counter wraps, if that is below 256"
    )
    finger_level: float | None = Field(
        default=None, description="Samples below this mean that no finger is there"
    )
    raw_light: bool = Field(default=True, description="False if the board filters or shifts them")

    @field_validator("columns")
    @classmethod
    def _one_pulse(cls, columns: str | None) -> str | None:
        if columns is not None and len({"ppg", "ir"} & set(_names(columns))) == 0:
            raise ValueError("name the pulse's column ppg, as in counter,ppg,red")
        return columns


def _names(columns: str) -> list[str]:
    return [name.strip() for name in columns.lower().split(",")]


class Row(NamedTuple):
    labels: list[str]
    numbers: list[float]


class Layout(NamedTuple):
    width: int
    pulse: int
    counter: int | None


def parse_row(line: bytes) -> Row | None:
    """The numbers on a line, bare or labelled as in ``IR=5`` or ``IR[5]``. Else None."""
    text = AFTER_LABEL.sub("=", line.decode("ascii", "replace").lower())
    row = Row([], [])
    for field in filter(None, SEPARATORS.split(text)):
        if match := FIELD.fullmatch(field):
            row.labels.append(match[1] or match[2] or "")
            row.numbers.append(float(match[3]))
        elif not any(row.labels):
            # Words are let through only among labelled fields, as in "IR=5, Avg BPM=70".
            return None
    return row if row.numbers and max(map(abs, row.numbers)) < LARGEST_SAMPLE else None


def _named_layout(names: list[str]) -> Layout | None:
    pulse = next((names.index(label) for label in PULSE_LABELS if label in names), None)
    counter = names.index("counter") if "counter" in names else None
    return None if pulse is None else Layout(len(names), pulse, counter)


def _found_layout(rows: list[Row]) -> Layout | None:
    """A labelled pulse, or else the first number that moves like one. None if more must come."""
    columns = list(zip(*(row.numbers for row in rows), strict=True))
    steps = [[after - before for before, after in pairwise(column)] for column in columns]
    if len(columns) == 1:
        return Layout(1, 0, None)
    # One odd step is let through, for a wrap or a lost line.
    counter = 0 if steps[0].count(1) >= len(rows) - 2 else None
    if named := _named_layout(rows[0].labels):
        return named._replace(counter=counter)
    first = 0 if counter is None else 1
    # A heart rate or an interval, printed beside the pulse, changes once a beat at most.
    moving = [at for at in range(first, len(columns)) if sum(map(bool, steps[at])) > 2]
    if first < len(columns) - 1 and min(steps[first]) >= 0 and any(steps[first]):
        if len(rows) < LINES_TO_TELL_A_CLOCK:
            return None
        if _rises_evenly(columns[first]):
            moving = [at for at in moving if at != first]
            if not moving:
                return None
    return Layout(len(columns), moving[0] if moving else first, counter)


def _rises_evenly(column: tuple[float, ...]) -> bool:
    rises = [after - before for before, after in pairwise(column[:: len(column) // 3])]
    return max(rises) - min(rises) < CLOCK_UNEVENNESS * max(rises)


class Lines(Protocol[LinesOptions]):
    name = "lines"
    summary = "A MAX30102 or similar board that prints a sample a line"
    options_type = LinesOptions
    line = Line(115200)
    gatt = Gatt(
        notify=("6e400003-b5a3-f393-e0a9-e50e24dcca9e",),
        service="6e400001-b5a3-f393-e0a9-e50e24dcca9e",
    )
    usb_ids = ("2341:", "1a86:", "239a:", "2e8a:", "303a:")
    silence_remedy = "check the baud and columns options against what the board prints"

    def __init__(self, options: LinesOptions, *, over_ble: bool = False) -> None:
        super().__init__(options, over_ble=over_ble)
        self._waveform = Waveform(
            options.rate_hz,
            points_down=True,
            raw_light=options.raw_light,
            counter_modulus=options.counter_modulus,
        )
        self._layout = _named_layout(_names(options.columns)) if options.columns else None
        self._learning: list[Row] = []
        self._partial = b""
        self._first_line = True
        self._started = False

    def receive(self, channel: str, data: bytes) -> list[Event]:
        *lines, partial = (self._partial + data.replace(b"\r", b"\n")).split(b"\n")
        self._partial = partial[: LONGEST_LINE + 1]
        events: list[Event] = []
        for line in lines:
            # The port may have opened in the middle of the first line.
            if line and not self._first_line:
                events += self._line(parse_row(line) if len(line) <= LONGEST_LINE else None)
            self._first_line = False
        return events

    def _line(self, row: Row | None) -> list[Event]:
        if self._layout is None:
            return self._learn(row) if row else []
        if row is None or len(row.numbers) != self._layout.width:
            return [Garbled()] if self._started else []
        self._started = True
        value, floor = row.numbers[self._layout.pulse], self.options.finger_level
        counter = None if self._layout.counter is None else int(row.numbers[self._layout.counter])
        if floor is None:
            return [Pulse(self._waveform, [value], counter)]
        worn = value >= floor
        return [Pulse(self._waveform, [value if worn else math.nan], counter), Worn(worn)]

    def _learn(self, row: Row) -> list[Event]:
        alike = [other for other in self._learning if other.labels == row.labels]
        self._learning = rows = [*alike, row][-LINES_TO_TELL_A_CLOCK:]
        self._layout = _found_layout(rows) if len(rows) >= LINES_TO_LEARN else None
        if self._layout is None:
            return []
        self._learning = []
        return [event for learnt in rows for event in self._line(learnt)]
