"""Serves the dashboard's files, from memory.

The page is some seventy small files. Read from disk on each request, every one would wait several
times for a thread, which makes the page slowest just when the box is busiest.
"""

import hashlib
from pathlib import Path
from typing import NamedTuple

from fastapi import FastAPI, HTTPException, Request, Response, status

_STATIC = Path(__file__).parent / "static"
# Not the host's own table: that may give a module a type that browsers refuse.
_MEDIA_TYPES = {
    ".css": "text/css",
    ".html": "text/html",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
    ".woff2": "font/woff2",
}


class _File(NamedTuple):
    content: bytes
    media_type: str
    etag: str


def mount_dashboard(app: FastAPI) -> None:
    """The page at ``/`` and its files under ``/static``. They hold no data, so need no sign-in."""
    paths = (path for path in _STATIC.rglob("*") if path.is_file())
    files = {path.relative_to(_STATIC).as_posix(): _read(path) for path in paths}

    async def serve(request: Request) -> Response:
        file = files.get(request.path_params.get("name", "index.html"))
        if file is None:
            raise HTTPException(status.HTTP_404_NOT_FOUND)
        # Always ask, so that an upgrade never leaves a browser with modules of two versions.
        headers = {"Cache-Control": "no-cache", "ETag": file.etag}
        if file.etag in request.headers.get("if-none-match", ""):
            return Response(status_code=status.HTTP_304_NOT_MODIFIED, headers=headers)
        return Response(file.content, headers=headers, media_type=file.media_type)

    for route in ("/", "/static/{name:path}"):
        app.add_route(route, serve, include_in_schema=False)


def _read(path: Path) -> _File:
    content = path.read_bytes()
    etag = f'"{hashlib.sha256(content).hexdigest()[:16]}"'
    return _File(content, _MEDIA_TYPES.get(path.suffix, "text/plain"), etag)
