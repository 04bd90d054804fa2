"""History in InfluxDB: written by the 2.x API or by 1.x's ``/write``, read with InfluxQL."""

import json
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from http import HTTPStatus
from typing import Any

import influxdb_client
from influxdb_client.client.write_api import SYNCHRONOUS
from influxdb_client.rest import ApiException
from urllib3.exceptions import HTTPError

from ppgmon_services.config.core import InfluxDB
from ppgmon_services.storage.history.blocks import Blocks
from ppgmon_services.storage.history.store import (
    Point,
    RejectedError,
    Rows,
    Store,
    StoreUnavailableError,
    Summary,
)

_NS_PER_MS = 1_000_000
_LAST_MS = (2**63 - 2) // _NS_PER_MS
_REJECTED = (HTTPStatus.BAD_REQUEST, HTTPStatus.REQUEST_ENTITY_TOO_LARGE, 422)
_REMEDIES: Mapping[int, str] = {
    HTTPStatus.UNAUTHORIZED: "check influxdb.token",
    HTTPStatus.FORBIDDEN: "check the token's rights",
    HTTPStatus.NOT_FOUND: "check influxdb.bucket and influxdb.org",
}
_PING_TIMEOUT_S = 2.0
_FRESH_S = 1.0
_IN_TAG = str.maketrans({",": r"\,", "=": r"\=", " ": r"\ ", "\n": r"\n"})
_IN_TEXT = str.maketrans({'"': r"\"", "\\": r"\\"})


