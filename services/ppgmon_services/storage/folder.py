"""The data folder: where its files lie, and the lock that keeps a second service out."""

import fcntl
import json
import os
from pathlib import Path

from ppgmon_services.errors import ConflictError
from ppgmon_services.storage import journal
from ppgmon_services.storage.database import STATE_MIGRATIONS, refuse_newer
from ppgmon_services.storage.history import sqlite


class FolderInUseError(ConflictError):
    """Another ppgmon holds the folder."""


class DataFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.state = path / "state.db"
        self.journal = path / "journal.db"
        self.history = path / "history.db"
        self._address = path / "service.json"
        self._descriptor: int | None = None

    def acquire(self) -> None:
        """Take the folder for this process. One that is refused is left untouched."""
        self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
        descriptor = os.open(self.path, os.O_RDONLY)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            refuse_newer(self.state, STATE_MIGRATIONS)
            refuse_newer(self.journal, journal.MIGRATIONS)
            refuse_newer(self.history, sqlite.MIGRATIONS)
        except BaseException as error:
            os.close(descriptor)
            if isinstance(error, BlockingIOError):
                raise FolderInUseError(
                    f"another ppgmon is already using {self.path}; stop it, or give --data-dir"
                ) from None
            raise
        self._descriptor = descriptor
        self._address.unlink(missing_ok=True)

    def release(self) -> None:
        if self._descriptor is not None:
            self._address.unlink(missing_ok=True)
            os.close(self._descriptor)
            self._descriptor = None

    def publish_address(self, url: str, token: str) -> None:
        """Let commands reach the running service. Whoever can read this can read the data."""
        draft = self._address.with_suffix(".new")
        draft.touch(mode=0o600)
        draft.write_text(json.dumps({"url": url, "token": token}))
        draft.replace(self._address)

    def address(self) -> tuple[str, str] | None:
        try:
            found = json.loads(self._address.read_text())
        except FileNotFoundError:
            return None
        return found["url"], found["token"]
