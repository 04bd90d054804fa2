"""Hands each second's messages to the parts, and commits all that they wrote as one."""

import logging
import sqlite3
import threading
import time
from collections.abc import Callable, Sequence

from ppgmon_services.monitor.messages import Checkpoint, Message
from ppgmon_services.monitor.part import Part
from ppgmon_services.names import zone_of
from ppgmon_services.storage.database import Database
from ppgmon_services.times import Clock

log = logging.getLogger(__name__)

COMMIT_EVERY_S = 1.0
BATCH_MESSAGES = 2000
"""A batch this large is committed without waiting."""
MAX_WAITING = 20_000
"""Beyond this, analysis waits. Nothing is lost: the journal holds its input."""
NO_WORKER = ""
"""The owner of messages that concern the whole journal."""


class Hub:
    def __init__(self, database: Database, clock: Clock, is_worker: Callable[[str], bool]) -> None:
        self.parts: list[Part] = []
        self.failures = 0
        """Messages and ticks skipped because a part raised on them."""
        self.stalled = ""
        """Why the last commit failed, while it is being tried again."""
        self.turned_s = time.monotonic()
        """When the hub's thread last came round."""
        self._database = database
        self._clock = clock
        self._is_worker = is_worker
        self._changed = threading.Condition()
        self._waiting: list[Message] = []
        self._submitted = self._committed = self._wanted = 0
        self._stopping = False
        self._limited = True
        database.on_rollback = self.load

    @property
    def backlog(self) -> int:
        return self._submitted - self._committed

    def load(self) -> None:
        with self._database.lock:
            for part in self.parts:
                part.load()

    def checkpoints(self) -> dict[str, str]:
        return {
            row["owner"]: row["state"] for row in self._database.query("SELECT * FROM checkpoints")
        }

    def worker_changed(self, worker_id: str) -> None:
        for part in self.parts:
            part.worker_changed(worker_id)

    def submit(self, messages: Sequence[Message]) -> None:
        with self._changed:
            self._changed.wait_for(lambda: self.backlog < MAX_WAITING or not self._limited)
            self._waiting.extend(messages)
            self._submitted += len(messages)
            if len(self._waiting) >= BATCH_MESSAGES:
                self._changed.notify_all()

    def drain(self, timeout_s: float) -> bool:
        """Commit now what has been submitted, and say whether that happened in time."""
        with self._changed:
            wanted = self._wanted = self._submitted
            self._changed.notify_all()
            return self._changed.wait_for(lambda: self._committed >= wanted, timeout_s)

    def commit(self, messages: Sequence[Message], *, tick: bool = False) -> None:
        """One transaction. A message that a part raises on is left out, and the rest go in."""
        try:
            with self._database.transaction():
                known = [message for message in messages if self._is_owner(message.owner)]
                states = {m.owner: m.state for m in known if isinstance(m, Checkpoint)}
                self._database.write_rows(
                    "REPLACE INTO checkpoints VALUES {rows}", [*states.items()]
                )
                if news := [m for m in known if not isinstance(m, Checkpoint)]:
                    for part in self.parts:
                        part.take(news)
                if tick:
                    for part in self.parts:
                        part.tick(self._clock())
        except sqlite3.OperationalError:
            raise  # the disk's fault, not the messages'
        except Exception:
            if len(messages) + tick <= 1:
                self.failures += 1
                log.exception("skipped %s", type(messages[0]).__name__ if messages else "a tick")
                return
            half = (len(messages) + 1) // 2
            self.commit(messages[:half])
            self.commit(messages[half:], tick=tick)

    def run(self, *, ticking: bool) -> None:
        """The hub's thread. It returns after ``stop``, with everything committed that can be."""
        batch: list[Message] = []
        while True:
            with self._changed:
                self._changed.wait_for(self._due, COMMIT_EVERY_S)
                stopping = self._stopping
                batch, self._waiting = batch + self._waiting, []
            self.turned_s = time.monotonic()
            try:
                self.commit(batch, tick=ticking and not stopping)
            except sqlite3.OperationalError as error:
                if not self.stalled:
                    log.exception("cannot write the state database; trying again")
                self.stalled = str(error)
            else:
                with self._changed:
                    self._committed += len(batch)
                    self.stalled, batch = "", []
                    self._changed.notify_all()
            if stopping:
                return

    def lift_limit(self) -> None:
        """Before a shutdown, so that analysis cannot be left waiting on a stalled hub."""
        with self._changed:
            self._limited = False
            self._changed.notify_all()

    def stop(self) -> None:
        with self._changed:
            self._stopping = True
            self._changed.notify_all()

    def _due(self) -> bool:
        urgent = self._wanted > self._committed or len(self._waiting) >= BATCH_MESSAGES
        return self._stopping or (urgent and not self.stalled)

    def _is_owner(self, owner: str) -> bool:
        """Messages can outlive a worker who was erased."""
        return self._is_worker(owner) or owner == NO_WORKER or zone_of(owner) is not None
