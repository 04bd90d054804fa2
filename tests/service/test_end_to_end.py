"""A real recording goes in by the samples route and comes out as `analyze` gives it."""

from datetime import datetime

import numpy as np
import pytest

import ppgmon
from tests.support.influx import Influxd
from tests.support.needs import heartpy_pulse, shared
from tests.support.service import FakeClock, next_message, running

START_S = FakeClock().now_s - 1000.377
WINDOW_METRICS = ["wte", "lle_per_s", "pulse_lf_hf", "rmssd_ms", "hrv_lf_hf", "rhythm"]


def close_to(value, rel):
    return pytest.approx(value, rel=rel) if isinstance(value, float) else value


def assert_history_is(site, expected, start_s=START_S, rel=1e-9):
    for table, metrics in (("vitals", ["heart_rate_bpm"]), ("windows", WINDOW_METRICS)):
        points, rows = site.history("w1", ",".join(metrics)), expected[table]
        times_s = [datetime.fromisoformat(point["time"]).timestamp() - start_s for point in points]
        assert times_s == pytest.approx([row["t_s"] for row in rows], abs=0.001)
        for name in metrics:
            assert [p[name] for p in points] == [close_to(r[name], rel) for r in rows], name
            assert [p.get("withheld", {}).get(name) for p in points] == [
                row["withheld"].get(name) for row in rows
            ]


@pytest.fixture(scope="module")
def recording():
    ppg, fs_hz = heartpy_pulse()
    expected = ppgmon.analyze(ppg, fs_hz).to_dict()
    assert sum(row["heart_rate_bpm"] is not None for row in expected["vitals"]) > 300
    return ppg, fs_hz, expected


def push_parts(site, ppg, fs_hz, parts):
    for first, stop in parts:
        site.push("w1", "ppg", START_S + first / fs_hz, fs_hz, ppg[first:stop]).raise_for_status()
        assert site.service.settle("w1", 60)


def test_a_finger_recording_reaches_influxdb_and_the_websocket(tmp_path):
    record = np.load(shared("data/physiokit/P11_baseline.npz"))
    ppg, fs_hz = record["ppg"], float(record["fs"])
    expected = ppgmon.analyze(ppg, fs_hz).to_dict()
    with (
        Influxd(tmp_path / "influx") as influxd,
        running(tmp_path / "data", FakeClock(), influxdb={"url": influxd.url}) as site,
    ):
        site.add_worker()
        with site.live() as websocket:
            assert site.push("w1", "ppg", START_S, fs_hz, ppg).json() == {"accepted": len(ppg)}
            assert next_message(websocket, "window", worker="w1")["withheld"]["wte"] == "too_short"
        assert_history_is(site, expected)
        stored = [row["wte"] for row in influxd.query('SELECT wte FROM "window"')]
    assert stored == [row["wte"] for row in expected["windows"] if row["wte"] is not None]
    assert stored


@pytest.mark.parametrize(
    "parts",
    [
        pytest.param([(at, at + 1777) for at in range(0, 68_000, 1777)], id="in order"),
        pytest.param([(0, 30_000), (0, 30_000), (20_000, 70_000), (5, 50)], id="repeated"),
        pytest.param([(33_333, 70_000), (0, 33_333)], id="second half first"),
        pytest.param([(0, 20_000), (20_300, 60_000), (20_000, 20_300), (60_000, 70_000)], id="gap"),
        pytest.param([(50_001, 70_000), (0, 20_000), (30_003, 50_001), (0, 70_000)], id="holes"),
    ],
)
def test_history_does_not_depend_on_how_the_samples_arrive(tmp_path, recording, parts):
    ppg, fs_hz, expected = recording
    with running(tmp_path, FakeClock()) as site:
        site.add_worker()
        push_parts(site, ppg, fs_hz, parts)
        assert_history_is(site, expected, rel=1e-6)
        assert site.service.status()["analysis"]["accepted_values"] == len(ppg)


def test_a_restart_needs_no_new_warm_up(tmp_path):
    ppg = np.tile(heartpy_pulse()[0][:40_000], 2)
    with running(tmp_path, FakeClock()) as site:
        site.add_worker()
        site.push(
            "w1", "ppg", START_S, 100, ppg[:65_432]
        ).raise_for_status()  # stopped mid-analysis
    with running(tmp_path, FakeClock()) as site:
        site.push("w1", "ppg", START_S + 654.32, 100, ppg[65_432:]).raise_for_status()
        assert_history_is(site, ppgmon.analyze(ppg, 100).to_dict(), rel=1e-4)


def test_a_short_gap_is_analysed_as_missing_samples(tmp_path, recording):
    ppg, fs_hz, _ = recording
    holed = ppg[:30_000].copy()
    holed[10_000:12_000] = np.nan
    with running(tmp_path, FakeClock()) as site:
        site.add_worker()
        push_parts(site, ppg, fs_hz, [(0, 10_000), (12_000, 30_000)])
        assert_history_is(site, ppgmon.analyze(holed, fs_hz).to_dict())
