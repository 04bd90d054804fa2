"""Notices, by the wall clock, when a working person's pulse or noise stops arriving."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ppgmon.records import Reason
from ppgmon_services.monitor.messages import Message, Results
from ppgmon_services.monitor.part import Part
from ppgmon_services.monitor.shifts import Duty, Shifts
from ppgmon_services.safety.alerts import AlertBook
from ppgmon_services.safety.rulebook import RuleBook
from ppgmon_services.storage.database import Database
from ppgmon_services.times import DAY_S, HOUR_S, Clock, rfc3339

PULSE, NOISE = "signal_lost", "noise_input_lost"
# When a person starts a shift, the inputs of the last shift are expected: a long weekend ago.
_EXPECTED_FOR_S = 4 * DAY_S
# After a jump of the clock or a stall, data gets a moment to arrive before it is missed.
_JUMP_S, _SETTLING_S = 30, 5
_NO_SIGNAL = (Reason.FLAT, Reason.MISSING)


@dataclass(slots=True)
class _Input:
    heard_s: float
    """About when it was last live, as stored."""
    waiting_since_s: float


class Silence(Part):
    name = "inputs"

    def __init__(
        self, database: Database, clock: Clock, shifts: Shifts, rules: RuleBook, alerts: AlertBook
    ) -> None:
        self._database = database
        self._clock = clock
        self._shifts = shifts
        self._rules = rules
        self._alerts = alerts
        self._inputs: dict[tuple[str, str], _Input] = {}
        self._ticked_s: float | None = None
        self._settled_s = 0.0

    def load(self) -> None:
        before, now_s = self._inputs, self._clock()
        self._inputs = {}
        for worker_id, rule, heard_s in self._database.query("SELECT * FROM inputs"):
            known = before.get((worker_id, rule))
            self._inputs[worker_id, rule] = _Input(
                heard_s, known.waiting_since_s if known else now_s
            )

    def take(self, messages: Sequence[Message]) -> None:
        for message in messages:
            if isinstance(message, Results) and message.vitals and not message.quiet:
                last = message.vitals[-1]
                self.expect(message.owner, PULSE, last.t_s)
                if last.withheld.get("heart_rate_bpm") not in _NO_SIGNAL:
                    self.heard(message.owner, PULSE, last.t_s)

    def expect(self, worker_id: str, rule: str, sample_s: float) -> None:
        """From now on this input's silence matters. Back-dated data starts no such watch."""
        now_s = self._clock()
        if not self._is_live(sample_s, now_s):
            return
        known = self._inputs.get((worker_id, rule))
        expected = known is not None and self._is_expected(worker_id, known)
        if known and expected and abs(now_s - known.heard_s) < HOUR_S:
            return
        waiting_since_s = known.waiting_since_s if known and expected else now_s
        heard_s = max(now_s, sample_s)
        self._inputs[worker_id, rule] = _Input(heard_s, waiting_since_s)
        with self._database.transaction() as connection:
            connection.execute("REPLACE INTO inputs VALUES (?, ?, ?)", (worker_id, rule, heard_s))

    def heard(self, worker_id: str, rule: str, sample_s: float) -> None:
        """Old data shows that the link works, but only live data gives the all-clear."""
        now_s = self._clock()
        if known := self._inputs.get((worker_id, rule)):
            known.waiting_since_s = now_s
        if self._is_live(sample_s, now_s):
            self._alerts.set_condition(rule, False, worker_id=worker_id)

    def worker_changed(self, worker_id: str) -> None:
        shift, duty = self._shifts.latest(worker_id), self._shifts.duty(worker_id)
        # A shift that lapsed through silence is missing data, and clears nothing.
        if duty is Duty.BREAK or (shift is not None and shift.ended_by is not None):
            for rule in (PULSE, NOISE):
                self._alerts.set_condition(rule, False, worker_id=worker_id)
        for rule in (PULSE, NOISE):
            if known := self._inputs.get((worker_id, rule)):
                known.waiting_since_s = self._clock()

    def tick(self, now_s: float) -> None:
        if self._ticked_s is not None and abs(now_s - self._ticked_s) > _JUMP_S:
            self._settled_s = now_s + _SETTLING_S
        self._ticked_s = now_s
        if now_s < self._settled_s:
            return
        for (worker_id, rule), known in self._inputs.items():
            silent_s = now_s - known.waiting_since_s
            if silent_s < 0:
                known.waiting_since_s = now_s
            elif (
                silent_s >= max(self._rules.rule(worker_id, rule, now_s).duration_s, _SETTLING_S)
                and self._shifts.duty(worker_id) is Duty.ON
                and self._is_expected(worker_id, known)
            ):
                self._alerts.set_condition(rule, True, worker_id=worker_id)

    def prune(self, now_s: float) -> None:
        with self._database.transaction() as connection:
            connection.execute("DELETE FROM inputs WHERE heard_s < ?", (now_s - _EXPECTED_FOR_S,))
            self.load()

    def export(self, worker_id: str) -> dict[str, Any]:
        rows = self._database.query("SELECT * FROM inputs WHERE worker = ?", (worker_id,))
        return {row["rule"]: rfc3339(row["heard_s"]) for row in rows}

    def erase(self, worker_id: str) -> list[str]:
        with self._database.transaction() as connection:
            connection.execute("DELETE FROM inputs WHERE worker = ?", (worker_id,))
            self.load()
        return []

    def _is_live(self, sample_s: float, now_s: float) -> bool:
        return now_s - sample_s <= self._alerts.pacing.late_s

    def _is_expected(self, worker_id: str, known: _Input) -> bool:
        shift = self._shifts.latest(worker_id)
        if shift is None:
            return False
        return known.heard_s >= shift.start_s - (_EXPECTED_FOR_S if shift.opened_by else 0)
