"""Network push."""

import numpy as np
from fastapi import APIRouter
from pydantic import BaseModel, Field, StrictFloat

from ppgmon.errors import InputError
from ppgmon_drivers.frames import Frame, Kind
from ppgmon_services.api.depends import Ingester, TheService
from ppgmon_services.api.fields import Body, Time

router = APIRouter(tags=["samples"])


class Samples(Body):
    kind: Kind
    start: Time = Field(description="The time of the first value.")
    rate_hz: float | None = Field(default=None, description="Every kind but `interval_ms`.")
    values: list[StrictFloat | None] = Field(
        fail_fast=True, description="Null marks a missing one. A pulse has its peak up."
    )
    acc_g: list[tuple[float, float, float]] | None = Field(default=None, fail_fast=True)
    source: str = Field(default="push", description="The kind of device; each has its baseline.")
    raw_light: bool = Field(default=False, description="The pulse is unscaled light intensity.")

    def frame(self) -> Frame:
        if self.rate_hz is None and self.kind is not Kind.INTERVAL_MS:
            raise InputError(f"rate_hz is required for {self.kind}")
        return Frame(
            self.kind,
            self.start.timestamp(),
            self.rate_hz or 0.0,
            np.array(self.values, dtype=np.float64),
            None if self.acc_g is None else np.array(self.acc_g, dtype=np.float64),
            source=self.source,
            raw_light=self.raw_light,
        )


class Stored(BaseModel):
    accepted: int = Field(description="How many of the values were new.")


@router.post("/workers/{worker_id}/samples")
async def push_samples(
    worker_id: str, body: Samples, service: TheService, _: Ingester, quiet: bool = False
) -> Stored:
    """Up to an hour of one kind. Answered once on disk; a repeat changes nothing.

    With `quiet`, as for an import, the data enters the records and pages nobody.
    """
    return Stored(accepted=await service.ingest(worker_id, body.frame(), quiet=quiet))
