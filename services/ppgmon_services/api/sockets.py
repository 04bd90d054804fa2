"""Ends a websocket from outside the route that serves it."""

import asyncio
from collections.abc import Coroutine
from contextlib import suppress
from typing import Any, TypeAlias

from starlette.types import ASGIApp, Message, Receive, Scope, Send

Ending: TypeAlias = tuple[int, str]
"""A close code and its reason."""

CLOSE_WAIT_S = 1
"""A client that has stopped reading is not waited for."""


async def run_until(
    ending: Coroutine[Any, Any, Ending], app: ASGIApp, scope: Scope, receive: Receive, send: Send
) -> None:
    """Run the route. If ``ending`` returns first, nothing more passes and the socket is closed."""
    end = asyncio.create_task(ending)

    async def send_while_open(message: Message) -> None:
        if not end.done():
            await send(message)

    route = asyncio.ensure_future(app(scope, receive, send_while_open))
    try:
        await asyncio.wait([end, route], return_when=asyncio.FIRST_COMPLETED)
        if not end.done():
            return route.result()
        route.cancel()
        code, reason = end.result()
        with suppress(OSError, RuntimeError):  # the client has gone, or does not read
            close = send({"type": "websocket.close", "code": code, "reason": reason})
            await asyncio.wait_for(close, CLOSE_WAIT_S)
    finally:
        for task in (end, route):
            if not task.cancelling():
                task.cancel()
        await asyncio.gather(end, route, return_exceptions=True)
