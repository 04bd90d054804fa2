"""A durable queue for each receiver. A message leaves it only when the receiver has taken it."""

import asyncio
import logging
import random
import sqlite3
from contextlib import suppress
from typing import Any

from ppgmon.alerts.lifecycle import Notice
from ppgmon_services.config.settings import Settings
from ppgmon_services.delivery.receivers import Receivers, wants
from ppgmon_services.delivery.senders import Outcome, Sender, envelope, trial_message
from ppgmon_services.monitor.crew import Crew
from ppgmon_services.monitor.part import Part
from ppgmon_services.safety.alert_view import without_physiology
from ppgmon_services.storage.database import Database
from ppgmon_services.times import DAY_S, Clock

log = logging.getLogger(__name__)

MAX_PENDING = 10_000
"""For each receiver. Beyond this the oldest are dropped, and stay in the log as dropped."""
FIRST_RETRY_S, LONGEST_RETRY_S = 1.0, 20.0
"""The longest pause is also how long an alert can wait for a receiver that is back."""
LOG_KEPT_S = 90 * DAY_S
# After this many failures a message lets those of other alerts try: it may be the one at fault.
_TURN_ATTEMPTS = 5
_NEXT = f"""
    SELECT * FROM deliveries WHERE id IN (
        SELECT min(id) FROM deliveries WHERE receiver = ? AND state = 'pending' GROUP BY alert)
    ORDER BY attempts / {_TURN_ATTEMPTS}, id LIMIT 1"""


def retry_pause_s(failures: int) -> float:
    return min(FIRST_RETRY_S * 2.0 ** min(failures - 1, 16), LONGEST_RETRY_S)


