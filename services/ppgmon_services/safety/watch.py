"""The threshold rules: gathers each one's evidence, and keeps the alerts in step with it."""

import math
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ppgmon.alerts import lifecycle
from ppgmon.alerts.evidence import Episode, Evidence, Run, episodes, worst
from ppgmon.alerts.lifecycle import Alert
from ppgmon.alerts.rules import Rule, Verdict
from ppgmon.alerts.strain import rhythm_verdict
from ppgmon_drivers.frames import Frame, Kind
from ppgmon_services.monitor.messages import Message, Readings, Results
from ppgmon_services.monitor.part import Part
from ppgmon_services.names import zone_of
from ppgmon_services.safety.alerts import AlertBook, draft
from ppgmon_services.safety.rulebook import RuleBook
from ppgmon_services.storage.database import Database
from ppgmon_services.times import DAY_S

EVIDENCE_KEPT_S = 3 * DAY_S
# More calm after an all-clear decides nothing, so it is not worth a write every second.
_CALM_SAVED_EVERY_S = 60
# The rule for each kind of reading, and the lowest value that is not a device's "no reading".
_READING_RULES = {Kind.SPO2_PERCENT: ("spo2_low", 1), Kind.BATTERY_PERCENT: ("battery_low", 0)}


@dataclass(slots=True)
class _Track:
    evidence: Evidence
    saved: Run | None
    """The last run as it stands on disk."""


class Watch(Part):
    name = "evidence"

    def __init__(self, database: Database, rules: RuleBook, alerts: AlertBook, hop_s: int) -> None:
        self._database = database
        self._rules = rules
        self._alerts = alerts
        self._hop_s = hop_s
        self._tracks: dict[tuple[str, str], _Track] = {}

    def load(self) -> None:
        self._tracks = {}

    def take(self, messages: Sequence[Message]) -> None:
        gathered: defaultdict[tuple[str, str, bool], list[Run]] = defaultdict(list)
        for message in messages:
            if isinstance(message, Results):
                found = self._pulse_runs(message)
            elif isinstance(message, Readings) and message.frame.kind in _READING_RULES:
                found = self._reading_runs(message.owner, message.frame)
            else:
                continue
            for name, run in found:
                gathered[message.owner, name, message.quiet].append(run)
        for (worker_id, name, quiet), runs in gathered.items():
            if zone_of(worker_id) is None:
                self.judge(worker_id, name, runs, quiet)

    def judge(self, worker_id: str, name: str, runs: Sequence[Run], quiet: bool) -> None:
        """Take verdicts in any order, new or repeated, within the open transaction."""
        if not runs:
            return
        start_s, end_s = min(run.start_s for run in runs), max(run.end_s for run in runs)
        rule = self._rules.rule(worker_id, name, end_s)
        if not rule.enabled:
            return
        track = self._track(worker_id, name)
        held = track.evidence.runs
        in_order = not held or start_s >= held[-1].end_s
        if not sum(track.evidence.add(rule, run) for run in runs):
            return
        breached = any(run.verdict is Verdict.BREACH for run in runs)
        if not (in_order and _only_more_calm(rule, track.saved, held[-1])):
            self._save(worker_id, name, track, start_s, end_s)
        alert = self._alerts.open(worker_id, name)
        if alert and alert.quiet and breached and not quiet and end_s > alert.raised_s:
            self._alerts.apply(self._alerts.announce(replace(alert, quiet=False)))
        if breached or alert or not in_order:
            self._reconcile(worker_id, rule, track.evidence.around(rule, start_s, end_s), quiet)

    def prune(self, now_s: float) -> None:
        with self._database.transaction() as connection:
            connection.execute("DELETE FROM evidence WHERE end_s < ?", (now_s - EVIDENCE_KEPT_S,))
            self.load()

    def export(self, worker_id: str) -> dict[str, Any]:
        rows = self._database.query("SELECT * FROM evidence WHERE worker = ?", (worker_id,))
        return {"runs": [dict(row) | {"verdict": Verdict(row["verdict"]).name} for row in rows]}

    def erase(self, worker_id: str) -> list[str]:
        with self._database.transaction() as connection:
            connection.execute("DELETE FROM evidence WHERE worker = ?", (worker_id,))
            self.load()
        return []

    def _pulse_runs(self, results: Results) -> Iterator[tuple[str, Run]]:
        rates = list(_heart_rates(results))
        for name in ("heart_rate_high", "heart_rate_low"):
            rule = self._rules.rule(results.owner, name, results.end_s)
            for start_s, end_s, rate_bpm in rates:
                yield name, run_of(start_s, end_s, rule.verdict(rate_bpm), rate_bpm)
        for window in results.windows:
            if (verdict := rhythm_verdict(window.values)) is not None:
                end_s = whole_s(window.t_s)
                yield "irregular_rhythm", Run(end_s - self._hop_s, end_s, verdict)

    def _reading_runs(self, owner: str, frame: Frame) -> Iterator[tuple[str, Run]]:
        name, lowest = _READING_RULES[frame.kind]
        rule = self._rules.rule(owner, name, frame.start_s)
        edges_s = [whole_s(edge_s) for edge_s in frame.edges_s().tolist()]
        for index, value in enumerate(frame.values.tolist()):
            if lowest <= value <= 100:
                start_s, end_s = edges_s[index : index + 2]
                yield name, run_of(start_s, max(end_s, start_s + 1), rule.verdict(value), value)

    def _reconcile(self, worker_id: str, rule: Rule, runs: list[Run], quiet: bool) -> None:
        start_s, end_s = runs[0].start_s, runs[-1].end_s
        cleared = self._alerts.cleared_since(worker_id, rule.name, start_s)
        known = [alert for alert in cleared if alert.key_s <= end_s]
        if alert := self._alerts.open(worker_id, rule.name):
            known.append(alert)
        for episode in episodes(rule, runs, _as_told(known)):
            alert = next((each for each in known if episode.holds(each.key_s)), None)
            if alert is None:
                alert = replace(draft(worker_id, rule, episode.raised_s), quiet=quiet)
                alert = self._alerts.discreet(alert)
                alert = self._alerts.apply(
                    self._alerts.announce(replace(alert, value=episode.value))
                )
            # These runs say nothing about when an alert outside them began.
            raised_s = episode.raised_s if start_s < alert.key_s <= end_s else alert.raised_s
            revised = replace(
                alert, raised_s=raised_s, value=worst(rule, alert.value, episode.value)
            )
            if alert.active and episode.cleared_s is not None:
                self._alerts.apply(lifecycle.clear(revised, episode.cleared_s))
            elif (revised := replace(revised, cleared_s=episode.cleared_s)) != alert:
                self._alerts.apply((revised, []))

    def _track(self, worker_id: str, name: str) -> _Track:
        if (track := self._tracks.get((worker_id, name))) is None:
            rows = self._database.query(
                "SELECT start_s, end_s, verdict, value FROM evidence"
                " WHERE worker = ? AND rule = ? ORDER BY start_s",
                (worker_id, name),
            )
            runs = [Run(start, end, Verdict(verdict), value) for start, end, verdict, value in rows]
            track = self._tracks[worker_id, name] = _Track(
                Evidence(runs), runs[-1] if runs else None
            )
        return track

    def _save(self, worker_id: str, name: str, track: _Track, start_s: int, end_s: int) -> None:
        runs = track.evidence.runs
        first = max(bisect_left(runs, start_s, key=lambda run: run.end_s) - 1, 0)
        changed = runs[first : bisect_right(runs, end_s, key=lambda run: run.start_s)]
        with self._database.transaction() as connection:
            connection.execute(
                "DELETE FROM evidence WHERE worker = ? AND rule = ? AND start_s BETWEEN ? AND ?",
                (worker_id, name, changed[0].start_s, changed[-1].end_s - 1),
            )
            rows = [(worker_id, name, *run) for run in changed]
            connection.executemany("INSERT INTO evidence VALUES (?, ?, ?, ?, ?, ?)", rows)
        if changed[-1] is runs[-1]:
            track.saved = runs[-1]


