"""To its users, a cluster's hub is the single process."""

import io
import json
import time
import zipfile

import numpy as np
import pytest

from ppgmon_services.cluster import layout, wire
from tests.support.faults import FS_HZ, Box, pulse
from tests.support.needs import heartpy_pulse
from tests.support.service import eventually, iso, next_message
from tests.support.twins import RACING_BPM, START_S, Twins

pytestmark = pytest.mark.cluster


def test_two_engines_give_the_history_and_alerts_of_one_process(cluster, single):
    twins = Twins(cluster, single, "real", "racing", "late", "strap")
    real, real_hz = heartpy_pulse()
    racing, resting = pulse(420, RACING_BPM), pulse(500)
    intervals_ms = np.random.default_rng(1).normal(800, 30, 700).round()

    def stretch(from_s, to_s):
        return "late", "ppg", from_s, FS_HZ, resting[from_s * FS_HZ : to_s * FS_HZ]

    pushes = [
        ("real", "ppg", 0, real_hz, real),
        ("racing", "ppg", 0, FS_HZ, racing),
        ("racing", "noise_dba", 0, 1, np.full(420, 106.0)),
        ("racing", "noise_dba", 400, 1, np.full(60, 90.0)),  # the first levels stand
        ("racing", "spo2_percent", 0, 1, np.full(200, 85.0)),
        ("strap", "interval_ms", 0, None, intervals_ms),
        stretch(100, 300),
        stretch(330, 500),
        stretch(290, 340),  # fills the gap, and overlaps both its sides
        stretch(0, 100),  # moves the run's origin
        stretch(100, 300),
    ]
    ours, theirs = zip(*(twins.push(*push) for push in pushes), strict=True)

    assert ours == theirs
    assert ours[-3:] == (30 * FS_HZ, 100 * FS_HZ, 0)
    twins.assert_alike()
    assert {"heart_rate_high", "spo2_low"} < twins.rules_raised("racing")
    assert cluster.hub.seconds_held("late", START_S) == list(range(1, 501))


def test_a_reader_sees_their_own_push(cluster):
    cluster.hub.add_worker("reader")
    cluster.hub.push("reader", "ppg", START_S, FS_HZ, pulse(30)).raise_for_status()
    points = cluster.hub.history("reader", "heart_rate_bpm")  # the first that says it is complete
    assert len(points) == 30
    assert points[-1]["heart_rate_bpm"] == pytest.approx(72, abs=6)


def test_a_second_hub_is_kept_off_the_streams(cluster, tmp_path):
    given = cluster.cluster | {"password": cluster.passwords["HUB_PASSWORD"]}
    with Box(tmp_path, cluster=given) as second:
        eventually(lambda: "another data folder" in second.status()["analysis"]["failure"])
        second.add_worker()
        refusal = second.push("w1", "ppg", START_S, FS_HZ, pulse(1))
        assert (refusal.status_code, "not ready" in refusal.text) == (503, True)


def test_a_device_on_the_hub_shows_its_waveform_live(cluster):
    hub = cluster.hub
    hub.add_worker("near")
    device = {"id": "near-band", "driver": "simulator", "worker": "near"}
    hub.http.post("/devices", json=device).raise_for_status()
    with hub.live() as socket:
        socket.send(json.dumps({"type": "subscribe", "waveforms": ["near"]}))
        assert next_message(socket, "waveform", worker="near")["values"]
        assert next_message(socket, "vitals", worker="near")["time"] > iso(time.time() - 60)
    hub.http.delete("/devices/near-band").raise_for_status()


def test_the_report_is_made_from_the_stream(cluster):
    hub = cluster.hub
    hub.add_worker("studied")
    hub.push("studied", "interval_ms", START_S, None, 800 + 30 * np.sin(np.arange(450)))
    span = {"start": iso(START_S), "end": iso(START_S + 360)}
    assert "Worker studied" in hub.http.get("/workers/studied/report", params=span).text


def test_export_and_erasure_reach_the_stream_and_the_engines(cluster):
    hub, values = cluster.hub, pulse(320)
    hub.add_worker("leaver")
    hub.push("leaver", "ppg", START_S, FS_HZ, values).raise_for_status()
    archive = zipfile.ZipFile(io.BytesIO(hub.http.get("/workers/leaver/export").content))
    lines = map(json.loads, archive.read("samples.jsonl").splitlines())
    assert [value for line in lines for value in line["values"]] == values.tolist()
    key = cluster.key_of("leaver")

    async def remembered(link):
        states = await link.jetstream().stream_info(layout.RESULTS, layout.state_subject("*"))
        for subject in states.state.subjects or ():
            saved = await link.jetstream().get_last_msg(layout.RESULTS, subject)
            if key in wire.decode_state(saved.data):
                return True
        return False

    eventually(lambda: cluster.as_user("hub", remembered))
    hub.push("leaver", "ppg", START_S + 320, FS_HZ, values)  # still under way at the erasure
    hub.http.delete("/workers/leaver").raise_for_status()
    eventually(lambda: hub.http.delete("/workers/leaver").status_code == 404)  # it is finished
    assert not cluster.stream(layout.FRAMES, layout.stored(key, "ppg")).state.subjects
    eventually(lambda: not cluster.as_user("hub", remembered))

    hub.add_worker("leaver")  # a namesake inherits nothing, and can send the same samples
    assert hub.history("leaver", "heart_rate_bpm") == []
    assert hub.push("leaver", "ppg", START_S, FS_HZ, values[:1000]).json() == {"accepted": 1000}
    assert hub.seconds_held("leaver", START_S) == list(range(1, 11))
