"""Serves a well-formed push without FastAPI's routing and injection, which cost more than it does.

Pushes are nearly all of a farm's requests. Anything unusual goes on to the route, which stays the
one definition of what is refused and in which words.
"""

import re
import sqlite3

from pydantic import ValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from ppgmon.errors import InputError
from ppgmon_services.access.policy import Right
from ppgmon_services.api import problems
from ppgmon_services.api.guard import PREFIX
from ppgmon_services.api.routes.samples import Samples, push_samples, router
from ppgmon_services.service import Service

_PATH = re.compile(rf"{PREFIX}/workers/([^/]+)/samples")
_JSON = (b"content-type", b"application/json")
(_ROUTE,) = router.routes


class PushShortcut:
    """The innermost middleware, so the guard, the limits and the audit log all still apply."""

    def __init__(self, app: ASGIApp, service: Service) -> None:
        self._app, self._service = app, service

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if (worker_id := self._pushed_for(scope)) is None:
            return await self._app(scope, receive, send)
        scope["route"], scope["right"] = _ROUTE, Right.INGEST  # for the audit log
        request = Request(scope, receive)
        try:
            answer = await self._answer(worker_id, request)
        except ClientDisconnect:
            return None
        if answer is None:
            return await self._app(scope, _again(await request.body(), receive), send)
        return await answer(scope, receive, send)

    def _pushed_for(self, scope: Scope) -> str | None:
        """The worker, if this is a plain push from a caller who may make it."""
        if scope.get("method") != "POST" or scope["query_string"] or _JSON not in scope["headers"]:
            return None
        if (path := _PATH.fullmatch(scope["path"])) is None:
            return None
        caller, worker_id = scope["principal"], path[1]
        allowed = caller.has(Right.INGEST) and caller.sees(worker_id)
        return worker_id if allowed and worker_id in self._service.crew else None

    async def _answer(self, worker_id: str, request: Request) -> Response | None:
        """None leaves a faulty body to the route."""
        try:
            samples = Samples.model_validate_json(await request.body())
            stored = await push_samples(worker_id, samples, self._service, request["principal"])
        except ValidationError:
            return None
        except (InputError, HTTPException, sqlite3.OperationalError) as error:
            return await problems.answer(request, error)
        return Response(stored.model_dump_json(), media_type="application/json")


def _again(body: bytes, receive: Receive) -> Receive:
    unread: list[Message] = [{"type": "http.request", "body": body}]

    async def receive_again() -> Message:
        return unread.pop() if unread else await receive()

    return receive_again
