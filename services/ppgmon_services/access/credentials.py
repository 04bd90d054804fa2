"""Turns a bearer token into a principal."""

import hashlib
import secrets

from pydantic import SecretStr

from ppgmon_services.access.policy import Principal, Role
from ppgmon_services.storage.database import Database


def _digest(token: str) -> str:
    return hashlib.sha256(token.encode()).hexdigest()


class Credentials:
    def __init__(self, database: Database, admin_token: SecretStr | None) -> None:
        self.local_token = secrets.token_urlsafe(32)
        """For commands on this box, until the service stops."""
        self._database = database
        self._known = {_digest(self.local_token): Principal("command line", Role.ADMIN)}
        digests = [row[0] for row in database.query("SELECT value FROM facts WHERE name = 'token'")]
        for digest in [_digest(admin_token.get_secret_value())] if admin_token else digests:
            self._known[digest] = Principal("admin", Role.ADMIN)

    def make_first_token(self) -> str | None:
        """With no token set or made before, make one. Only its hash is kept."""
        if len(self._known) > 1:
            return None
        token = secrets.token_urlsafe(32)
        with self._database.transaction() as connection:
            connection.execute("INSERT INTO facts VALUES ('token', ?)", (_digest(token),))
        self._known[_digest(token)] = Principal("admin", Role.ADMIN)
        return token

    def bearer(self, token: str) -> Principal | None:
        return self._known.get(_digest(token))
