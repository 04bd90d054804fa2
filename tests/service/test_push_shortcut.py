"""A plain push skips FastAPI's routing. No caller may be able to tell."""

import json

import pytest

from ppgmon_services.api import shortcut
from tests.support.access import bearer, make_token, passive
from tests.support.safety import NOON_S
from tests.support.service import iso

LEVELS = {"kind": "noise_dba", "start": iso(NOON_S - 60), "rate_hz": 1, "values": [80, None, 81.5]}
PULSE = LEVELS | {"kind": "ppg", "rate_hz": 100, "acc_g": [[0, 0, 1]] * 3, "source": "band"}
BODIES = [
    *map(json.dumps, (LEVELS, PULSE, [], {})),
    *(
        json.dumps(LEVELS | change)
        for change in (
            {"values": ["80"]},
            {"values": [True]},
            {"values": [float("nan")]},
            {"values": [10**400]},
            {"values": [999]},
            {"values": []},
            {"rate_hz": "1"},
            {"rate_hz": None},
            {"start": NOON_S - 60},
            {"start": "2026-06-01T11:00:00"},
            {"start": iso(NOON_S + 10**8)},
            {"source": "\ud800"},
            {"misspelt": 1},
        )
    ),
    "{",
    "",
]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with passive(tmp_path_factory.mktemp("data")) as site:
        yield site


def post(site, worker, body, query="", headers=()):
    headers = {"Content-Type": "application/json", **dict(headers)}
    answer = site.http.post(f"/workers/{worker}/samples{query}", content=body, headers=headers)
    return answer.status_code, answer.json(), {**answer.headers, "date": None}


@pytest.mark.parametrize("number", range(len(BODIES)))
def test_it_answers_as_the_route_does(site, number):
    plain, routed = (site.add_worker(f"{way}{number}")["id"] for way in "ab")
    assert post(site, plain, BODIES[number]) == post(site, routed, BODIES[number], "?quiet=false")


def test_it_takes_plain_pushes_and_only_from_those_allowed(site, monkeypatch):
    taken, answer = [], shortcut._answer
    monkeypatch.setattr(shortcut, "_answer", lambda *a: taken.append(a[0]) or answer(*a))
    for worker in ("own", "other"):
        site.add_worker(worker)
    tied, lead = make_token(site, "device", worker="own"), make_token(site, "lead")
    wrong = {"token": "never issued"}
    statuses = [
        post(site, worker, BODIES[0], headers=bearer(token))[0]
        for worker, token in (("own", tied), ("other", tied), ("own", lead), ("own", wrong))
    ]
    assert (statuses, taken) == ([200, 403, 403, 401], [2])
    assert post(site, "nobody", BODIES[0])[0] == 404
    entries = site.http.get("/audit").json()["entries"]
    sent = [
        each["action"] for each in entries if (each["kind"], each["role"]) == ("sent", "device")
    ]
    assert sent == ["POST /workers/{worker_id}/samples"]


def test_it_shares_the_limit_with_the_route(tmp_path):
    with passive(tmp_path, limits={"pushes_per_s": 0.001}) as site:
        for worker, query in (("plain", ""), ("routed", "?quiet=false")):
            site.add_worker(worker)
            token = bearer(make_token(site, "device", worker=worker))
            first = post(site, worker, BODIES[0], query, token)
            later = [post(site, worker, BODIES[0], way, token) for way in ("", "?quiet=false")]
            assert [status for status, *_ in (first, *later)] == [200, 429, 429]
