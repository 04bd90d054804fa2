"""History in a SQLite file, for a box with no InfluxDB."""

import sqlite3
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from ppgmon_services.storage.database import Database
from ppgmon_services.storage.history.store import (
    TABLES,
    Point,
    Rows,
    Store,
    StoreUnavailableError,
    Summary,
)

MIGRATIONS = Path(__file__).with_name("migrations")
_IN_STEP = "worker = :worker AND time_ms BETWEEN max(step, :start) AND min(step + :every - 1, :end)"


class SqliteStore(Store):
    def __init__(self, path: Path) -> None:
        self.database = Database(path, MIGRATIONS, page_bytes=4096)  # read in long ranges
        with self.database.transaction() as connection:
            for table, fields in TABLES.items():
                present = {
                    row["name"] for row in connection.execute(f'PRAGMA table_info("{table}")')
                }
                for field, kind in fields.items():
                    if field not in present:
                        column = f'"{field}" {"TEXT" if kind is str else "REAL"}'
                        connection.execute(f'ALTER TABLE "{table}" ADD COLUMN {column}')

    def write(self, points: Sequence[Point]) -> None:
        by_table = defaultdict(list)
        for worker, table, time_ms, fields in points:
            by_table[table].append((worker, time_ms, *map(fields.get, TABLES[table])))
        with self._writing() as connection:
            for table, rows in by_table.items():
                names = [f'"{field}"' for field in TABLES[table]]
                merges = ", ".join(f"{name} = coalesce(excluded.{name}, {name})" for name in names)
                connection.executemany(
                    f'INSERT INTO "{table}" (worker, time_ms, {", ".join(names)})'
                    f" VALUES (?, ?{', ?' * len(names)}) ON CONFLICT DO UPDATE SET {merges}",
                    rows,
                )

    def read(
        self, worker: str, table: str, fields: Sequence[str], start_ms: int, end_ms: int, limit: int
    ) -> Rows:
        names = ", ".join(f'"{field}"' for field in fields)
        rows = self.database.query(
            f'SELECT time_ms, {names} FROM "{table}" WHERE worker = ? AND time_ms BETWEEN ? AND ?'
            f" AND coalesce({names}, NULL) IS NOT NULL ORDER BY time_ms LIMIT ?",
            (worker, start_ms, end_ms, limit),
        )
        return [(row[0], dict(zip(fields, row[1:], strict=True))) for row in rows]

    def summarise(
        self,
        worker: str,
        table: str,
        fields: Mapping[str, Summary],
        start_ms: int,
        end_ms: int,
        every_ms: int,
    ) -> Rows:
        # A range of the primary key for each step, where GROUP BY would sort every point.
        columns = ", ".join(_summary(table, field, how) for field, how in fields.items())
        rows = self.database.query(
            "WITH RECURSIVE steps(step) AS (SELECT :start - :start % :every"
            " UNION ALL SELECT step + :every FROM steps WHERE step + :every <= :end)"
            f" SELECT step, {columns} FROM steps",
            {"worker": worker, "start": start_ms, "end": end_ms, "every": every_ms},
        )
        return [
            (row[0], dict(zip(fields, row[1:], strict=True)))
            for row in rows
            if any(value is not None for value in row[1:])
        ]

    def delete(self, worker: str | None, table: str, start_ms: int, end_ms: int) -> None:
        for each in [worker] if worker else self.database.distinct(table, "worker"):
            with self._writing() as connection:
                connection.execute(
                    f'DELETE FROM "{table}" WHERE worker = ? AND time_ms BETWEEN ? AND ?',
                    (each, start_ms, end_ms),
                )
        if worker is None:
            self.database.reclaim_if_loose()

    def describe(self) -> str:
        return "SQLite"

    def close(self) -> None:
        self.database.close()

    @contextmanager
    def _writing(self) -> Iterator[sqlite3.Connection]:
        try:
            with self.database.transaction() as connection:
                yield connection
        except sqlite3.OperationalError as error:
            raise StoreUnavailableError(f"the history file cannot be written: {error}") from error


def _summary(table: str, field: str, how: Summary) -> str:
    rows = f'FROM "{table}" WHERE {_IN_STEP}'
    if how == "last":
        return f'(SELECT "{field}" {rows} AND "{field}" IS NOT NULL ORDER BY time_ms DESC LIMIT 1)'
    value = {"mean": "avg({})", "max": "max({})", "count": "nullif(count({}), 0)"}[how]
    return "(SELECT " + value.format(f'"{field}"') + f" {rows})"
