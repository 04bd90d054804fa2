"""Nonin oximeters in serial formats 2 and 7: 75 frames a second, 25 frames to a packet."""

import math
from typing import Literal, NamedTuple

from pydantic import Field

from ppgmon_drivers.protocols.base import Options, Protocol
from ppgmon_drivers.protocols.events import Event, Line, Notice, Pulse, Waveform, Worn, Write, spo2
from ppgmon_drivers.protocols.framing import Framing, Packet, Splitter

FRAMES_A_PACKET = 25
SPO2_SLOT = 2
# Each model is told its format in its own words. A 9560 listens for 5 s after it connects.
SELECT_FORMAT_7 = (bytes.fromhex("027002020703"), bytes.fromhex("0270040207219e03"))
SELECT_AFTER_S = 1.0


def _summed(frame: bytes) -> bool:
    return sum(frame[:4]) % 256 == frame[4]


FORMAT_2 = Framing(5, lambda frame: frame[0] == 1 and frame[1] >= 0x80 and _summed(frame), lock=4)
FORMAT_7 = Framing(5, lambda frame: frame[0] >= 0x80 and _summed(frame), lock=4)
WAVEFORMS = {
    FORMAT_2: Waveform(75, counter_modulus=FRAMES_A_PACKET, variant="8bit"),
    FORMAT_7: Waveform(75, counter_modulus=FRAMES_A_PACKET),
}


class Status(NamedTuple):
    sensor_disconnected: bool
    artifact: bool
    out_of_track: bool
    sensor_alarm: bool
    perfusion: Literal["green", "red", "yellow"] | None
    first_frame: bool


def parse_status(byte: int) -> Status:
    return Status(
        sensor_disconnected=bool(byte & 0x40),
        artifact=bool(byte & 0x20),
        out_of_track=bool(byte & 0x10),
        sensor_alarm=bool(byte & 0x08),
        perfusion=(None, "green", "red", "yellow")[byte >> 1 & 0b11],
        first_frame=bool(byte & 0x01),
    )


class NoninOptions(Options):
    select_format: bool = Field(
        default=True, description="Ask for format 7 when neither format arrives; it is remembered"
    )


class Nonin(Protocol[NoninOptions]):
    name = "nonin"
    summary = "Nonin oximeter, serial format 2 or 7"
    options_type = NoninOptions
    line = Line(9600)
    usb_ids = ("0403:6001",)
    silence_remedy = "put a finger in the sensor, and set the oximeter to format 2 or 7"

    def __init__(self, options: NoninOptions, *, over_ble: bool = False) -> None:
        super().__init__(options, over_ble=over_ble)
        self._splitter = Splitter(FORMAT_2, FORMAT_7)
        self._may_select = options.select_format
        self._slot: int | None = None
        self._intact = False

    def tick(self, elapsed_s: float) -> list[Event]:
        if not self._may_select or self._slot is not None or elapsed_s < SELECT_AFTER_S:
            return []
        self._may_select = False
        return [Write(command) for command in SELECT_FORMAT_7]

    def receive(self, channel: str, data: bytes) -> list[Event]:
        events: list[Event] = []
        for packet in self._splitter.split(data):
            events += self._frame(packet) if isinstance(packet, Packet) else [packet]
        return events

    def _frame(self, packet: Packet) -> list[Event]:
        frame = packet.data
        if packet.framing is FORMAT_2:
            status, wave = parse_status(frame[1]), frame[2]
        else:
            status, wave = parse_status(frame[0]), int.from_bytes(frame[1:3], "big")
        if status.first_frame:
            self._slot, self._intact = 0, True
        elif self._slot is None:
            return []
        else:
            slot = (self._slot + 1 + packet.damaged) % FRAMES_A_PACKET
            self._intact = self._intact and slot == self._slot + 1
            # Slot 0 without its mark: the marked frame was lost.
            self._slot = slot or 1
        worn = not (status.sensor_alarm or status.sensor_disconnected)
        events: list[Event] = [
            Pulse(WAVEFORMS[packet.framing], [wave if worn else math.nan], counter=self._slot),
            Worn(worn),
        ]
        if self._slot == SPO2_SLOT and self._intact:
            unplugged = "The sensor is unplugged from the oximeter"
            events.append(spo2(frame[3] if worn and not status.out_of_track else 0))
            events.append(Notice("sensor", unplugged if status.sensor_disconnected else ""))
        return events