def whole_s(time_s: float) -> int:
    """Rounded down, forgiving the error in a Unix time that is meant to be whole."""
    return math.floor(time_s + 1e-4)


def run_of(start_s: int, end_s: int, verdict: Verdict, value: float | None) -> Run:
    kept = verdict is Verdict.BREACH and value is not None
    return Run(start_s, end_s, verdict, round(value or 0, 1) if kept else None)


def _heart_rates(results: Results) -> Iterator[tuple[int, int, float]]:
    """Each rate with the seconds it stands for: a device may report only once a minute."""
    start_s = whole_s(results.start_s)
    for row in results.vitals:
        end_s = whole_s(row.t_s)
        if isinstance(rate_bpm := row.values.get("heart_rate_bpm"), int | float):
            yield min(start_s, end_s - 1), end_s, rate_bpm
        start_s = end_s


def _only_more_calm(rule: Rule, saved: Run | None, last: Run) -> bool:
    return (
        saved is not None
        and saved.verdict is last.verdict is Verdict.CLEAR
        and saved.start_s == last.start_s
        and saved.end_s - saved.start_s >= rule.clear_s
        and last.end_s - saved.end_s < _CALM_SAVED_EVERY_S
    )


def _as_told(alerts: Iterable[Alert]) -> Iterator[Episode]:
    for alert in alerts:
        cleared_s = None if alert.cleared_s is None else max(alert.cleared_s, alert.key_s + 0.5)
        yield Episode(alert.key_s, cleared_s)