class InfluxStore(Store):
    """Nothing is asked of the server until it is needed, so it may be down at start."""

    def __init__(self, settings: InfluxDB) -> None:
        self._settings = settings
        self._client: Any = None
        self._version = ""
        self._v1 = False
        self._answered_s = 0.0
        self._blocks = Blocks(self)

    def write(self, points: Sequence[Point]) -> None:
        self._blocks.write(points)

    def read(
        self, worker: str, table: str, fields: Sequence[str], start_ms: int, end_ms: int, limit: int
    ) -> Rows:
        names = ", ".join(f'"{field}"' for field in fields)
        rows = self.select(names, worker, table, start_ms, end_ms, f"LIMIT {limit:d}")
        return [(row.pop("time"), row) for row in rows]

    def summarise(
        self,
        worker: str,
        table: str,
        fields: Mapping[str, Summary],
        start_ms: int,
        end_ms: int,
        every_ms: int,
    ) -> Rows:
        return self._blocks.summarise(worker, table, fields, start_ms, end_ms, every_ms)

    def delete(self, worker: str | None, table: str, start_ms: int, end_ms: int) -> None:
        self._blocks.delete(worker, table, start_ms, end_ms)

    def check(self) -> None:
        """Raise StoreUnavailableError unless the server answers, and lets us read the bucket."""
        self.read("", "vitals", ["heart_rate_bpm"], 0, 0, 1)

    def describe(self) -> str:
        return f"InfluxDB {self._version}".strip()

    def close(self) -> None:
        if self._client is not None:
            self._client.close()

    def put(self, points: Sequence[Point]) -> None:
        lines = "\n".join(map(_line, points)).encode()
        bucket = self._settings.bucket
        with self._connected() as client:
            if self._v1:
                _call(client, "POST", "/write", {"db": bucket, "precision": "ms"}, lines)
            else:
                client.write_api(SYNCHRONOUS).write(bucket, record=lines, write_precision="ms")

    def remove(self, worker: str | None, table: str, start_ms: int, end_ms: int) -> None:
        with self._connected() as client:
            self._query(
                client, f"DELETE {_source(worker, table)}", _bound(worker, start_ms, end_ms)
            )

    def select(
        self, what: str, worker: str | None, table: str, start_ms: int, end_ms: int, more: str = ""
    ) -> list[dict[str, Any]]:
        statement = f"SELECT {what} {_source(worker, table)} {more}"
        try:
            with self._connected() as client:
                result = self._query(client, statement, _bound(worker, start_ms, end_ms))
        except RejectedError as error:
            raise StoreUnavailableError(f"InfluxDB refused a query: {error}") from error
        return [
            dict(zip(series["columns"], values, strict=True))
            for series in result.get("series", ())
            if "time" in series["columns"]  # VictoriaMetrics answers any query with a list of names
            for values in series["values"]
        ]

    def _query(self, client: Any, statement: str, bound: dict[str, Any]) -> dict[str, Any]:
        query = {"db": self._settings.bucket, "q": statement, "epoch": "ms"}
        answer = _call(client, "POST", "/query", query | {"params": json.dumps(bound)})
        result: dict[str, Any] = json.loads(answer.data)["results"][0]
        if error := result.get("error"):  # it comes with status 200
            if "not found" in error:
                raise ApiException(HTTPStatus.NOT_FOUND, error)
            raise RejectedError(error)
        return result

    @contextmanager
    def _connected(self) -> Iterator[Any]:
        try:
            client = self._client
            # A query may rightly be slow, but a ping is not: it finds a hung server out early.
            if client is not None and time.monotonic() - self._answered_s > _FRESH_S:
                self._ping(client)
            yield client or self._connect()
            self._answered_s = time.monotonic()
        except ApiException as error:
            cause = f"{error.status} {error.message or error.reason}".strip()
            if error.status in _REJECTED:
                raise RejectedError(cause) from error
            self._client = None  # it may come back as another version, or emptied
            remedy = _REMEDIES.get(error.status, "it is tried again")
            raise StoreUnavailableError(f"InfluxDB answered {cause}; {remedy}") from error
        except (HTTPError, OSError, KeyError, json.JSONDecodeError) as error:
            self._client = None
            where = f"{self._settings.url.host}:{self._settings.url.port}"
            raise StoreUnavailableError(
                f"InfluxDB does not answer at {where} ({type(error).__name__})"
            ) from error

    def _connect(self) -> Any:
        with self._new_client(basic=False) as probe:
            self._version = self._ping(probe).headers.get("X-Influxdb-Version", "")
        self._v1 = self._settings.api == "v1" or (
            self._settings.api == "auto" and self._version.lstrip("v").startswith("1.")
        )
        client = self._new_client(basic=self._v1)
        if self._v1:
            self._create_database(client)
        self._client = client
        return client

    def _ping(self, client: Any) -> Any:
        timeout_ms = round(min(self._settings.timeout_s, _PING_TIMEOUT_S) * 1000)
        answer = _call(client, "GET", "/ping", {}, timeout_ms=timeout_ms)
        answer.drain_conn()
        return answer

    def _new_client(self, *, basic: bool) -> Any:
        token = self._settings.token
        return influxdb_client.InfluxDBClient(
            url=str(self._settings.url).rstrip("/"),
            token=token.get_secret_value() if token else None,
            org=self._settings.org,
            timeout=round(self._settings.timeout_s * 1000),
            auth_basic=basic and token is not None,
        )

    def _create_database(self, client: Any) -> None:
        try:
            _call(client, "POST", "/query", {"q": f'CREATE DATABASE "{self._settings.bucket}"'})
        except ApiException as error:
            if error.status != HTTPStatus.FORBIDDEN:  # a user who may only write is fine
                raise


def _call(
    client: Any,
    method: str,
    path: str,
    query: dict[str, str],
    body: bytes | None = None,
    timeout_ms: int | None = None,
) -> Any:
    return client.api_client.call_api(
        path,
        method,
        query_params=list(query.items()),
        header_params={"Content-Type": "text/plain; charset=utf-8"},
        body=b"" if body is None and method == "POST" else body,
        _preload_content=False,
        _request_timeout=timeout_ms,
        _return_http_data_only=True,
    )


def _source(worker: str | None, table: str) -> str:
    whose = "" if worker is None else "worker = $worker AND "
    return f'FROM "{table}" WHERE {whose}time >= $start AND time <= $end'


def _bound(worker: str | None, start_ms: int, end_ms: int) -> dict[str, Any]:
    start_ns, end_ns = (min(max(ms, 0), _LAST_MS) * _NS_PER_MS for ms in (start_ms, end_ms))
    return {"worker": worker or "", "start": start_ns, "end": end_ns}


def _line(point: Point) -> str:
    """Line protocol. The client's own builder is several times slower."""
    fields = ",".join(f"{name}={_value(value)}" for name, value in point.fields.items())
    return f"{point.table},worker={point.worker.translate(_IN_TAG)} {fields} {point.time_ms}"


def _value(value: float | str) -> str:
    return f'"{value.translate(_IN_TEXT)}"' if isinstance(value, str) else repr(float(value))
