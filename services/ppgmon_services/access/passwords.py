"""Argon2id, with the low-memory parameters of RFC 9106."""

import secrets
import threading
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from argon2 import PasswordHasher
from argon2.exceptions import VerificationError

from ppgmon_services.errors import UnavailableError

_HASHER = PasswordHasher()
_TURNS = threading.Semaphore(2)  # each takes 64 MiB
_WAIT_S = 10


def hash_password(password: str) -> str:
    with _turn():
        return _HASHER.hash(_as_bytes(password))


def matches(stored: str | None, password: str) -> bool:
    """Takes as long with no stored hash, so that the time does not tell which names exist."""
    with _turn():
        try:
            return _HASHER.verify(stored or _decoy(), _as_bytes(password))
        except VerificationError:
            return False


@cache
def _decoy() -> str:
    return _HASHER.hash(secrets.token_bytes())


def _as_bytes(password: str) -> bytes:
    """Keyboards differ in how they compose an accented letter."""
    return unicodedata.normalize("NFKC", password).encode(errors="surrogatepass")


@contextmanager
def _turn() -> Iterator[None]:
    if not _TURNS.acquire(timeout=_WAIT_S):
        raise UnavailableError("too many people are signing in at once; try again")
    try:
        yield
    finally:
        _TURNS.release()
