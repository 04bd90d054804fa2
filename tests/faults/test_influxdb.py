"""Whatever InfluxDB does, watching goes on, and the history is whole once it is back."""

import signal
from functools import partial

import httpx
import pytest

from tests.support.faults import FS_HZ, Box, bodies, drain_often, pulse, yesterday_s
from tests.support.influx import Influxd
from tests.support.safety import receiver
from tests.support.service import eventually, next_message

START_S = yesterday_s()


@pytest.fixture
def influxd(tmp_path):
    server = Influxd(tmp_path / "influx")
    yield server
    server.kill()


@pytest.fixture(scope="module")
def push():
    ppg = pulse(300)

    def minute(box, number):
        part = ppg[number * 60 * FS_HZ : (number + 1) * 60 * FS_HZ]
        box.push("w1", "ppg", START_S + number * 60, FS_HZ, part).raise_for_status()

    return minute


def why_incomplete(box):
    page = box.http.get("/workers/w1/history", params={"metrics": "heart_rate_bpm"}).json()
    assert page["complete"] is False
    return page["incomplete_reason"]


def test_down_at_start_then_killed(tmp_path, influxd, push):
    with (
        receiver() as (url, requests),
        Box(tmp_path, drain_often, influxdb={"url": influxd.url}, webhooks=[{"url": url}]) as box,
    ):
        box.add_worker()
        with box.live() as websocket:
            push(box, 0)
            next_message(websocket, "vitals", worker="w1")
        box.push("w1", "noise_dba", START_S, 1, [120] * 5).raise_for_status()
        eventually(
            lambda: {"noise_level", "history_failing"} <= {a["rule"] for a in bodies(requests)}
        )
        assert "does not answer" in why_incomplete(box)

        influxd.start()
        assert box.seconds_held("w1", START_S) == list(range(1, 61))
        eventually(lambda: box.alerts("history_failing", active=False))

        push(box, 1)
        influxd.kill()
        push(box, 2)
        assert "does not answer" in why_incomplete(box)
        box.kill()
        influxd.start()
        box.start()
        assert box.seconds_held("w1", START_S) == list(range(1, 181))
        assert influxd.query('SELECT count(withheld) FROM "window"')[0]["count"] == 18


def test_hung(tmp_path, influxd, push):
    influxd.start()
    # With this timeout, anything that waited for the server would outlast the test's own limits.
    with Box(tmp_path, drain_often, influxdb={"url": influxd.url, "timeout_s": 200}) as box:
        box.add_worker()
        push(box, 0)
        assert len(box.seconds_held("w1", START_S)) == 60
        influxd.process.send_signal(signal.SIGSTOP)
        with box.live() as websocket:
            push(box, 1)
            next_message(websocket, "window", worker="w1")
        assert "does not answer" in why_incomplete(box)
        assert box.stop() == 0
        box.start()
        eventually(lambda: box.alerts("history_failing", active=True))
        influxd.process.send_signal(signal.SIGCONT)
        assert box.seconds_held("w1", START_S) == list(range(1, 121))


def test_refusing_credentials(tmp_path, push):
    with (
        Influxd(tmp_path / "influx", auth=True) as influxd,
        Box(tmp_path, drain_often, influxdb={"url": influxd.url, "token": "farm:hush"}) as box,
    ):
        influxd.query("CREATE USER owner WITH PASSWORD 'other' WITH ALL PRIVILEGES")
        box.add_worker()
        push(box, 0)
        assert "influxdb.token" in why_incomplete(box)
        assert "401" in eventually(lambda: box.alerts("history_failing"))[0]["detail"]
        grant = {"q": "CREATE USER farm WITH PASSWORD 'hush' WITH ALL PRIVILEGES"}
        httpx.post(f"{influxd.url}/query", params=grant, auth=("owner", "other"), trust_env=False)
        assert box.seconds_held("w1", START_S) == list(range(1, 61))
        assert "hush" not in box.log.read_text()


def test_one_rejected_point_does_not_block_the_rest(tmp_path, influxd, push):
    influxd.start()
    influxd.query("CREATE DATABASE ppgmon")
    write = partial(httpx.post, f"{influxd.url}/write?db=ppgmon&precision=s", trust_env=False)
    write(content=f'reading,worker=other spo2_percent="text" {START_S:.0f}').raise_for_status()
    with Box(tmp_path, influxdb={"url": influxd.url}) as box:
        box.add_worker()
        push(box, 0)
        box.push("w1", "spo2_percent", START_S + 30, 1, [97]).raise_for_status()
        push(box, 1)
        assert box.seconds_held("w1", START_S) == list(range(1, 121))
        history = box.status()["history"]
        assert (history["rejected"], history["backlog"], history["failure"]) == (1, 0, None)
