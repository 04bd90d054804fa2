"""Pages of named measures, as stored or thinned to one point a step, from either store."""

import json
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

from ppgmon.errors import InputError
from ppgmon.measures import MEASURES
from ppgmon_services.storage.history.store import (
    NOISE_ENERGY,
    TABLES,
    WITHHELD,
    Store,
    Summary,
)


@dataclass(frozen=True, slots=True)
class Page:
    points: list[tuple[int, dict[str, Any]]]
    next_ms: int | None
    """Where the next page starts, if there is one."""


def by_table(metrics: Sequence[str]) -> dict[str, list[str]]:
    tables: dict[str, list[str]] = defaultdict(list)
    for name in metrics:
        if name not in MEASURES:
            nearest = get_close_matches(name, MEASURES, n=1, cutoff=0)[0]
            raise InputError(
                f"there is no metric '{name}'; the nearest is '{nearest}', and /measures lists all"
            )
        tables[MEASURES[name].row].append(name)
    return tables


def stored(
    store: Store, worker: str, metrics: Sequence[str], start_ms: int, end_ms: int, limit: int
) -> Page:
    """A withheld value is None, with its reason under ``withheld``."""
    points: dict[int, dict[str, Any]] = defaultdict(lambda: dict.fromkeys(metrics))
    for table, names in by_table(metrics).items():
        fields = [*names, WITHHELD] if WITHHELD in TABLES[table] else names
        for time_ms, values in store.read(worker, table, fields, start_ms, end_ms, limit + 1):
            reasons = json.loads(str(values.pop(WITHHELD, None) or "{}"))
            point = points[time_ms]
            point.update(values)
            for name in reasons.keys() & values.keys():
                point[name] = None
                point.setdefault(WITHHELD, {})[name] = reasons[name]
    ordered = sorted(points.items())
    return Page(ordered[:limit], ordered[limit][0] if len(ordered) > limit else None)


def thinned(
    store: Store,
    worker: str,
    metrics: Sequence[str],
    start_ms: int,
    end_ms: int,
    every_ms: int,
    limit: int,
) -> Page:
    """Means, except: noise by energy, the highest dose, and the last of a text."""
    if (end_ms - start_ms) // every_ms >= limit:  # do not page through empty years
        first = stored(store, worker, metrics, start_ms, end_ms, 1).points
        if not first:
            return Page([], None)
        start_ms = first[0][0]
    stop_ms = start_ms - start_ms % every_ms + limit * every_ms
    points: dict[int, dict[str, Any]] = defaultdict(lambda: dict.fromkeys(metrics))
    for table, names in by_table(metrics).items():
        fields = dict(map(_summary, names))
        rows = store.summarise(worker, table, fields, start_ms, min(end_ms, stop_ms - 1), every_ms)
        for time_ms, values in rows:
            if energy := values.pop(NOISE_ENERGY, None):
                values["noise_dba"] = 10 * math.log10(float(energy))
            points[time_ms].update(values)
    more = stop_ms <= end_ms and stored(store, worker, metrics, stop_ms, end_ms, 1).points
    return Page(sorted(points.items()), stop_ms if more else None)


def counts(
    store: Store, worker: str, metrics: Sequence[str], start_ms: int, end_ms: int
) -> dict[str, int]:
    """How many values of each measure the span holds."""
    totals = dict.fromkeys(metrics, 0)
    every_ms = max(end_ms - start_ms, 1000)
    for table, names in by_table(metrics).items():
        fields: dict[str, Summary] = dict.fromkeys(names, "count")
        for _, values in store.summarise(worker, table, fields, start_ms, end_ms, every_ms):
            for name, count in values.items():
                totals[name] += int(count or 0)
    return totals


def _summary(name: str) -> tuple[str, Summary]:
    if name == "noise_dba":
        return NOISE_ENERGY, "mean"
    if name == "dose_percent":
        return name, "max"
    return name, "last" if MEASURES[name].text else "mean"
