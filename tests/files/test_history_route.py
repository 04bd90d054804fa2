"""The history route states the step that it used."""

from datetime import datetime

import numpy as np
import pytest

from ppgmon_services.storage.history.store import Point
from tests.support.service import FakeClock, eventually, iso, running

NOW_S = int(FakeClock()())
TIMES_S = np.arange(NOW_S - 3 * 86_400, NOW_S, 100)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with running(tmp_path_factory.mktemp("data"), FakeClock()) as started:
        started.add_worker()
        started.service.history.store.write(
            [
                Point("w1", "vitals", 1000 * time_s, {"heart_rate_bpm": 60.0 + time_s % 47})
                for time_s in TIMES_S.tolist()
            ]
        )
        eventually(lambda: started.http.get("/workers/w1/history?limit=1").json()["complete"])
        yield started


@pytest.mark.parametrize(
    ("hours", "every", "used_s"),
    [(24, "2592s", 2592), (72, "2592s", 2700), (72, "1790s", 1790), (72, "1h", 3600)],
)
def test_a_step_is_exact_unless_there_is_much_data(site, hours, every, used_s):
    start_s = NOW_S - hours * 3600
    query = f"metrics=heart_rate_bpm&start={iso(start_s).replace('+', '%2B')}&every={every}"
    path, found = f"/workers/w1/history?{query}&limit=20", []
    while path:
        page = site.http.get(path.removeprefix("/api/v1")).json()
        assert page["every_s"] == used_s
        path, found = page["next"], found + page["points"]
    times_s = TIMES_S[start_s <= TIMES_S]
    steps_s = times_s // used_s * used_s
    assert [
        (datetime.fromisoformat(p["time"]).timestamp(), p["heart_rate_bpm"]) for p in found
    ] == [
        (step_s, pytest.approx(np.mean(60 + times_s[steps_s == step_s] % 47)))
        for step_s in np.unique(steps_s)
    ]
    as_csv = site.http.get(f"/workers/w1/history?{query}&limit=20&format=csv")
    assert as_csv.headers["Ppgmon-Every"] == f"{used_s}s"
    assert len(as_csv.text.splitlines()) == len(found) + 1
