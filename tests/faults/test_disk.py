"""A disk that fills: waveform goes first, doses and alerts go on, and no push is lost unsaid."""

import os
import resource
import shutil
import sqlite3
import subprocess
from contextlib import closing, suppress
from functools import partial

import numpy as np
import pytest

from ppgmon import EngineSettings
from tests.support.faults import (
    FS_HZ,
    Box,
    bodies,
    pretend_small_disk,
    pulse,
    usage_within,
    yesterday_s,
)
from tests.support.safety import receiver
from tests.support.service import eventually

MB = 1_000_000
SIZE_BYTES, LOW_MB = 64 * MB, 12
START_S = yesterday_s()
# Of 1,200 s of pulse, in frames of 10 s, those that a restart would not read again.
SPARE_FRAMES = (1200 - EngineSettings().memory_s - EngineSettings().hop_s) // 10 - 1


class SmallDisk:
    """A real file system where mounting is allowed; elsewhere, only its free-space reading."""

    def __init__(self, path):
        self.path = path
        path.mkdir()
        command = ["mount", "-t", "tmpfs", "-o", f"size={SIZE_BYTES}", "tmpfs", path]
        allowed = os.geteuid() == 0 and shutil.which("mount")
        self.real = allowed and subprocess.run(command, capture_output=True).returncode == 0
        self.sabotage = None if self.real else partial(pretend_small_disk, path, SIZE_BYTES)

    def fill(self, leave_bytes):
        usage = shutil.disk_usage(self.path) if self.real else usage_within(self.path, SIZE_BYTES)
        with suppress(OSError), (self.path / "filler").open("ab") as file:
            file.write(bytes(max(usage.free - leave_bytes, 0)))

    def close(self):
        if self.real:
            subprocess.run(["umount", self.path], check=True)


@pytest.fixture
def disk(tmp_path):
    with closing(SmallDisk(tmp_path / "disk")) as small:
        yield small


def first_waveform_s(box):
    with closing(sqlite3.connect(box.data_dir / "journal.db")) as journal:
        sql = "SELECT min(start_s) FROM frames WHERE kind = 'ppg'"
        return journal.execute(sql).fetchone()[0] - START_S


def test_waveform_goes_first_and_doses_and_alerts_go_on(tmp_path, disk):
    ppg, still = pulse(1500) + 0.1, np.full((1200 * FS_HZ, 3), 0.1).tolist()
    with (
        receiver() as (url, requests),
        Box(
            tmp_path,
            disk.sabotage,
            disk.path / "data",
            operations={"disk_low_mb": LOW_MB},
            webhooks=[{"url": url}],
        ) as box,
    ):
        box.add_worker()
        box.push("w1", "ppg", START_S, FS_HZ, ppg[: len(still)], acc_g=still).raise_for_status()
        box.push("w1", "noise_dba", START_S, 1, [85] * 600).raise_for_status()
        assert len(box.seconds_held("w1", START_S)) == 1200
        assert first_waveform_s(box) == 0 and not box.alerts()

        disk.fill(leave_bytes=(LOW_MB - 1) * MB)
        eventually(lambda: box.alerts("disk_low") and box.status()["disk"]["dropped_frames"])
        assert 0 < first_waveform_s(box) < 900

        disk.fill(leave_bytes=0)
        eventually(lambda: not (box.data_dir / "reserve").exists())
        # Only when all that can go has gone, and is counted, does the free space stand still.
        eventually(lambda: box.status()["disk"]["dropped_frames"] >= SPARE_FRAMES)
        disk.fill(leave_bytes=2 * MB)
        refused = box.push("w1", "ppg", START_S + 1200, FS_HZ, ppg[len(still) :])
        assert refused.status_code == 503 and "disk is nearly full" in refused.json()["detail"]
        for second in range(1200, 1220):  # live pulse is still analysed
            live = ppg[second * FS_HZ : (second + 1) * FS_HZ]
            box.push("w1", "ppg", START_S + second, FS_HZ, live).raise_for_status()
        box.push("w1", "noise_dba", START_S + 600, 1, [120] * 10).raise_for_status()
        eventually(lambda: {"disk_low", "noise_level"} <= {a["rule"] for a in bodies(requests)})
        assert box.exposure("w1", START_S)["measured_s"] == 610
        assert box.seconds_held("w1", START_S) == list(range(1, 1221))

        (disk.path / "filler").unlink()
        eventually(lambda: not box.alerts("disk_low", active=True))
        again = box.push("w1", "ppg", START_S + 1200, FS_HZ, ppg[len(still) :])
        assert again.json() == {"accepted": 280 * FS_HZ}
        box.kill()
        box.start()
        assert box.seconds_held("w1", START_S) == list(range(1, 1501))


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="prlimit is Linux's")
def test_a_push_that_cannot_be_written_is_refused_and_the_service_recovers(tmp_path):
    with Box(tmp_path) as box:
        box.add_worker()
        unlimited = resource.RLIM_INFINITY
        resource.prlimit(box.process.pid, resource.RLIMIT_FSIZE, (200_000, unlimited))
        statuses = [
            box.push("w1", "noise_dba", START_S + 60 * minute, 1, [80] * 60).status_code
            for minute in range(40)
        ]
        assert set(statuses) == {200, 503}
        eventually(lambda: box.status()["hub"]["failure"])
        resource.prlimit(box.process.pid, resource.RLIMIT_FSIZE, (unlimited, unlimited))
        eventually(lambda: not box.status()["hub"]["failure"])
        assert box.exposure("w1", START_S)["measured_s"] == 60 * statuses.count(200)
        box.push("w1", "noise_dba", START_S, 1, [80] * 2400).raise_for_status()
        assert box.exposure("w1", START_S)["measured_s"] == 2400
