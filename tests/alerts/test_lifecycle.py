"""Timetables: do this at that second, and expect exactly these notices."""

from dataclasses import replace

from ppgmon.alerts import lifecycle
from ppgmon.alerts.lifecycle import Alert, Mute, Pacing


def play(timetable, until_s, mute=None, severity="critical", quiet=False):
    alert = Alert(
        id="a", worker="w", rule="r", key_s=0, severity=severity, title="", action="", raised_s=0
    )
    alert, sent = replace(alert, quiet=quiet), []
    steps = {
        "acknowledge": lambda a, t: lifecycle.acknowledge(a, t, "supervisor"),
        "clear": lifecycle.clear,
        "worsen": lambda a, t: lifecycle.announce(replace(a, severity="critical"), t, mute),
        None: lambda a, t: lifecycle.tick(a, t, Pacing(), mute),
    }
    for now_s in range(0, until_s + 1, 10):
        alert, notices = steps[timetable.get(now_s)](alert, now_s)
        sent += [(now_s, notice) for notice in notices]
    assert len({notice.id for _, notice in sent}) == len(sent)
    return alert, ", ".join(f"{now_s} {notice.event[6:]}" for now_s, notice in sent)


def test_unanswered_it_repeats_then_escalates_and_never_clears():
    alert, sent = play({}, 2000)
    assert sent == "0 raised, 300 repeated, 600 repeated, 900 escalated, 1800 repeated"
    assert alert.active


def test_acknowledging_stops_the_repeats_and_an_all_clear_follows():
    alert, sent = play({400: "acknowledge", 410: "acknowledge", 1500: "clear", 1510: "clear"}, 3000)
    assert sent == "0 raised, 300 repeated, 400 acknowledged, 1500 cleared"
    assert (alert.acknowledged_by, alert.acknowledged_s) == ("supervisor", 400)


def test_one_that_cleared_unseen_stays_unacknowledged():
    alert, sent = play({100: "clear"}, 2000)
    assert sent == "0 raised, 100 cleared"
    assert alert.acknowledged_s is None


def test_a_warning_is_told_once():
    assert play({}, 5000, severity="warning")[1] == "0 raised"


def test_growing_worse_takes_back_the_acknowledgement():
    _, sent = play({50: "acknowledge", 1000: "worsen"}, 1400, severity="warning")
    assert sent == "0 raised, 50 acknowledged, 1000 raised, 1300 repeated"


def test_a_mute_runs_out():
    assert play({}, 1400, Mute(1000, "critical"))[1] == "1000 raised, 1300 repeated"


def test_what_came_and_went_under_a_mute_is_not_told():
    assert play({500: "clear"}, 1400, Mute(1000, "critical"))[1] == ""


def test_a_muted_warning_does_not_hide_the_critical_alert():
    assert play({200: "worsen"}, 400, Mute(1000, "warning"), "warning")[1] == "200 raised"


def test_imported_data_pages_nobody():
    assert play({1500: "acknowledge", 1600: "clear"}, 2000, quiet=True)[1] == ""
