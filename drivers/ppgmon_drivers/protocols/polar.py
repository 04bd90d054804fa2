"""Polar Verity Sense and OH1 armbands: raw pulse and motion from the PMD service."""

from collections.abc import Generator
from typing import TypeAlias

from pydantic import Field

from ppgmon_drivers.protocols import pmd
from ppgmon_drivers.protocols.base import Gatt, Options, Protocol
from ppgmon_drivers.protocols.events import (
    Event,
    Garbled,
    Motion,
    Notice,
    Pulse,
    Restart,
    Waveform,
    Write,
)
from ppgmon_drivers.protocols.pmd import Op, Reply, Stream

CONTROL = "fb005c81-02e7-f387-1cad-8acd2d8df0c8"
DATA = "fb005c82-02e7-f387-1cad-8acd2d8df0c8"
OK, ALREADY, WRONG_STATE = 0, 6, 12
REMEDIES = {
    10: "its frames need an MTU of 232: use a Bluetooth 4.2 adapter or later",
    13: "take it off the charger",
}
# The nearest on offer is taken. Arm movement lies below 10 Hz, and more would crowd the radio.
WANTED = {
    Stream.PPG: {"rate": 176, "resolution": 22, "channels": 4},
    Stream.ACC: {"rate": 52, "resolution": 16, "range": 8, "channels": 3},
}
LONGEST_REPLY = 1024
G_PER_MG = 0.001

Dialogue: TypeAlias = Generator[bytes, Reply, None]


class PolarOptions(Options):
    sdk_mode: bool = Field(default=True, description="False keeps a Verity Sense at 55 Hz")
    accelerometer: bool = True


class Polar(Protocol[PolarOptions]):
    name = "polar"
    summary = "Polar Verity Sense or OH1 armband"
    options_type = PolarOptions
    gatt = Gatt(
        notify=(CONTROL, DATA),
        write=CONTROL,
        read_first=(CONTROL,),
        service="fb005c80-02e7-f387-1cad-8acd2d8df0c8",
        name_pattern="^Polar (Sense|OH1)",
    )
    silence_s = 8.0
    silence_remedy = "switch the band off and on in heart-rate mode, or try pair=true"

    def __init__(self, options: PolarOptions, *, over_ble: bool = True) -> None:
        super().__init__(options, over_ble=over_ble)
        self._dialogue = self._set_up()
        self._asked: bytes | None = None
        self._parameters = b""
        self._outcome: list[Event] = []
        self._rates_hz: dict[int, float] = {}
        self._factors: dict[int, float] = {}

    def tick(self, elapsed_s: float) -> list[Event]:
        if self._asked is not None:
            return []
        self._asked = next(self._dialogue)
        return [Write(self._asked)]

    def farewell(self) -> list[bytes]:
        return [pmd.command(Op.STOP, Stream(stream)) for stream in self._rates_hz]

    def receive(self, channel: str, data: bytes) -> list[Event]:
        try:
            return self._control(data) if channel == CONTROL else self._samples(data)
        except ValueError:
            return [Garbled()]

    def _set_up(self) -> Dialogue:
        """Yields one command at a time, and is sent the reply to each."""
        if self.options.sdk_mode:
            reply = yield pmd.command(Op.START, Stream.SDK_MODE)
            if reply.status == WRONG_STATE:
                for stream in (Stream.PPG, Stream.ACC, Stream.PPI):
                    yield pmd.command(Op.STOP, stream)
                yield pmd.command(Op.START, Stream.SDK_MODE)
        yield from self._start(Stream.PPG)
        if self.options.accelerometer and Stream.PPG in self._rates_hz:
            yield from self._start(Stream.ACC)

    def _start(self, stream: Stream) -> Dialogue:
        reply = yield pmd.command(Op.QUERY, stream)
        offered = pmd.parse_settings(reply.parameters)
        chosen = {
            name: min(offered[name], key=lambda value: abs(value - wanted))
            for name, wanted in WANTED[stream].items()
            if offered.get(name)
        }
        if reply.status == OK and chosen.get("rate"):
            reply = yield pmd.command(Op.START, stream, chosen)
            if reply.status == ALREADY:  # left running, with settings that are not known
                yield pmd.command(Op.STOP, stream)
                reply = yield pmd.command(Op.START, stream, chosen)
            if reply.status == OK:
                self._rates_hz[stream] = chosen["rate"]
                for factor in pmd.parse_settings(reply.parameters).get("factor", []):
                    if 0 < factor < 1e6:
                        self._factors[stream] = factor
                return
        remedy = REMEDIES.get(reply.status, "switch it off and on")
        text = f"The band refuses to send {stream.name} (status {reply.status}): {remedy}"
        self._outcome.append(Restart(text) if stream is Stream.PPG else Notice("motion", text))

    def _control(self, data: bytes) -> list[Event]:
        if data[:1] == bytes([pmd.FEATURES]):
            if Stream.PPG in pmd.parse_features(data):
                return []
            return [Restart("This Polar has no optical sensor: use the heart-rate driver")]
        if data[:1] == bytes([pmd.ENDED]):
            return [Restart("The band ended its stream, as it does on the charger")]
        reply = pmd.parse_reply(data)
        if bytes([reply.op, reply.stream]) != (self._asked or b"")[:2]:
            return []
        self._parameters = (self._parameters + reply.parameters)[:LONGEST_REPLY]
        if reply.more:
            return []
        reply, self._parameters = reply._replace(parameters=self._parameters), b""
        try:
            self._asked = self._dialogue.send(reply)
        except StopIteration:
            self._asked = b""
            return self._outcome
        return [Write(self._asked)]

    def _samples(self, data: bytes) -> list[Event]:
        frame = pmd.parse_frame(data)
        if frame.stream not in self._rates_hz:
            return []
        rate_hz, stamp_s = self._rates_hz[frame.stream], frame.timestamp_ns / 1e9
        factor = self._factors.get(frame.stream) if frame.compressed else None
        if frame.stream == Stream.PPG:
            # The fourth channel is ambient light. Gain steps and offsets make this no raw light.
            green = [sum(sample[:3]) * (factor or 1) for sample in frame.samples]
            waveform = Waveform(rate_hz, points_down=True, has_motion=self.options.accelerometer)
            return [Pulse(waveform, green, stamp_s=stamp_s)]
        if frame.frame_type == 0x80:  # the one type whose factor gives g, and not mg
            scale = factor or WANTED[Stream.ACC]["range"] / 2**15
        else:
            scale = (factor or 1) * G_PER_MG
        acc_g = [(x * scale, y * scale, z * scale) for x, y, z in frame.samples]
        return [Motion(acc_g, rate_hz, stamp_s)]
