"""A worker's measures over time, as JSON or CSV."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import JSONResponse
from pydantic import BaseModel, Field

from ppgmon.errors import InputError
from ppgmon.measures import MEASURES
from ppgmon_services.access.policy import Principal, Right
from ppgmon_services.api.csv_export import csv_response
from ppgmon_services.api.depends import TheService, Viewer
from ppgmon_services.api.fields import Time
from ppgmon_services.monitor.admission import MAX_AHEAD_S
from ppgmon_services.service import SETTLE_S, Service
from ppgmon_services.storage.history import query
from ppgmon_services.storage.history.store import BLOCK_MS, StoreUnavailableError
from ppgmon_services.times import DAY_S, HOUR_S, MINUTE_S, rfc3339

router = APIRouter(tags=["history"])

MAX_PAGE = 50_000
_UNITS_S = {"": 1, "s": 1, "m": MINUTE_S, "min": MINUTE_S, "h": HOUR_S, "d": DAY_S}
_MAX_EVERY_S = 366 * DAY_S
_EXACT_UP_TO_S = 30 * MINUTE_S


class HistoryPage(BaseModel):
    points: list[dict[str, Any]] = Field(description="Each has `time` and the metrics asked for.")
    next: str | None = Field(description="The path and query of the next page.")
    complete: bool
    incomplete_reason: str | None


@router.get(
    "/workers/{worker_id}/history",
    response_model=HistoryPage,
    responses={200: {"content": {"text/csv": {}}}},
)
def history(
    worker_id: str,
    request: Request,
    service: TheService,
    caller: Viewer,
    metrics: Annotated[str, Query(description="Names joined by commas; default all.")] = "",
    start: Time | None = None,
    end: Time | None = None,
    every: Annotated[str, Query(description="A step such as 30s, 5m, 1h or 1d.")] = "",
    limit: Annotated[int, Query(ge=1, le=MAX_PAGE)] = 10_000,
    format: Literal["json", "csv"] = "json",
) -> Response:
    """Both ends are included. CSV holds the whole span, with no paging.

    A step over 30 minutes is rounded up to a multiple of 5 minutes.
    """
    names = _permitted_metrics(metrics, caller)
    every_ms = _step_ms(every) if every else None
    if start and end and start > end:
        raise InputError("start is after end")
    start_ms = max(round(start.timestamp() * 1000), 0) if start else 0
    end_ms = round((end.timestamp() if end else service.clock() + MAX_AHEAD_S) * 1000)
    reason = _catch_up(service, worker_id)
    store = service.history.store

    def page(from_ms: int) -> query.Page:
        if every_ms is None:
            return query.stored(store, worker_id, names, from_ms, end_ms, limit)
        return query.thinned(store, worker_id, names, from_ms, end_ms, every_ms, limit)

    if format == "csv" or request.headers.get("accept", "").startswith("text/csv"):
        rows = _csv_rows(page(start_ms), page, names)
        answer = csv_response(f"{worker_id}-history", ["time", *names], rows)
        answer.headers["Ppgmon-Complete"] = "false" if reason else "true"
        return answer
    try:
        found = page(start_ms)
    except StoreUnavailableError as error:
        found, reason = query.Page([], None), str(error)
    following = None
    if found.next_ms is not None:
        url = request.url.include_query_params(start=rfc3339(found.next_ms / 1000))
        following = f"{url.path}?{url.query}"
    return JSONResponse(
        {
            "points": [{"time": rfc3339(ms / 1000), **values} for ms, values in found.points],
            "next": following,
            "complete": reason is None,
            "incomplete_reason": reason,
        }
    )


def _catch_up(service: Service, worker_id: str) -> str | None:
    """Bring the store up to date, or say why it is not."""
    settled = service.settle(worker_id)
    if not service.history.spool.flush(SETTLE_S):
        cause = service.history.spool.failure or "the store is catching up"
        return f"some results are still waiting on disk: {cause}"
    return None if settled else "some samples are still being analysed"


def _permitted_metrics(given: str, caller: Principal) -> list[str]:
    names = list(dict.fromkeys(filter(None, map(str.strip, given.split(",")))))
    if not names:
        physiology = caller.has(Right.PHYSIOLOGY)
        return [m.name for m in MEASURES.values() if physiology or not m.physiological]
    query.by_table(names)
    if any(MEASURES[name].physiological for name in names):
        caller.require(Right.PHYSIOLOGY)
    return names


def _step_ms(given: str) -> int:
    match = re.fullmatch(r"(\d{1,9}(?:\.\d{1,9})?)(s|min|m|h|d|)", given)
    step_s = float(match[1]) * _UNITS_S[match[2]] if match else 0
    if not 1 <= step_s <= _MAX_EVERY_S:
        raise InputError("every must be a step from 1s to 366d, such as 30s, 5m or 1h")
    step_ms = round(step_s * 1000)
    return step_ms if step_s <= _EXACT_UP_TO_S else math.ceil(step_ms / BLOCK_MS) * BLOCK_MS


def _csv_rows(
    found: query.Page, page: Callable[[int], query.Page], names: Sequence[str]
) -> Iterator[list[object]]:
    while True:
        for time_ms, values in found.points:
            yield [rfc3339(time_ms / 1000), *(values[name] for name in names)]
        if found.next_ms is None:
            return
        found = page(found.next_ms)
