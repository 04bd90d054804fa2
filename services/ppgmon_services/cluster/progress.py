"""How far the engines have come with what the hub has sent. No I/O; safe from any thread.

Besides frames, the hub keeps one probe under way through each partition. It comes back with the
results, behind all that was sent before it, so its age is that partition's lag.
"""

import math
import threading
import time
from collections.abc import Iterable

from ppgmon_services.cluster.wire import Batch


class Progress:
    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._unanswered_s = {0: time.monotonic()}
        self.begin(0, 1)
        self._start_seq = math.inf  # nothing is known until the stream has been met

    def begin(self, last_seq: int, partitions: int) -> None:
        """Whatever the stream holds up to ``last_seq`` may be anyone's, and unanalysed."""
        with self._changed:
            self._start_seq = last_seq
            self._sent: dict[str, int] = {}
            self._taken: dict[str, int] = {}
            self._behind: dict[int, set[str]] = {}
            self._answered = dict.fromkeys(range(partitions), 0)
            self._probes: dict[int, int] = {}
            since_s = min(self._unanswered_s.values(), default=time.monotonic())
            self._unanswered_s = dict.fromkeys(range(partitions), since_s)

    def sent(self, numbers: Iterable[tuple[str, int]]) -> None:
        """Keys, each with the stream's number of a frame."""
        with self._changed:
            for key, seq in numbers:
                self._sent[key] = max(seq, self._sent.get(key, 0))

    def probes_due(self) -> list[int]:
        """The partitions with no probe under way. Their clocks start now, sent or not."""
        with self._changed:
            due = [p for p, seq in self._answered.items() if seq >= self._probes.get(p, 0)]
            for partition in due:
                self._unanswered_s.setdefault(partition, time.monotonic())
            return due

    def probed(self, partition: int, seq: int) -> None:
        with self._changed:
            self._probes[partition] = seq

    def delivered(self, batch: Batch) -> None:
        with self._changed:
            for key, seq in batch.taken.items():
                self._taken[key] = max(seq, self._taken.get(key, 0))
            self._behind[batch.partition] = set(batch.behind)
            if batch.probe > self._answered.get(batch.partition, math.inf):
                self._answered[batch.partition] = batch.probe
                self._unanswered_s.pop(batch.partition, None)
            self._changed.notify_all()

    def lag_s(self) -> float:
        with self._changed:
            now_s = time.monotonic()
            return now_s - min(self._unanswered_s.values(), default=now_s)

    def waiting(self) -> set[str]:
        """The keys whose frames have not all come back."""
        with self._changed:
            return set(self._outstanding(self._sent))

    def behind(self) -> set[str]:
        with self._changed:
            return set().union(*self._behind.values())

    def wait_for(self, key: str | None, timeout_s: float) -> bool:
        """For one key, all its results; for none, those of every frame so far, but no replays."""
        with self._changed:
            wanted = dict(self._sent) if key is None else {key: self._sent.get(key, 0)}

            def done() -> bool:
                nonlocal wanted
                wanted = self._outstanding(wanted)
                owed = any(key in keys for keys in self._behind.values())
                return self._floor_seq() > self._start_seq and not wanted and not owed

            return self._changed.wait_for(done, timeout_s)

    def _floor_seq(self) -> int:
        """Every frame up to this one has come back."""
        return min(self._answered.values())

    def _outstanding(self, sent: dict[str, int]) -> dict[str, int]:
        floor_seq = self._floor_seq()
        return {k: seq for k, seq in sent.items() if seq > max(floor_seq, self._taken.get(k, 0))}
