"""Every driver at once, from a real pulse in its own bytes to the websocket.

They run in real time, side by side in one service, so that the wait is paid only once.
"""

import json
import time
from collections import defaultdict
from contextlib import ExitStack

import numpy as np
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

    def listen(self, condition, timeout_s=60):
        deadline_s = time.monotonic() + timeout_s
        while not condition() and time.monotonic() < deadline_s:
            message = json.loads(self.socket.recv(30))
            self[message["worker"], message["type"]].append(message)

    def rates(self, name):
        return [m["heart_rate_bpm"] for m in self[name, "vitals"] if m.get("heart_rate_bpm")]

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

        heard.listen(lambda: all(len(heard.rates(name)) >= 2 for name in RATES_BPM))
        rates = {name: np.median(heard.rates(name) or [0]) for name in RATES_BPM}
        assert rates == pytest.approx(RATES_BPM, abs=3.5)
        levels = {name: heard[name, "exposure"][-1]["level_dba"] for name in LEVELS_DBA}
        assert levels == pytest.approx(LEVELS_DBA, abs=0.7)
        assert "fell back to BCI" in heard.status("berry-bci")["message"]
        assert heard.status("verity")["battery_percent"] == 77
        assert heard.status("oh1")["rate_hz"] == pytest.approx(135, abs=0.5)
        assert heard.status("nonin-7")["spo2_percent"] == 97
        assert not any(heard.status(name)["decode_errors"] for name in ports | radios)

        for port in ports.values():
            port.unplug()
        for radio in radios.values():
            radio.in_range = False
            bluez.drop(radio)
        heard.listen(lambda: not any(heard.status(name)["connected"] for name in ports | radios))
        assert not any(heard.status(name)["connected"] for name in ports | radios)
        assert "plug" in heard.status("nonin-7")["message"]
        assert heard.status("nonin-7")["spo2_percent"] is None

        for port in ports.values():
            port.plug()
        for radio in radios.values():
            radio.in_range = True
        heard.listen(lambda: all(heard.status(name)["connected"] for name in ports | radios))
        assert {heard.status(name)["reconnects"] for name in ports | radios} == {1}
        assert site.http.get("/system").json()["devices"]["refused_frames"] == 0
