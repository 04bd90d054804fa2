"""One receiver, browser, engine or process that goes wrong must not take the others with it."""

import json
import socket
import sqlite3
import subprocess
import sys
import threading
import time
from contextlib import closing
from functools import partial

import pytest

from tests.support import faults
from tests.support.faults import FS_HZ, POISON, Box, bodies, contents, pulse, yesterday_s
from tests.support.safety import receiver
from tests.support.service import TOKEN, eventually, next_message

START_S = yesterday_s()


def test_a_dead_and_a_slow_receiver_delay_nobody_and_miss_nothing(tmp_path):
    back = threading.Event()
    with (
        receiver() as (good_url, good),
        receiver(lambda _: (200 if back.is_set() else 503, {})) as (dead_url, dead),
        receiver(lambda _: (back.wait(60) and 200, {})) as (slow_url, slow),
        Box(
            tmp_path,
            webhooks=[{"url": url} for url in (slow_url, dead_url, good_url)],
            alerts={"delivery_failing_s": 0},
        ) as box,
    ):
        for worker in "abc":
            box.add_worker(worker)
            box.push(worker, "noise_dba", START_S, 1, [116] * 3).raise_for_status()
        eventually(lambda: len(bodies(good)) == 4)
        rules = sorted(alert["rule"] for alert in bodies(good))
        assert rules == ["delivery_failing", *["noise_level"] * 3]
        assert not bodies(dead) and not bodies(slow)
        back.set()
        eventually(
            lambda: bodies(good, "alert.cleared") and not box.status()["deliveries"]["pending"]
        )
        for late in (dead, slow):  # an answer that came too late leaves a repeat
            assert {a["id"] for a in bodies(late)} == {a["id"] for a in bodies(good)}


def test_a_browser_that_stops_reading_is_dropped_and_others_miss_nothing(tmp_path):
    with Box(tmp_path, faults.with_small_live_queues) as box, socket.socket() as narrow:
        box.add_worker()
        narrow.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        narrow.connect(("127.0.0.1", box.settings["port"]))
        options = {"sock": narrow, "max_queue": 1, "close_timeout": 0}
        with box.live(**options), box.live(max_queue=None) as reading:
            sent = 0
            while not box.status()["live"]["dropped_clients"]:
                assert sent < 200_000
                rates = [70] * 1000
                box.push(
                    "w1", "heart_rate_bpm", START_S - 86_400 + sent / 10, 10, rates
                ).raise_for_status()
                assert len({next_message(reading, "vitals")["time"] for _ in rates}) == len(rates)
                sent += len(rates)
            assert box.status()["live"] == {"clients": 1, "dropped_clients": 1}
            assert box.stop() == 0


def test_one_engine_raising_is_told_and_touches_no_other_worker(tmp_path):
    ppg = pulse(120)
    with Box(tmp_path, partial(faults.with_troubled_engine, faults.shared_number())) as box:
        start_s = round(time.time()) - 120
        for worker in ("w1", "w2"):
            box.add_worker(worker)
            box.http.put(f"/workers/{worker}/duty", json={"duty": "on"}).raise_for_status()
        for second in range(30):
            box.push("w1", "ppg", start_s + second, FS_HZ, [POISON] * FS_HZ).raise_for_status()
        box.push("w2", "ppg", start_s, FS_HZ, ppg).raise_for_status()
        assert box.seconds_held("w2", start_s) == list(range(1, 121))
        eventually(lambda: box.status()["engines"] == {"faults": 30, "failing": ["w1"]})
        assert len(eventually(lambda: box.alerts("engine_failing", active=True))) == 1
        seconds = iter(range(30, 120))

        def recovered():
            second = next(seconds)
            box.push("w1", "ppg", start_s + second, FS_HZ, ppg[second * FS_HZ :][:FS_HZ])
            time.sleep(0.1)
            return box.alerts("engine_failing", active=False)

        eventually(recovered)
        assert box.seconds_held("w1", start_s)[0] == 31
        assert box.stop() == 0
    log = box.log.read_text()
    errors = [line for line in map(json.loads, log.splitlines()) if line["level"] == "error"]
    assert 0 < len(errors) < 30 and errors[0]["error"].endswith("ValueError")
    assert str(POISON) not in log and TOKEN not in log


def test_overload_is_told_and_made_up_for(tmp_path):
    held, ppg = faults.shared_number(), pulse(40)
    with Box(tmp_path, partial(faults.with_troubled_engine, held)) as box:
        box.add_worker()
        start_s, held.value = round(time.time()) - 40, 1
        box.push("w1", "ppg", start_s, FS_HZ, ppg).raise_for_status()
        eventually(lambda: "analysis_behind" in box.open_rules())
        held.value = 0
        assert box.seconds_held("w1", start_s) == list(range(1, 41))
        eventually(lambda: "analysis_behind" not in box.open_rules())


def serve_again(folder, port):
    command = [sys.executable, "-m", "ppgmon_services", "serve", "--port", str(port)]
    done = subprocess.run([*command, "--data-dir", folder], capture_output=True, text=True)
    assert done.returncode == 2 and len(done.stderr.splitlines()) == 1
    return done.stderr


def test_a_second_service_on_the_folder_or_the_port_is_refused(tmp_path):
    with Box(tmp_path) as box:
        box.add_worker()
        assert "another ppgmon is already using" in serve_again(box.data_dir, 0)
        assert "cannot listen" in serve_again(tmp_path / "new", box.settings["port"])
        assert not (tmp_path / "new").exists()
        assert (box.data_dir / "service.json").exists()
        box.push("w1", "noise_dba", START_S, 1, [80] * 60).raise_for_status()
        assert box.exposure("w1", START_S)["measured_s"] == 60


@pytest.mark.parametrize("name", ["state.db", "journal.db", "history.db"])
def test_a_folder_from_a_newer_version_is_refused_untouched(tmp_path, name):
    with Box(tmp_path) as box:
        assert box.stop() == 0
        with closing(sqlite3.connect(box.data_dir / name)) as database:
            database.execute("PRAGMA user_version = 999")
        before = contents(box.data_dir)
        box.launch()
        box.process.join(60)
        assert box.process.exitcode == 2 and "newer ppgmon" in box.log.read_text()
        assert contents(box.data_dir) == before