class Outbox(Part):
    name = "deliveries"

    def __init__(self, database: Database, clock: Clock, settings: Settings, crew: Crew) -> None:
        self.receivers = Receivers(database, settings)
        self.dropped = 0
        self._database = database
        self._clock = clock
        self._crew = crew
        self._failing_s = settings.alerts.delivery_failing_s
        self._sender = Sender()
        self._loop: asyncio.AbstractEventLoop | None = None
        self._news = asyncio.Event()

    def load(self) -> None:
        self.receivers.load()

    def add(self, notice: Notice, alert: dict[str, Any]) -> None:
        """Queue a notice for all who want it, within the transaction that changes the alert."""
        worker = self._crew.get(alert["worker"]) if alert["worker"] else None
        with self._database.transaction() as connection:
            for receiver_id, receiver in self.receivers.all.items():
                if not wants(receiver, alert, worker.crew if worker else None):
                    continue
                if notice.event == "alert.repeated" and self._waits(receiver_id, alert["id"]):
                    continue
                data = alert if receiver.physiology else without_physiology(alert, keep_rule=True)
                if worker and receiver.names:
                    data = data | {"worker_name": worker.name}
                body = envelope(notice.event, notice.time_s, data)
                connection.execute(
                    "INSERT INTO deliveries (receiver, message, type, alert, worker, body,"
                    " queued_s) VALUES (?, ?, ?, ?, ?, ?, ?)",
                    (receiver_id, *notice[:2], alert["id"], alert["worker"], body, self._clock()),
                )
                self._drop_overflow(receiver_id)
            self._database.after_commit(self._wake)

    def failing(self, now_s: float) -> list[str]:
        """The receivers that have kept a message waiting too long."""
        rows = self._database.query(
            "SELECT DISTINCT receiver FROM deliveries INDEXED BY deliveries_failing"
            " WHERE state = 'pending' AND attempts > 0 AND queued_s <= ?",
            (now_s - self._failing_s,),
        )
        return sorted(row[0] for row in rows if row[0] in self.receivers.all)

    def pending(self) -> dict[str, int]:
        sql = "SELECT receiver, count(*) FROM deliveries WHERE state = 'pending' GROUP BY receiver"
        return {row[0]: row[1] for row in self._database.query(sql)}

    def log(self, receiver_id: str | None, before: int | None, limit: int) -> list[sqlite3.Row]:
        return self._database.query(
            "SELECT * FROM deliveries WHERE receiver = coalesce(?, receiver) AND id < ?"
            " ORDER BY id DESC LIMIT ?",
            (receiver_id, before or float("inf"), limit),
        )

    async def test(self, receiver_id: str) -> Outcome:
        """Send a test message now, past the queue. It is logged but never retried."""
        receiver, now_s = self.receivers.get(receiver_id), self._clock()
        message_id, body = trial_message(now_s)
        outcome = await self._sender.send(receiver, message_id, body, now_s)
        state = "delivered" if outcome.delivered else "dropped"
        await asyncio.to_thread(
            self._write,
            "INSERT INTO deliveries VALUES (NULL, ?, ?, 'test', NULL, NULL, '', ?, ?, 1, ?, ?)",
            (receiver_id, message_id, now_s, state, now_s, outcome.result),
        )
        return outcome

    async def run(self) -> None:
        """Keeps one task going for each receiver that has messages waiting."""
        self._news = asyncio.Event()  # an event belongs to the loop that first waits on it
        self._loop = asyncio.get_running_loop()
        tasks: dict[str, asyncio.Task[None]] = {}
        try:
            while True:
                self._news.clear()
                for receiver_id in self.pending().keys() & self.receivers.all.keys():
                    if receiver_id not in tasks or tasks[receiver_id].done():
                        tasks[receiver_id] = asyncio.create_task(self._empty_queue(receiver_id))
                        tasks[receiver_id].add_done_callback(lambda _: self._news.set())
                await self._news.wait()
        finally:
            self._loop = None
            for task in tasks.values():
                task.cancel()
            await asyncio.gather(*tasks.values(), return_exceptions=True)
            await self._sender.close()

    def status(self) -> dict[str, Any]:
        return {
            "receivers": len(self.receivers.all),
            "pending": sum(self.pending().values()),
            "failing": self.failing(self._clock()),
            "dropped": self.dropped,
        }

    def prune(self, now_s: float) -> None:
        """A waiting message is kept however old, unless its receiver is gone."""
        gone = [key for key in self.pending() if key not in self.receivers.all]
        self._write(
            "DELETE FROM deliveries WHERE queued_s < ?"
            f" AND (state != 'pending' OR receiver IN ({', '.join('?' * len(gone))}))",
            (now_s - LOG_KEPT_S, *gone),
        )

    def export(self, worker_id: str) -> dict[str, Any]:
        rows = self._database.query("SELECT * FROM deliveries WHERE worker = ?", (worker_id,))
        return {"messages": [dict(row) for row in rows]}

    def erase(self, worker_id: str) -> list[str]:
        sent = self._database.query(
            "SELECT count(*) FROM deliveries WHERE worker = ? AND state = 'delivered'", (worker_id,)
        )[0][0]
        kept = [f"Alerts: {sent} messages had reached receivers, which keep their own copies."]
        kept *= sent > 0
        self._write("DELETE FROM deliveries WHERE worker = ?", (worker_id,))
        for receiver_id, receiver in self.receivers.all.items():
            if receiver.workers == (worker_id,):
                if receiver_id in self.receivers.configured:
                    kept.append(f"Receiver {receiver_id}: remove it from the configuration file.")
                else:
                    self.receivers.remove(receiver_id)
        return kept

    async def _empty_queue(self, receiver_id: str) -> None:
        failures = 0
        while receiver := self.receivers.all.get(receiver_id):
            try:
                rows = await asyncio.to_thread(self._database.query, _NEXT, (receiver_id,))
                if not rows:
                    return
                row, now_s = rows[0], self._clock()
                outcome = await self._sender.send(receiver, row["message"], row["body"], now_s)
                await asyncio.to_thread(self._record, row["id"], outcome, now_s)
            except sqlite3.Error as error:
                outcome = Outcome(False, f"cannot use the outbox: {error}", LONGEST_RETRY_S)
            failures = 0 if outcome.delivered else failures + 1
            if failures:
                if failures.bit_count() == 1:  # ever more rarely, so the log cannot flood
                    log.warning("receiver %s: %s; trying again", receiver_id, outcome.result)
                jittered_s = retry_pause_s(failures) * random.uniform(0.8, 1.0)
                await self.pause(max(jittered_s, outcome.pause_s))

    async def pause(self, seconds: float) -> None:
        """Every wait between attempts, in one place for a fake clock to stand in."""
        await asyncio.sleep(seconds)

    def _record(self, row_id: int, outcome: Outcome, now_s: float) -> None:
        # The log says what became of a message; it does not keep what the message said.
        done = ", state = 'delivered', body = ''" if outcome.delivered else ""
        self._write(
            f"UPDATE deliveries SET attempts = attempts + 1, tried_s = ?, result = ?{done}"
            " WHERE id = ?",
            (now_s, outcome.result, row_id),
        )

    def _waits(self, receiver_id: str, alert_id: str) -> bool:
        sql = "SELECT 1 FROM deliveries WHERE receiver = ? AND alert = ? AND state = 'pending'"
        return bool(self._database.query(sql, (receiver_id, alert_id)))

    def _drop_overflow(self, receiver_id: str) -> None:
        waiting = "FROM deliveries WHERE receiver = ? AND state = 'pending'"
        if self._database.query(f"SELECT count(*) {waiting}", (receiver_id,))[0][0] > MAX_PENDING:
            self.dropped += 1
            self._write(
                "UPDATE deliveries SET state = 'dropped', body = '', result = 'queue full'"
                f" WHERE id = (SELECT min(id) {waiting})",
                (receiver_id,),
            )

    def _write(self, sql: str, values: tuple[Any, ...]) -> None:
        with self._database.transaction() as connection:
            connection.execute(sql, values)

    def _wake(self) -> None:
        if loop := self._loop:
            with suppress(RuntimeError):  # the loop closed meanwhile; the message is on disk
                loop.call_soon_threadsafe(self._news.set)
