"""The service's side of one gateway's connection."""

import asyncio
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ppgmon.errors import InputError
from ppgmon_drivers import wire
from ppgmon_drivers.frames import Frame
from ppgmon_services.devices.book import Device, Handover
from ppgmon_services.errors import ConflictError
from ppgmon_services.gateway import messages
from ppgmon_services.gateway.messages import Hello, Report
from ppgmon_services.monitor.admission import check_frame
from ppgmon_services.service import Service
from ppgmon_services.storage.journal import Entry
from ppgmon_services.times import rfc3339

MAX_GATEWAYS = 1000


class Receiver:
    def __init__(self, service: Service, hello: Hello) -> None:
        """Adds the devices that are new. It writes, so it is made off the event loop."""
        if hello.version != messages.VERSION:
            raise InputError(
                f"the gateway speaks version {hello.version} and the service {messages.VERSION}; "
                "upgrade the older"
            )
        known = service.devices.gateways
        if hello.gateway not in known and len(known) >= MAX_GATEWAYS:
            raise ConflictError(f"the limit of {MAX_GATEWAYS} gateways is reached")
        self._service, self._devices, self._name = service, service.devices, hello.gateway
        self._announced = {announced.id for announced in hello.devices}
        with service.database.transaction():
            for announced in hello.devices:
                self._enrol(announced)

    def _enrol(self, announced: messages.Announced) -> None:
        book = self._devices.book
        device = book.find(announced.id)
        if device is None:
            own = {"name": announced.id, "options": {}, "gateway": self._name, "origin": "gateway"}
            book.save(Device.model_validate(announced.model_dump() | own))
        elif device.gateway == self._name:
            book.save(device.model_copy(update=announced.model_dump()))
        else:
            raise ConflictError(
                f"the service already has a device '{announced.id}' elsewhere; give this one "
                "another id, or remove that one"
            )

    def report(self, report: Report) -> None:
        for device_id, condition in report.devices.items():
            if self._is_own(device_id):
                self._devices.report(device_id, condition)
        heard = {"heard": rfc3339(self._service.clock())}
        self._devices.gateways[self._name] = report.spool.model_dump() | heard

    async def take(self, batch: bytes) -> None:
        """Returns once the journal has all that it will ever take of the batch."""
        if entries := await asyncio.to_thread(self._admit, batch):
            await self._service.store(entries)

    def _is_own(self, device_id: str) -> bool:
        device = self._devices.book.find(device_id)
        return device is not None and device.gateway == self._name

    def _admit(self, batch: bytes) -> list[Entry]:
        entries = []
        for device_id, body in messages.unpack(batch):
            # A device that was removed a moment ago still has its past wearers.
            removed = device_id in self._announced and not self._devices.book.find(device_id)
            if removed or self._is_own(device_id):
                entries += self._admit_frame(device_id, body)
        return entries

    def _admit_frame(self, device_id: str, body: bytes) -> list[Entry]:
        """A frame that can never be stored is counted and passed, or it would block the rest."""
        try:
            frame = wire.decode(body)
            check_frame(frame, self._service.clock())
        except InputError as error:
            self._devices.refuse(device_id, str(error))
            return []
        entries = []
        for owner, piece in by_owner(frame, self._devices.book.handovers(device_id)):
            try:
                entries.append(self._service.admit(owner, piece))
            except InputError as error:
                self._devices.refuse(device_id, str(error))
        return entries


def by_owner(frame: Frame, handovers: Sequence[Handover]) -> Iterator[tuple[str, Frame]]:
    """Each value goes to whoever had the device when it was measured.

    A value that spans a hand-over is part one person's and part another's, and goes to neither.
    """
    edges_s = frame.edges_s()
    until_s = math.inf
    pieces = []
    for handover in reversed(handovers):
        first = int(np.searchsorted(edges_s, handover.start_s))
        stop = int(np.searchsorted(edges_s, until_s, side="right")) - 1
        if handover.owner is not None and first < stop:
            piece = replace(frame.cut(first, stop), stream=handover.stream)
            pieces.append((handover.owner, piece))
        if (until_s := handover.start_s) <= frame.start_s:
            break
    return reversed(pieces)
