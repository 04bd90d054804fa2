"""Refuses an oversized request before it is read."""

from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from ppgmon_services.api.problems import problem

MAX_BODY_BYTES = 1 << 20
MAX_SOCKET_MESSAGE_BYTES = 1 << 20
_LARGER_BODIES = {"/samples": 96 << 20, "/roster": 8 << 20}


class BodyLimit:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        limit = _LARGER_BODIES.get("/" + scope["path"].rpartition("/")[2], MAX_BODY_BYTES)
        detail = f"the body is over the limit of {limit >> 20} MiB; send it in smaller parts"
        if int(Headers(scope=scope).get("content-length", 0)) > limit:
            return await problem(413, detail)(scope, receive, send)
        received = 0

        async def counted() -> Message:
            nonlocal received
            message = await receive()
            received += len(message.get("body", b""))
            if received > limit:
                raise HTTPException(413, detail)
            return message

        return await self._app(scope, counted, send)
