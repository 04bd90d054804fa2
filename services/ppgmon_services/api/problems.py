"""Every error leaves as an RFC 9457 problem detail."""

import sqlite3
from collections.abc import Mapping
from http import HTTPStatus

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from pydantic import BaseModel, ValidationError
from starlette.exceptions import HTTPException

from ppgmon.errors import InputError
from ppgmon_services.errors import ConflictError, ForbiddenError, NotFoundError, UnavailableError

MEDIA_TYPE = "application/problem+json"
_STATUSES = {ForbiddenError: 403, NotFoundError: 404, ConflictError: 409, UnavailableError: 503}
_MAX_DETAIL = 500


class Problem(BaseModel):
    type: str = "about:blank"
    title: str
    status: int
    detail: str


def problem(status: int, detail: str, headers: Mapping[str, str] | None = None) -> JSONResponse:
    detail = detail[:_MAX_DETAIL].encode(errors="replace").decode()
    body = Problem(title=HTTPStatus(status).phrase, status=status, detail=detail)
    retry = {"Retry-After": "5"} if status == HTTPStatus.SERVICE_UNAVAILABLE else {}
    return JSONResponse(body.model_dump(), status, retry | dict(headers or {}), MEDIA_TYPE)


def install(app: FastAPI) -> None:
    for kind in (
        InputError,
        RequestValidationError,
        ValidationError,
        HTTPException,
        sqlite3.OperationalError,
        Exception,
    ):
        app.add_exception_handler(kind, _answer)


async def _answer(request: Request, error: Exception) -> JSONResponse:
    if isinstance(error, InputError):
        status = next((code for kind, code in _STATUSES.items() if isinstance(error, kind)), 422)
        return problem(status, str(error))
    if isinstance(error, RequestValidationError | ValidationError):
        first = error.errors()[0]
        where = ".".join(str(step) for step in first["loc"] if step != "body") or "body"
        return problem(422, f"{where}: {first['msg']}")
    if isinstance(error, HTTPException):
        return problem(error.status_code, str(error.detail), error.headers)
    if isinstance(error, sqlite3.OperationalError):
        return problem(503, f"nothing was stored: {error}")
    return problem(500, "ppgmon failed on this request; its log has the cause")
