"""One attempt at one message: a Standard Webhooks POST, or a notification through Apprise."""

import asyncio
import base64
import hmac
import json
import logging
import math
import uuid
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from email.utils import parsedate_to_datetime
from typing import Any

import httpx

from ppgmon.errors import InputError, MissingExtraError
from ppgmon_services.config.webhooks import Phone, Receiver, Webhook
from ppgmon_services.times import HOUR_S, rfc3339

TIMEOUT_S = 15.0
MAX_PAUSE_S = HOUR_S
_GONE = 410
_PHONE_THREADS = 8
_HEADINGS = {
    "alert.repeated": "Unanswered",
    "alert.escalated": "Escalated",
    "alert.acknowledged": "Acknowledged",
    "alert.cleared": "All clear",
}

# Both log whole addresses, and an address often holds a token.
logging.getLogger("httpx").setLevel(logging.WARNING)
logging.getLogger("apprise").setLevel(logging.CRITICAL)


@dataclass(frozen=True, slots=True)
class Outcome:
    delivered: bool
    result: str
    pause_s: float = 0.0
    """How long the receiver asked to be left alone."""


class Sender:
    def __init__(self) -> None:
        self._client: httpx.AsyncClient | None = None
        # Its own threads, so that a hung mail server cannot take those of the API.
        self._threads = ThreadPoolExecutor(_PHONE_THREADS, "phone")

    async def send(self, receiver: Receiver, message_id: str, body: str, now_s: float) -> Outcome:
        try:
            if isinstance(receiver, Webhook):
                async with asyncio.timeout(TIMEOUT_S):
                    return await self._post(receiver, message_id, body, now_s)
            loop = asyncio.get_running_loop()
            return await loop.run_in_executor(self._threads, _notify, receiver, json.loads(body))
        except TimeoutError:
            return Outcome(False, f"no answer in {TIMEOUT_S:g} s")
        except InputError as error:
            return Outcome(False, str(error))
        except httpx.ConnectError:
            return Outcome(False, "cannot connect")
        except Exception as error:  # whatever a receiver does, the message is tried again
            return Outcome(False, type(error).__name__)

    async def close(self) -> None:
        """It can be used again afterwards, as it is when the outbox restarts."""
        self._threads.shutdown(wait=False, cancel_futures=True)
        self._threads = ThreadPoolExecutor(_PHONE_THREADS, "phone")
        client, self._client = self._client, None
        if client is not None:
            await client.aclose()

    async def _post(self, webhook: Webhook, message_id: str, body: str, now_s: float) -> Outcome:
        if self._client is None:
            unshared = httpx.Limits(max_connections=None)
            self._client = httpx.AsyncClient(timeout=None, limits=unshared, trust_env=False)
        headers = {
            "content-type": "application/json",
            "user-agent": "ppgmon",
            "webhook-id": message_id,
            "webhook-timestamp": str(int(now_s)),
        }
        if key := webhook.key():
            digest = hmac.digest(key, f"{message_id}.{int(now_s)}.{body}".encode(), "sha256")
            headers["webhook-signature"] = "v1," + base64.b64encode(digest).decode()
        url = webhook.url.get_secret_value()
        # Streamed and never read: the answer's body could be of any size.
        async with self._client.stream("POST", url, content=body, headers=headers) as answer:
            result = f"HTTP {answer.status_code}"
            if answer.is_redirect:
                result += ": redirects are not followed"
            if answer.status_code == _GONE:
                return Outcome(False, result, MAX_PAUSE_S)
            pause_s = _retry_after_s(answer.headers.get("retry-after", "0"), now_s)
            return Outcome(answer.is_success, result, pause_s)


def envelope(event: str, time_s: float, data: dict[str, Any]) -> str:
    message = {"type": event, "timestamp": rfc3339(time_s), "data": data}
    return json.dumps(message, separators=(",", ":"), allow_nan=False)


def trial_message(now_s: float) -> tuple[str, str]:
    """The id and body of a message that only proves the route."""
    data = {"title": "Test message", "action": "Nothing to do: alerts can reach you here."}
    return f"test_{uuid.uuid4().hex}", envelope("test", now_s, data)


def phone_text(message: dict[str, Any]) -> tuple[str, str]:
    """A title and a body that can be read on a locked screen."""
    data = message["data"]
    if "severity" not in data:
        return f"ppgmon: {data['title']}", data["action"]
    heading = _HEADINGS.get(message["type"], data["severity"].capitalize())
    who = data.get("worker_name") or data["worker"] or "Site"
    lines = [(data.get("physiology") or {}).get("reason"), data["detail"], data["action"]]
    if message["type"] == "alert.acknowledged":
        lines = [f"{data['acknowledged_by']} is dealing with it.", data["note"]]
    elif message["type"] == "alert.cleared":
        lines = ["This alert is over.", data["detail"]]
    elif data["late"]:
        lines.insert(0, f"Late data: this happened at {data['raised_at']}.")
    marker = "[Simulated] " if data["simulated"] else ""
    return f"{marker}{heading}: {who}. {data['title']}", "\n".join(filter(None, lines))


def check_phone(phone: Phone) -> None:
    _apprise_for(phone)


def _apprise_for(receiver: Receiver) -> Any:
    try:
        import apprise
    except ImportError:
        raise MissingExtraError("Notifying phones", "apprise") from None
    target = apprise.Apprise()
    if not target.add(receiver.url.get_secret_value()):
        raise InputError("Apprise does not understand this phone's url; see its list of services")
    return target


def _notify(receiver: Receiver, message: dict[str, Any]) -> Outcome:
    title, text = phone_text(message)
    sent = bool(_apprise_for(receiver).notify(title=title, body=text, body_format="text"))
    return Outcome(sent, "sent" if sent else "the service did not take it")


def _retry_after_s(header: str, now_s: float) -> float:
    """The header holds seconds or a date."""
    try:
        pause_s = float(header)
    except ValueError:
        try:
            pause_s = parsedate_to_datetime(header).timestamp() - now_s
        except (ValueError, OverflowError):
            return 0.0
    return 0.0 if math.isnan(pause_s) else min(max(pause_s, 0.0), MAX_PAUSE_S)
