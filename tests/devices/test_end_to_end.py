"""Every driver at once, from a real pulse in its own bytes to the websocket.

They run in real time, side by side in one service, so that the wait is paid only once.
"""

import json
import statistics
import time
from collections import defaultdict
from contextlib import ExitStack

import pytest

from tests.support import gadgets
from tests.support.fake_bluez import running_bluez
from tests.support.fake_serial import SerialSocket
from tests.support.service import running

WIRED = {
    "berry-usb": gadgets.Berry(),
    "contec-v7": gadgets.ContecV7(),
    "contec-legacy": gadgets.ContecLegacy(),
    "nonin-2": gadgets.Nonin(format=2),
    "nonin-7": gadgets.Nonin(),
    "board-usb": gadgets.Board(),
    "dt8852": gadgets.Dt8852(),
    "modbus": gadgets.ModbusProbe(),
}
WIRELESS = {
    "berry": gadgets.Berry(),
    "berry-bci": gadgets.Berry(modern=False),
    "verity": gadgets.Polar(),
    "oh1": gadgets.Polar(sdk=False),
    "board": gadgets.Board(),
    "contec-bt": gadgets.ContecBle(),
    "strap": gadgets.Strap(),
    "plx": gadgets.Oximeter(),
    "ut353bt": gadgets.Ut353(),
}
LEVELS_DBA = {"dt8852": 87.4, "modbus": 88, "ut353bt": 88}
BARE_RATES_BPM = {"strap": 120, "plx": 66}
RATES_BPM = {
    name: BARE_RATES_BPM.get(name, gadgets.RECORDED_BPM)
    for name in WIRED | WIRELESS
    if name not in LEVELS_DBA
}


class Heard(defaultdict):
    """The websocket's messages, by worker and type."""

    def __init__(self, socket):
        super().__init__(list)
        self.socket = socket

    def until(self, look, expected, timeout_s=90):
        deadline_s = time.monotonic() + timeout_s
        while look() != expected and time.monotonic() < deadline_s:
            message = json.loads(self.socket.recv(30))
            self[message["worker"], message["type"]].append(message)
        assert look() == expected

    def rate(self, name):
        rates = [m["heart_rate_bpm"] for m in self[name, "vitals"] if m.get("heart_rate_bpm")]
        return statistics.median(rates) if len(rates) >= 2 else None

    def level(self, name):
        return (self[name, "exposure"] or [{}])[-1].get("level_dba")

    def statuses(self, name):
        return [message["device"]["status"] for message in self[name, "device"]]

    def status(self, name):
        return (self.statuses(name) or [defaultdict(bool)])[-1]


def test_every_device_reaches_the_websocket_and_comes_back_after_unplugging(tmp_path, monkeypatch):
    with ExitStack() as stack:
        bluez = stack.enter_context(running_bluez(monkeypatch))
        bluez.add_adapter()
        radios = {name: bluez.add(gadget) for name, gadget in WIRELESS.items()}
        ports = {n: stack.enter_context(SerialSocket(tmp_path / n, g)) for n, g in WIRED.items()}
        tables = [
            {"id": name, "driver": end.gadget.driver, "address": end.address, "worker": name}
            for name, end in (ports | radios).items()
        ]
        site = stack.enter_context(running(tmp_path / "data", devices=tables))
        heard = Heard(stack.enter_context(site.live()))

        def each(field):
            return {heard.status(name)[field] for name in ports | radios}

        heard.until(
            lambda: {n: heard.rate(n) for n in RATES_BPM}, pytest.approx(RATES_BPM, abs=3.5)
        )
        heard.until(
            lambda: {n: heard.level(n) for n in LEVELS_DBA}, pytest.approx(LEVELS_DBA, abs=0.7)
        )
        heard.until(lambda: "fell back to BCI" in heard.status("berry-bci")["message"], True)
        heard.until(lambda: heard.status("verity")["battery_percent"], 77)
        heard.until(lambda: heard.status("oh1")["rate_hz"], pytest.approx(135, abs=0.5))
        heard.until(lambda: heard.status("nonin-7")["spo2_percent"], 97)
        heard.until(lambda: each("connected"), {True})
        assert each("decode_errors") == {0}

        for port in ports.values():
            port.unplug()
        for radio in radios.values():
            radio.in_range = False
            bluez.drop(radio)
        heard.until(lambda: each("connected"), {False})
        heard.until(lambda: "plug" in heard.status("nonin-7")["message"], True)
        assert heard.status("nonin-7")["spo2_percent"] is None

        for port in ports.values():
            port.plug()
        for radio in radios.values():
            radio.in_range = True
        heard.until(lambda: each("connected"), {True})
        assert each("reconnects") == {1}
        assert site.http.get("/system").json()["devices"]["refused_frames"] == 0
