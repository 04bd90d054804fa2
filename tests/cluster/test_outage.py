"""A single box that became a hub, and then loses NATS altogether."""

import io
import json
import shutil
import time
import zipfile

import pytest

from ppgmon_services.cluster import layout
from tests.support.cluster import PATIENCE_S, Deployment
from tests.support.faults import FS_HZ, Box, pulse
from tests.support.service import eventually

pytestmark = pytest.mark.cluster


def exported_values(hub, worker):
    archive = zipfile.ZipFile(io.BytesIO(hub.http.get(f"/workers/{worker}/export").content))
    lines = map(json.loads, archive.read("samples.jsonl").splitlines())
    return [value for line in lines for value in line["values"]]


def test_the_hub_refuses_alerts_and_recovers_when_nats_is_gone(tmp_path):
    start_s = round(time.time()) - 600
    before, after = pulse(40).reshape(2, -1)
    with Box(tmp_path) as box:
        box.add_worker("stays")
        box.push("stays", "ppg", start_s, FS_HZ, before).raise_for_status()
    with Deployment(tmp_path, servers=1, takeover_s=2) as cluster:
        cluster.start_servers()
        engine = cluster.start_engine()
        eventually(lambda: "the hub has not made the streams yet" in engine.log.read_text())
        hub, (server,) = cluster.start_hub(), cluster.servers
        hub.add_worker("leaves")
        for worker in ("stays", "leaves"):
            hub.push(worker, "ppg", start_s + 20, FS_HZ, after).raise_for_status()
        assert exported_values(hub, "stays") == [*before, *after]
        key = cluster.key_of("leaves")
        assert hub.seconds_held("stays", start_s)[-1] == 40  # which opens the shift

        server.kill()
        eventually(lambda: cluster.status()["failure"])
        refusal = hub.push("stays", "ppg", start_s + 40, FS_HZ, before)
        assert (refusal.status_code, "NATS is out of reach" in refusal.text) == (503, True)
        eventually(lambda: {"analysis_behind", "engine_failing"} <= hub.open_rules(), PATIENCE_S)
        assert "NATS is not answering" in hub.http.delete("/workers/leaves").text
        server.start()
        eventually(
            lambda: not cluster.stream(layout.FRAMES, layout.stored(key, "ppg")).state.subjects
        )
        assert hub.push("stays", "ppg", start_s + 40, FS_HZ, before).json()["accepted"] == 2000

        server.kill()
        shutil.rmtree(server.store)  # it comes back empty, so a repeat is no longer a repeat
        server.start()
        again = "stays", "ppg", start_s + 40, FS_HZ, before
        eventually(lambda: hub.push(*again).json().get("accepted"), PATIENCE_S)
        pushed = list(range(41, 61))
        eventually(lambda: hub.seconds_held("stays", start_s)[-20:] == pushed, PATIENCE_S)
