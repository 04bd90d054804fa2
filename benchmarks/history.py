"""The history route over a month, on each store, asked as the dashboard asks."""

import math
import statistics
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing
from itertools import cycle
from pathlib import Path

import ppgmon
from benchmarks.figures import Figure, under
from benchmarks.recordings import FS_HZ, recordings
from ppgmon_services.config.core import InfluxDB
from ppgmon_services.storage.folder import DataFolder
from ppgmon_services.storage.history.influx import InfluxStore
from ppgmon_services.storage.history.sqlite import SqliteStore
from ppgmon_services.storage.history.store import NOISE_ENERGY, WITHHELD, Point, Store
from ppgmon_services.times import DAY_S, HOUR_S, rfc3339
from tests.support.influx import Influxd
from tests.support.service import Site, serve_process

MONTH_DAYS, POINTS, LIMIT_MS = 30, 1000, 300
TIMELINE = "noise_dba,dose_percent,heart_rate_bpm,wte,lle_per_s,pulse_lf_hf,hrv_lf_hf"
_REPEATS = 5


def fill(store: Store, end_s: int, days: int, hours_a_day: int) -> None:
    """A real recording's results over and over, with a sound level each second."""
    analysis = ppgmon.analyze(recordings()[0], FS_HZ)
    vitals, windows = (
        cycle([_fields(row.values) for row in rows]) for rows in (analysis.vitals, analysis.windows)
    )
    levels_dba = (round(85 + 8 * math.sin(second / 97), 1) for second in range(HOUR_S))
    levels = cycle([{"noise_dba": dba, NOISE_ENERGY: 10 ** (dba / 10)} for dba in levels_dba])
    for day_s in range(end_s - days * DAY_S, end_s, DAY_S):
        for hour_s in range(day_s, day_s + hours_a_day * HOUR_S, HOUR_S):
            points = []
            for time_s in range(hour_s, hour_s + HOUR_S):
                rows = {"vitals": next(vitals), "exposure": next(levels)}
                if time_s % 10 == 0:
                    rows["window"] = next(windows)
                    rows["exposure"] = rows["exposure"] | {"dose_percent": (time_s - day_s) / 288}
                points += (Point("w1", table, 1000 * time_s, row) for table, row in rows.items())
            store.write(points)


def _fields(values: dict[str, float | str | None]) -> dict[str, float | str]:
    return {name: value for name, value in values.items() if value is not None} | {WITHHELD: "{}"}


def ask_ms(site: Site, metrics: str, end_s: int) -> float:
    """The median wall time. Each query is for another span, so that none can be remembered."""
    times_ms = []
    for until_s in range(end_s, end_s - _REPEATS, -1):
        span = {"start": rfc3339(until_s - MONTH_DAYS * DAY_S), "end": rfc3339(until_s)}
        query = span | {"metrics": metrics, "every": f"{MONTH_DAYS * DAY_S // POINTS}s"}
        start_s = time.perf_counter()
        answer = site.http.get("/workers/w1/history", params=query)
        times_ms.append(1000 * (time.perf_counter() - start_s))
        page = answer.raise_for_status().json()
        if not (page["complete"] and page["points"]):
            raise RuntimeError(f"the history did not come: {page['incomplete_reason']}")
    return statistics.median(times_ms)


def month(hours_a_day: int, months_stored: int = 1) -> Iterator[Figure]:
    yield Figure(
        "A month of history at 1,000 points", f"{hours_a_day} h a day, {months_stored} stored"
    )
    with tempfile.TemporaryDirectory() as folder:
        store = SqliteStore(DataFolder(Path(folder)).history)
        yield from _measure(store, Path(folder), "", hours_a_day, months_stored)
    with tempfile.TemporaryDirectory() as folder, Influxd(Path(folder, "influx")) as influxd:
        store = InfluxStore(InfluxDB(url=influxd.url))
        section = f'[influxdb]\nurl = "{influxd.url}"\n'
        yield from _measure(store, Path(folder), section, hours_a_day, months_stored)


def _measure(
    store: Store, folder: Path, section: str, hours_a_day: int, months_stored: int
) -> Iterator[Figure]:
    end_s = int(time.time()) // DAY_S * DAY_S
    with closing(store):
        fill(store, end_s, months_stored * MONTH_DAYS, hours_a_day)
    config = folder / "ppgmon.toml"
    config.write_text(section)
    quietly = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with serve_process(folder, "--config", config, **quietly) as site:
        site.add_worker("w1")
        for what, metrics in (("heart rate", "heart_rate_bpm"), ("7 measures", TIMELINE)):
            yield under(
                f"  {store.describe()}, {what}", ask_ms(site, metrics, end_s), LIMIT_MS, "ms"
            )
