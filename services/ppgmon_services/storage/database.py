"""One SQLite file: numbered migrations, one durable writer, and readers that never wait."""

import sqlite3
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from itertools import chain
from pathlib import Path
from typing import Any, TypeAlias

from ppgmon.errors import InputError

Parameters: TypeAlias = Sequence[Any] | Mapping[str, Any]

STATE_MIGRATIONS = Path(__file__).with_name("migrations")
_WAL_LIMIT_BYTES = 16 << 20
_CHECKPOINT_BYTES = 4 << 20
_VACUUM_PAGES = 500
_ROWS_A_STATEMENT = 256
_LOOSE_SHARE = 1 / 3
_READER_WAIT_MS, _BUSY_WAIT_MS = 250, 5000


def migration_scripts(folder: Path) -> dict[int, Path]:
    return {int(path.name.split("_")[0]): path for path in sorted(folder.glob("*.sql"))}


def refuse_newer(path: Path, migrations: Path) -> None:
    """Raise if a later ppgmon wrote the file. It is only read."""
    if not path.exists():
        return
    # Without a log to recover, "immutable" keeps SQLite from making side files.
    mode = "mode=ro" if Path(f"{path}-wal").exists() else "immutable=1"
    try:
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?{mode}", uri=True)) as connection:
            found = connection.execute("PRAGMA user_version").fetchone()[0]
    except sqlite3.DatabaseError as error:
        raise InputError(f"{path} cannot be read ({error}); restore it from a backup") from None
    known = max(migration_scripts(migrations))
    if found > known:
        raise InputError(
            f"{path} is in format {found}, from a newer ppgmon than this one (format {known}); "
            "upgrade ppgmon"
        )


class Database:
    """Safe to share between threads. A commit is on disk when it returns."""

    def __init__(
        self, path: Path, migrations: Path = STATE_MIGRATIONS, page_bytes: int = 2048
    ) -> None:
        """A commit writes whole pages, so small ones spare an SD card where commits are small."""
        refuse_newer(path, migrations)
        self.path = path
        self.lock = threading.RLock()
        """Held through each transaction. It also guards memory that mirrors the tables."""
        self.on_rollback: Callable[[], None] = lambda: None
        self._writing: int | None = None
        self._after_commit: list[Callable[[], None]] = []
        self._readers: list[sqlite3.Connection] = []
        self._writer = self._connect()
        for pragma in (
            f"page_size = {page_bytes}",
            f"wal_autocheckpoint = {_CHECKPOINT_BYTES // page_bytes}",
            "auto_vacuum = INCREMENTAL",
            "journal_mode = WAL",
            "synchronous = FULL",
            "foreign_keys = ON",
            "secure_delete = FAST",
            f"journal_size_limit = {_WAL_LIMIT_BYTES}",
        ):
            self._writer.execute(f"PRAGMA {pragma}")
        self._migrate(migrations)

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        """All or nothing. One opened inside another joins it."""
        with self.lock:
            if self._writing is not None:
                yield self._writer
                return
            changes = self._writer.total_changes
            self._writer.execute("BEGIN IMMEDIATE")
            self._writing, self._after_commit = threading.get_ident(), []
            try:
                yield self._writer
                self._writer.execute("COMMIT")
            except BaseException as error:
                self._writer.rollback()
                self._writing = None
                # A refusal that wrote nothing cannot have left memory ahead of the disk.
                if self._writer.total_changes != changes or not isinstance(error, InputError):
                    self.on_rollback()
                raise
            self._writing = None
            for callback in self._after_commit:
                callback()

    def write_rows(self, sql: str, rows: Sequence[Sequence[Any]]) -> None:
        """Run a statement whose ``{rows}`` stands for the list after VALUES.

        ``executemany`` gives up the interpreter for each row, and then queues to get it back.
        """
        with self.transaction() as connection:
            while rows:
                # Powers of two, so that few statements have to be prepared.
                count = min(1 << len(rows).bit_length() - 1, _ROWS_A_STATEMENT)
                marks = ",".join([f"({','.join('?' * len(rows[0]))})"] * count)
                connection.execute(sql.format(rows=marks), [*chain.from_iterable(rows[:count])])
                rows = rows[count:]

    def after_commit(self, callback: Callable[[], None]) -> None:
        """Call back once this thread's open transaction is on disk, or now if there is none."""
        if self._writing == threading.get_ident():
            self._after_commit.append(callback)
        else:
            callback()

    def query(self, sql: str, parameters: Parameters = ()) -> list[sqlite3.Row]:
        """Inside a transaction this sees its writes; outside, the last commit."""
        if self._writing == threading.get_ident():
            return self._writer.execute(sql, parameters).fetchall()
        try:
            reader = self._readers.pop()
        except IndexError:
            reader = self._connect()
        try:
            return reader.execute(sql, parameters).fetchall()
        finally:
            self._readers.append(reader)

    def distinct(self, table: str, column: str) -> Iterator[str]:
        """The values of an index's first column: a seek for each, where DISTINCT reads it all."""
        value = ""
        sql = f'SELECT {column} FROM "{table}" WHERE {column} > ? ORDER BY {column} LIMIT 1'
        while rows := self.query(sql, (value,)):
            yield (value := rows[0][0])

    def reclaim(self) -> None:
        """Hand freed pages back to the file system, and empty the log of deleted rows."""
        # In steps: writers get their turns, and a nearly full disk gains room as it goes.
        while free_pages := self.query("PRAGMA freelist_count")[0][0]:
            with self.lock:
                self._writer.executescript(f"PRAGMA incremental_vacuum({_VACUUM_PAGES})")
                self._writer.execute("PRAGMA wal_checkpoint(PASSIVE)")
            if self.query("PRAGMA freelist_count")[0][0] >= free_pages:
                break
        with self.lock:
            # Waiting for a long reader, such as a backup, would hold up every writer.
            self._writer.execute(f"PRAGMA busy_timeout = {_READER_WAIT_MS}")
            try:
                self._writer.execute("PRAGMA wal_checkpoint(TRUNCATE)")
            finally:
                self._writer.execute(f"PRAGMA busy_timeout = {_BUSY_WAIT_MS}")

    def reclaim_if_loose(self) -> None:
        """After an outage or a shortened retention. A little free room is soon used again."""
        free, pages = self.query("SELECT * FROM pragma_freelist_count, pragma_page_count")[0]
        if free > pages * _LOOSE_SHARE:
            self.reclaim()

    def close(self) -> None:
        with self.lock:
            while self._readers:
                self._readers.pop().close()
            self._writer.close()

    def _connect(self) -> sqlite3.Connection:
        connection = sqlite3.connect(self.path, isolation_level=None, check_same_thread=False)
        connection.row_factory = sqlite3.Row
        return connection

    def _migrate(self, folder: Path) -> None:
        version = self._writer.execute("PRAGMA user_version").fetchone()[0]
        for number, script in migration_scripts(folder).items():
            if number > version:
                steps = script.read_text(encoding="utf-8")
                self._writer.executescript(
                    f"BEGIN;\n{steps}\nPRAGMA user_version = {number};\nCOMMIT;"
                )
