"""uvicorn's quick protocols, with bounded headers and fewer calls for each message."""

import asyncio
from typing import Any, cast

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol
from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol
from websockets.protocol import State

from ppgmon_services.api.limits import BODY_ARRIVED, MAX_HEAD_BYTES

TEXTS_BEFORE = "texts_before"
"""In a ``websocket.send``: text messages to go out ahead of it, in the same write."""
_MOST_HELD_BYTES = 64 << 10


class Http(HttpToolsProtocol):
    _unexplained_bytes = 0
    """Since the last of a head or a body. By itself httptools would take headers without end."""

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(cast(asyncio.Transport, _Gathering(transport)))

    def data_received(self, data: bytes) -> None:
        self._unexplained_bytes += len(data)
        super().data_received(data)
        if self._unexplained_bytes > 2 * MAX_HEAD_BYTES and not self.transport.is_closing():
            self.send_400_response("The address and headers are over the limit.")

    def on_headers_complete(self) -> None:
        self._unexplained_bytes = 0
        super().on_headers_complete()

    def on_body(self, body: bytes) -> None:
        self._unexplained_bytes = 0
        super().on_body(body)

    def on_message_complete(self) -> None:
        cast(dict[str, Any], self.scope)[BODY_ARRIVED] = True
        super().on_message_complete()


class Sockets(WebSocketsSansIOProtocol):
    """Ten screens on 500 workers take 6,000 messages a second: too many to send one by one."""

    async def send(self, message: Any) -> None:
        if texts := message.get(TEXTS_BEFORE):
            await self.writable.wait()
            if self.conn.state is State.OPEN:  # otherwise the send below says that it is closed
                for text in texts:
                    self.conn.send_text(text.encode())
        await super().send(message)


class _Gathering:
    """A transport that holds small writes until the event loop next comes round."""

    def __init__(self, transport: asyncio.Transport) -> None:
        self._transport = transport
        self._held = bytearray()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._transport, name)

    def write(self, data: bytes) -> None:
        if not self._held:
            asyncio.get_running_loop().call_soon(self._flush)
        self._held += data
        if len(self._held) > _MOST_HELD_BYTES:  # so that a slow reader still holds its writer up
            self._flush()

    def close(self) -> None:
        self._flush()
        self._transport.close()

    def _flush(self) -> None:
        held, self._held = self._held, bytearray()
        if held and not self._transport.is_closing():
            self._transport.write(held)
