"""Threshold plus duration, whatever order the readings come in.

A rule has no running timer to get out of step. Its readings are kept as runs of equal verdict,
and the episodes are read off the runs. Adding a reading twice changes nothing and the order does
not matter, so replayed and late data need no special case, and saved runs are saved timers.

A calm run long enough to clear an alert wipes out all that came before it. So only the runs
between two such anchors are ever read again, and a healthy shift is about one run.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from ppgmon.alerts.rules import Rule, Verdict


class Run(NamedTuple):
    start_s: int
    end_s: int
    verdict: Verdict
    value: float | None = None
    """The worst reading of a breach."""


@dataclass(slots=True)
class Episode:
    raised_s: float
    cleared_s: float | None = None
    value: float | None = None

    def holds(self, time_s: float) -> bool:
        return self.raised_s <= time_s and (self.cleared_s is None or time_s < self.cleared_s)


class Evidence:
    """One worker's readings under one rule, in whole seconds."""

    def __init__(self, runs: Iterable[Run] = ()) -> None:
        self.runs = list(runs)

    def add(self, rule: Rule, new: Run) -> bool:
        """Returns whether anything was learned."""
        runs = self.runs
        if runs and new.start_s >= runs[-1].end_s:
            runs[-1:] = _joined(rule, [runs[-1], new])
            return True
        # One more on the left, which the new run may come to extend.
        first = max(bisect_left(runs, new.start_s, key=lambda run: run.end_s) - 1, 0)
        stop = bisect_right(runs, new.end_s, key=lambda run: run.start_s)
        merged = _joined(rule, _overlaid(rule, runs[first:stop], new))
        if merged == runs[first:stop]:
            return False
        runs[first:stop] = merged
        return True

    def around(self, rule: Rule, start_s: float, end_s: float) -> list[Run]:
        """The runs that a change in this span can affect: from anchor to anchor."""
        runs = self.runs
        first = max(bisect_left(runs, start_s, key=lambda run: run.start_s) - 1, 0)
        while first > 0 and not _anchors(rule, runs[first], before_s=start_s):
            first -= 1
        last = bisect_left(runs, end_s, key=lambda run: run.start_s)
        while last < len(runs) and not _anchors(rule, runs[last]):
            last += 1
        return runs[first : last + 1]


def episodes(rule: Rule, runs: Sequence[Run], known: Iterable[Episode] = ()) -> list[Episode]:
    """When the rule was raised and cleared.

    What people were already told stands: each ``known`` episode is open at its ``raised_s`` and
    over by its ``cleared_s``, even if the readings or the limits have changed since.
    """
    found: list[Episode] = []
    current: Episode | None = None
    counted_s, counting, last_end_s = 0.0, Verdict.BETWEEN, -math.inf
    for step in _steps(runs, known):
        if isinstance(step, _Mark):
            if step.opens and current is None:
                found.append(current := Episode(step.time_s))
            elif not step.opens and current is not None:
                current.cleared_s, current, counted_s = step.time_s, None, 0.0
            continue
        if step.verdict != counting or step.start_s - last_end_s > rule.max_gap_s:
            counted_s = 0.0
        # A duration of zero still takes the one second that the reading describes.
        needed_s = max(rule.duration_s if current is None else rule.clear_s, 1)
        due_s = step.start_s + max(needed_s - counted_s, 1)
        if due_s <= step.end_s:
            if current is None and step.verdict is Verdict.BREACH:
                found.append(current := Episode(due_s))
            elif current is not None and step.verdict is Verdict.CLEAR:
                current.cleared_s, current = due_s, None
        if current is not None:
            current.value = worst(rule, current.value, step.value)
        counted_s += step.end_s - step.start_s
        counting, last_end_s = step.verdict, step.end_s
    return found


def worst(rule: Rule, one: float | None, other: float | None) -> float | None:
    if one is None or other is None:
        return other if one is None else one
    return min(one, other) if rule.falling else max(one, other)


class _Mark(NamedTuple):
    time_s: float
    opens: bool


def _steps(runs: Sequence[Run], known: Iterable[Episode]) -> Iterator[Run | _Mark]:
    """Runs and marks in time order, with a run cut in two where a mark falls inside it."""
    marks = []
    for episode in known:
        marks.append(_Mark(episode.raised_s, True))
        if episode.cleared_s is not None:
            marks.append(_Mark(episode.cleared_s, False))
    marks.sort(reverse=True)
    for run in runs:
        while marks and marks[-1].time_s < run.end_s:
            cut_s = math.floor(marks[-1].time_s)
            if cut_s > run.start_s:
                yield run._replace(end_s=cut_s)
                run = run._replace(start_s=cut_s)
            yield marks.pop()
        yield run
    yield from reversed(marks)


def _anchors(rule: Rule, run: Run, before_s: float = math.inf) -> bool:
    calm_s = min(run.end_s, before_s) - run.start_s
    return run.verdict is Verdict.CLEAR and calm_s >= max(rule.clear_s, 1)


def _overlaid(rule: Rule, runs: Sequence[Run], new: Run) -> Iterator[Run]:
    edges = {new.start_s, new.end_s}
    edges.update(edge for run in runs for edge in (run.start_s, run.end_s))
    index = 0
    for start_s, end_s in pairwise(sorted(edges)):
        while index < len(runs) and runs[index].end_s <= start_s:
            index += 1
        over = [r for r in (*runs[index : index + 1], new) if r.start_s <= start_s < r.end_s]
        if over:
            value = worst(rule, over[0].value, over[-1].value)
            yield Run(start_s, end_s, max(run.verdict for run in over), value)


def _joined(rule: Rule, runs: Iterable[Run]) -> list[Run]:
    joined: list[Run] = []
    for run in runs:
        if joined and (last := joined[-1]).verdict is run.verdict:
            # Once all is clear, short gaps in the calm decide nothing, and need no memory.
            reach_s = rule.max_gap_s if _anchors(rule, last) else 0
            if run.start_s - last.end_s <= reach_s:
                value = worst(rule, last.value, run.value)
                joined[-1] = Run(last.start_s, run.end_s, run.verdict, value)
                continue
        joined.append(run)
    return joined
