"""What holds for every decoder, whatever arrives and however it is cut."""

import pickle
import random
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ppgmon_drivers.protocols.events import Garbled, Pulse, Value
from ppgmon_drivers.registry import driver_type
from tests.support import gadgets
from tests.support.gadgets import Desk

STREAMS = {
    "berry": lambda: gadgets.Berry(),
    "berry-bci": lambda: gadgets.Berry(modern=False),
    "contec-v7": lambda: gadgets.ContecV7(),
    "contec-legacy": lambda: gadgets.ContecLegacy(),
    "contec-ble": lambda: gadgets.ContecBle(),
    "nonin-2": lambda: gadgets.Nonin(format=2),
    "nonin-7": lambda: gadgets.Nonin(),
    "lines": lambda: gadgets.Board(),
    "dt8852": lambda: gadgets.Dt8852(),
    "modbus-noise": lambda: gadgets.ModbusProbe(echo=True),
    "ut353bt": lambda: gadgets.Ut353(),
}
# Each notification of these is a whole message, so there is nothing to cut.
MESSAGES = {"polar": gadgets.Polar, "heart-rate": gadgets.Strap, "plx": gadgets.Oximeter}


def fresh(gadget):
    kind = driver_type(gadget.driver)
    return kind.protocol(kind.options_type(), over_ble=gadget.channel != gadgets.SERIAL)


def stream_of(gadget, seconds):
    protocol, data = fresh(gadget), b""
    for now_s in np.arange(0, seconds, 0.25):
        writes = [event.data for event in protocol.tick(now_s) if hasattr(event, "data")]
        packets = [packet for write in writes for packet in gadget.written(write)]
        data += b"".join(packet for _, packet in packets + gadget.due(now_s))
    return data


def decode(gadget, pieces):
    protocol = fresh(gadget)
    return [event for piece in pieces for event in protocol.receive(gadget.channel, piece)]


def readings(events):
    return [event for event in events if isinstance(event, Pulse | Value)]


@pytest.mark.parametrize("name", STREAMS)
def test_any_split_gives_the_same_events(name):
    gadget = STREAMS[name]()
    clean = stream_of(gadget, 1.1)

    @settings(max_examples=12)
    @given(st.binary(max_size=300), st.integers(0, len(clean)), st.integers(0, 2**16))
    def check(garbage, at, seed):
        data = clean[:at] + garbage + clean[at:]
        cuts = sorted(random.Random(seed).choices(range(len(data)), k=len(data) // 7))
        pieces = [data[a:b] for a, b in zip([0, *cuts], [*cuts, None], strict=True)]
        whole = decode(gadget, [data])
        assert readings(whole)
        assert repr(decode(gadget, pieces)) == repr(whole)

    check()
    one_by_one = decode(gadget, [bytes([byte]) for byte in clean])
    assert repr(one_by_one) == repr(decode(gadget, [clean]))


@pytest.mark.parametrize("name", STREAMS)
def test_sync_returns_after_garbage(name):
    gadget = STREAMS[name]()
    clean = stream_of(gadget, 3)
    expected = decode(gadget, [clean])
    assert Garbled() not in expected
    tail = readings(expected)[-len(readings(expected)) // 3 :]
    noticed = 0
    for seed in range(8):
        chance = random.Random(seed)
        at = chance.randrange(len(clean) // 4, len(clean) // 3)
        garbage = chance.randbytes(chance.randrange(1, 200)) + b"\xa5\xa5"
        events = decode(gadget, [clean[:at], garbage, clean[at + 3 :]])
        assert readings(events)[-len(tail) :] == tail
        noticed += Garbled() in events
    assert noticed == 8


@pytest.mark.parametrize("name", STREAMS)
@pytest.mark.parametrize("fill", [None, b"\x00", b"\xff", b"7"])
def test_junk_is_not_kept_and_gives_no_reading(name, fill):
    gadget = STREAMS[name]()
    protocol, chance = fresh(gadget), random.Random(1)
    events = []
    for _ in range(20):
        events += protocol.receive(gadget.channel, fill * 500 if fill else chance.randbytes(500))
    kept = vars(protocol) | vars(getattr(protocol, "_splitter", protocol))
    stores = [value for value in kept.values() if isinstance(value, bytes | bytearray | list)]
    assert len(pickle.dumps(stores)) < 1500
    assert not any(isinstance(event, Pulse) for event in events)
    # The DT-8852's protocol has no checksum, and a level is only four bytes.
    assert name == "dt8852" or not readings(events)


@pytest.mark.parametrize("name", [*STREAMS, *MESSAGES])
def test_damaged_packets_never_raise_or_turn_time_back(name):
    desk = Desk((STREAMS | MESSAGES)[name]())
    receive, chance = desk.decoder.receive, random.Random(2)

    def damaging(channel, data, now_s):
        if desk.steps > 20 and chance.random() < 0.1:
            data = bytearray(data[: chance.choice([None, chance.randrange(len(data))])])
            for _ in range(3 if data else 0):
                data[chance.randrange(min(len(data), 24))] = chance.randrange(256)
        if desk.steps > 20 and chance.random() < 0.05:
            other = chance.choice([channel, *(uuid for uuid, _ in desk.gadget.characteristics)])
            receive(other, chance.randbytes(chance.randrange(30)), now_s)
        receive(channel, bytes(data), now_s)

    desk.decoder.receive = damaging
    desk.run(25)
    assert desk.frames
    for kind in {frame.kind for frame in desk.frames}:
        frames = desk.of(kind)
        assert all(a.end_s <= b.start_s for a, b in pairwise(frames))
        assert frames[-1].end_s < gadgets.EPOCH_S + 25 + 3
        assert not np.isinf(desk.values(kind)).any()


@given(st.binary(max_size=60), st.sampled_from([b"", b"\x01", b"\x02", b"\xf0\x01\x01\x00\x00"]))
def test_whole_messages_of_any_content_never_raise(tail, head):
    for make in MESSAGES.values():
        gadget = make()
        protocol = fresh(gadget)
        protocol.tick(0)
        protocol.receive(gadgets.Polar.control, b"\xf0\x02\x09\x00")
        for channel, _ in gadget.characteristics:
            assert isinstance(protocol.receive(channel, head + tail), list)
