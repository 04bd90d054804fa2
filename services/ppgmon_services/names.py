"""Identifiers and free text, as every part accepts them."""

from typing import Annotated

from pydantic import StringConstraints

ID_PATTERN = r"^[A-Za-z0-9_-]{1,64}$"
"""Safe as an InfluxDB tag, a NATS subject token, a path segment and a file name."""

Id = Annotated[str, StringConstraints(pattern=ID_PATTERN)]
Label = Annotated[
    str,
    StringConstraints(
        strip_whitespace=True, min_length=1, max_length=200, pattern=r"^[^\x00-\x1f\x7f]+$"
    ),
]

_ZONE = "zone:"


def zone_owner(zone_id: str) -> str:
    """Frames belong to an owner: a worker's id, or this for a zone."""
    return _ZONE + zone_id


def zone_of(owner: str) -> str | None:
    return owner.removeprefix(_ZONE) if owner.startswith(_ZONE) else None
