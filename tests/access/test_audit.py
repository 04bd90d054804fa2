import sqlite3

import pytest

from ppgmon_services.access.audit import REPEAT_S
from tests.support.access import PASSWORD, add_account, bearer, make_token, passive, sign_in
from tests.support.safety import NOON_S
from tests.support.service import eventually, running


@pytest.fixture
def site(tmp_path):
    with passive(tmp_path) as site:
        site.add_worker()
        yield site


def logged(site, *fields, **params):
    entries = site.http.get("/audit", params=params).raise_for_status().json()["entries"]
    return [tuple(e[f] for f in fields) for e in reversed(entries) if e["action"] != "GET /audit"]


def test_it_says_who_saw_exported_and_changed_what_but_holds_no_content(site):
    headers = bearer(make_token(site, "supervisor"))
    site.http.get("/workers/w1/history", headers=headers)
    site.http.get("/workers/w1/history?format=csv", headers=headers)
    site.http.patch("/workers/w1", json={"birth_year": 1961}, headers=headers)
    site.http.put("/workers/w1/duty", json={"duty": "on"}, headers=headers)
    site.http.patch("/workers/w1", json={"birth_year": 1}, headers=headers)
    site.http.delete("/workers/w1", headers=headers)
    assert logged(site, "kind", "action", "worker", "detail", actor="supervisor token") == [
        ("saw", "GET /workers/{worker_id}/history", "w1", None),
        ("exported", "GET /workers/{worker_id}/history", "w1", None),
        ("changed", "PATCH /workers/{worker_id}", "w1", "birth_year"),
        ("changed", "PUT /workers/{worker_id}/duty", "w1", "duty=on"),
        ("refused", "DELETE /workers/{worker_id}", None, None),
    ]


def test_polling_and_pushing_are_logged_once_an_hour(site):
    site.add_worker("w2")
    for hour in range(2):
        site.service.clock.now_s = NOON_S + hour * REPEAT_S
        for second in range(10):
            site.http.get("/alerts"), site.http.get("/me"), site.http.get("/system")
            site.push(f"w{second % 2 + 1}", "noise_dba", NOON_S - second, 1, [70])
    assert logged(site, "kind") == [("changed",)] * 2 + [("saw",), ("sent",)] * 2


def test_signing_in_and_failing_to_are_logged(site):
    add_account(site, "foreman", "lead")
    site.http.post("/login", json={"username": "FOREMAN", "password": "wrong"})
    sign_in(site, username="foreman", password=PASSWORD)
    assert logged(site, "kind", "address", actor="foreman") == [
        ("refused", "127.0.0.1"),
        ("signed_in", "127.0.0.1"),
    ]


def test_watching_live_is_logged_and_kept_over_a_restart(tmp_path):
    with running(tmp_path) as site:
        site.add_worker()
        with site.live() as websocket:
            websocket.send('{"type": "subscribe", "waveforms": ["w1", "absent"]}')
            eventually(lambda: site.service.live.watched("w1"))
    with passive(tmp_path) as site:
        assert logged(site, "action", "worker", "detail")[1:] == [
            ("WS /live", None, None),
            ("WS /live", "w1", "waveform"),
        ]


def test_pages_follow_each_other(site):
    for number in range(4):
        site.http.patch("/workers/w1", json={"name": f"Picker {number}"})
    first = site.http.get("/audit", params={"worker": "w1", "limit": 3}).json()
    rest = site.http.get("/audit", params={"worker": "w1", "before": first["next_before"]}).json()
    assert [entry["id"] for entry in first["entries"] + rest["entries"]] == [5, 4, 3, 2, 1]
    assert rest["next_before"] is None


def test_entries_wait_while_the_disk_cannot_be_written(site, monkeypatch):
    def full():
        raise sqlite3.OperationalError("database or disk is full")

    with monkeypatch.context() as patch:
        patch.setattr(site.service.database, "transaction", full)
        assert site.http.get("/exposure?format=csv").is_success
        assert site.service.audit.status()["waiting"] == 1
    assert logged(site, "kind")[-1] == ("exported",)
