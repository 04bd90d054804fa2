"""RS485 noise probes that hold their level, in tenths of a decibel, in one Modbus register."""

import struct

from pydantic import Field

from ppgmon_drivers.protocols import sound
from ppgmon_drivers.protocols.base import Every, Options, Protocol
from ppgmon_drivers.protocols.events import Event, Line, Write
from ppgmon_drivers.protocols.framing import Framing, Packet, Splitter

READ_REGISTERS = 0x03
ERROR = 0x80
# A reply takes up to 0.1 s, and the bus carries one thing at a time.
POLL_S = 0.2


def with_crc(message: bytes) -> bytes:
    crc = 0xFFFF
    for byte in message:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0xA001 if crc & 1 else 0)
    return message + crc.to_bytes(2, "little")


def _reply(size: int, *head: int) -> Framing:
    return Framing(size, lambda data: data.startswith(bytes(head)) and with_crc(data[:-2]) == data)


class ModbusOptions(Options):
    unit: int = Field(default=1, ge=1, le=247, description="The probe's Modbus address")
    level_register: int = Field(default=0, ge=0, le=0xFFFF, description="14 on GEMHO probes")


class ModbusNoise(Protocol[ModbusOptions]):
    name = "modbus-noise"
    summary = "RS485 Modbus RTU noise probe"
    measures = "noise"
    options_type = ModbusOptions
    line = Line(9600)
    usb_ids = ("1a86:7523", "0403:6001")
    silence_remedy = "check its power, swap the A and B wires, or try baud=4800 or another unit"

    def __init__(self, options: ModbusOptions, *, over_ble: bool = False) -> None:
        super().__init__(options, over_ble=over_ble)
        unit = options.unit
        request = struct.pack(">BBHH", unit, READ_REGISTERS, options.level_register, 1)
        self._request = with_crc(request)
        self._error = _reply(5, unit, READ_REGISTERS | ERROR)
        self._level = _reply(7, unit, READ_REGISTERS, 2)
        echo = _reply(8, *request)  # some adapters hear themselves
        self._splitter = Splitter(self._error, self._level, echo)
        self._poll = Every(POLL_S)

    def tick(self, elapsed_s: float) -> list[Event]:
        return [Write(self._request)] if self._poll.due(elapsed_s) else []

    def receive(self, channel: str, data: bytes) -> list[Event]:
        events: list[Event] = []
        for packet in self._splitter.split(data):
            if not isinstance(packet, Packet):
                events.append(packet)
            elif packet.framing is self._level:
                events += sound.level(int.from_bytes(packet.data[3:5], "big") / 10)
            elif packet.framing is self._error:
                events += sound.refuse(
                    f"The probe answers with Modbus error {packet.data[2]}: check level_register"
                )
        return events
