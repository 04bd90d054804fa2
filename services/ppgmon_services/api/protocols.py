"""uvicorn's HTTP and websocket protocols, each with one change."""

import asyncio
from typing import Any, cast

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol
from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol

from ppgmon_services.api.limits import MAX_HEAD_BYTES


class Http(HttpToolsProtocol):
    """httptools is the quick parser, but by itself it would gather headers without end."""

    _unexplained_bytes = 0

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


class WebSockets(WebSocketsSansIOProtocol):
    """Messages sent together leave in one write. Ten screens on 500 workers take 6,000 a second."""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        gathering = _Gathering(cast(asyncio.Transport, transport))
        super().connection_made(cast(asyncio.Transport, gathering))


class _Gathering:
    """A transport that holds its writes until the event loop next comes round."""

    def __init__(self, transport: asyncio.Transport) -> None:
        self._transport = transport
        self._held = bytearray()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._transport, name)

    def write(self, data: bytes) -> None:
        if not self._held:
            asyncio.get_running_loop().call_soon(self._flush)
        self._held += data

    def close(self) -> None:
        self._flush()
        self._transport.close()

    def _flush(self) -> None:
        held, self._held = self._held, bytearray()
        if held and not self._transport.is_closing():
            self._transport.write(held)
