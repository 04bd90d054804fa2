"""Serves a small, well-formed push without the layers of the API, which cost more than it does.

Such pushes are nearly all of a farm's requests. The token, the right, the limits and the audit log
still apply. Anything unusual goes on to the layers and the route, which stay the one definition of
what is refused and in which words.
"""

import re
import sqlite3

from pydantic import ValidationError
from starlette.exceptions import HTTPException
from starlette.requests import HTTPConnection
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from ppgmon.errors import InputError
from ppgmon_services.access.audit import Kind
from ppgmon_services.access.policy import Right
from ppgmon_services.api import limits, problems
from ppgmon_services.api.guard import PREFIX
from ppgmon_services.api.routes.samples import Samples, router
from ppgmon_services.api.trail import event_of
from ppgmon_services.service import Service

_PATH = re.compile(rf"{PREFIX}/workers/([^/]+)/samples")
_BEARER = b"Bearer "
_JSON = b"application/json"
(_ROUTE,) = router.routes


class PushShortcut:
    def __init__(self, app: ASGIApp, service: Service, allowance: limits.Allowance) -> None:
        self._app, self._service, self._allowance = app, service, allowance

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        worker_id = self._pushed_for(scope)
        if worker_id is None or self._allowance.enter(scope, pushing=True) is not None:
            return await self._app(scope, receive, send)
        try:
            body = await _body(scope, receive)
            if body is None:
                return None
            frame = Samples.model_validate_json(body).frame()
            accepted = await self._service.ingest(worker_id, frame)
        except ValidationError:
            pass
        except (InputError, HTTPException, sqlite3.OperationalError) as error:
            answer = await problems.answer(HTTPConnection(scope), error)
            return await answer(scope, receive, send)
        else:
            scope["route"] = _ROUTE
            self._service.audit.note(event_of(HTTPConnection(scope), Kind.SENT))
            return await _answer(accepted, send)
        finally:
            self._allowance.leave(scope)
        return await self._app(scope, _again(body or b"", receive), send)

    def _pushed_for(self, scope: Scope) -> str | None:
        """The worker, if this is a plain push from a caller who may make it."""
        if scope.get("method") != "POST" or scope["query_string"]:
            return None
        if (path := _PATH.fullmatch(scope["path"])) is None:
            return None
        headers = dict(reversed(scope["headers"]))  # the first of a name counts
        size, token = headers.get(b"content-length"), headers.get(b"authorization", b"")
        if size is None or int(size) > limits.LIVE_PUSH_BYTES or limits.head_too_large(scope):
            return None
        if headers.get(b"content-type") != _JSON or not token.startswith(_BEARER):
            return None
        worker_id = path[1]
        caller = self._service.credentials.bearer(token.removeprefix(_BEARER).decode("latin-1"))
        if not (caller and caller.has(Right.INGEST) and caller.sees(worker_id)):
            return None
        scope["principal"] = caller
        return worker_id if worker_id in self._service.crew else None


async def _body(scope: Scope, receive: Receive) -> bytes | None:
    """None if the client has gone."""
    body = b""
    while (message := await limits.unless_stalled(scope, receive))["type"] == "http.request":
        body += bytes(message["body"])
        if not message["more_body"]:
            return body
    return None


async def _answer(accepted: int, send: Send) -> None:
    body = b'{"accepted":%d}' % accepted
    headers = [(b"content-length", b"%d" % len(body)), (b"content-type", _JSON)]
    await send({"type": "http.response.start", "status": 200, "headers": headers})
    await send({"type": "http.response.body", "body": body})


def _again(body: bytes, receive: Receive) -> Receive:
    unread: list[Message] = [{"type": "http.request", "body": body}]

    async def receive_again() -> Message:
        return unread.pop() if unread else await receive()

    return receive_again
