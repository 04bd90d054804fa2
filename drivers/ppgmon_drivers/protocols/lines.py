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
LARGEST_SAMPLE = 1e12
PULSE_LABELS = ("ppg", "ir", "green", "signal", "s")
SEPARATORS = re.compile(r"[,;\s]+")
AROUND_LABEL = re.compile(r"\s*([=:])\s*")
FIELD = re.compile(r"(?:([a-z_]\w*)[=:]|([a-z]))?([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d{1,2})?)")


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
        default=256, ge=16, le=2**32, description="Where the counter wraps; 256 suits any 2^n"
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
    """The numbers on a line, bare or labelled as in ``IR=5``. None if it is anything else."""
    text = AROUND_LABEL.sub(r"\1", line.decode("ascii", "replace").lower())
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
        """Takes a labelled pulse, or else the first number that is not a sample counter."""
        alike = [other for other in self._learning if other.labels == row.labels]
        self._learning = rows = [*alike, row]
        if len(rows) < LINES_TO_LEARN:
            return []
        steps = [after.numbers[0] - before.numbers[0] for before, after in pairwise(rows)]
        # One odd step is let through, for a wrap or a lost line.
        counts = len(row.numbers) > 1 and steps.count(1) >= len(steps) - 1
        unnamed = Layout(len(row.numbers), int(counts), 0 if counts else None)
        named = _named_layout(row.labels)
        self._layout = unnamed._replace(pulse=named.pulse) if named else unnamed
        self._learning = []
        return [event for learnt in rows for event in self._line(learnt)]
