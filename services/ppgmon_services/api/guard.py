"""Authenticates everything under /api/v1 before its body is read."""

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Scope, Send

from ppgmon_services.access.credentials import Credentials
from ppgmon_services.api.problems import problem

PREFIX = "/api/v1"


class Guard:
    def __init__(self, app: ASGIApp, credentials: Credentials) -> None:
        self._app, self._credentials = app, credentials

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        answer = self._app
        if scope["type"] != "lifespan" and scope["path"].startswith(PREFIX):
            scheme, _, token = Headers(scope=scope).get("authorization", "").partition(" ")
            scope["principal"] = self._credentials.bearer(token.strip())
            if scheme.lower() != "bearer" or scope["principal"] is None:
                detail = "send a valid token as 'Authorization: Bearer TOKEN', or sign in"
                answer = problem(401, detail, {"WWW-Authenticate": "Bearer"})
        await answer(scope, receive, send)
