"""The history file that stays behind when an installation moves to InfluxDB."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING

from ppgmon_services.storage.history.sqlite import SqliteStore

if TYPE_CHECKING:
    from ppgmon_services.service import Service


@contextmanager
def former_history(service: "Service") -> Iterator[list[SqliteStore]]:
    """That file's store, or none. Export, erasure and retention still apply to it."""
    if isinstance(service.history.store, SqliteStore) or not service.folder.history.exists():
        yield []
        return
    with closing(SqliteStore(service.folder.history)) as store:
        yield [store]
