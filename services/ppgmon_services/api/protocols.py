"""uvicorn's quick HTTP protocol, with bounded headers and fewer system calls."""

import asyncio
from typing import Any, cast

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from ppgmon_services.api.limits import BODY_ARRIVED, MAX_HEAD_BYTES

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


class _Gathering:
    """A transport that holds small writes until the event loop next comes round.

    A websocket inherits it, and ten screens on 500 workers take 6,000 messages a second.
    """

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
