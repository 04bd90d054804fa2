"""Bluetooth Low Energy, through bleak and BlueZ."""

import asyncio
import logging
from contextlib import suppress

from bleak import BleakClient
from bleak.backends.characteristic import BleakGATTCharacteristic
from bleak.exc import BleakCharacteristicNotFoundError

from ppgmon_drivers.links.adapter import (
    BLE_ERRORS,
    BLUEZ_ANSWERS_WITHIN_S,
    adapter_named,
    explained,
)
from ppgmon_drivers.links.base import Link
from ppgmon_drivers.protocols.base import BATTERY_LEVEL, Gatt, Options
from ppgmon_drivers.protocols.events import Line

log = logging.getLogger(__name__)

FIND_S = 10.0
CONNECT_S = 15.0
BATTERY_EVERY_S = 60.0


class BleLink(Link):
    over_ble = True

    def __init__(self, address: str, gatt: Gatt, options: Options) -> None:
        super().__init__()
        self._address, self._gatt, self._options = address, gatt, options
        self._client: BleakClient | None = None
        self._battery: asyncio.Task[None] | None = None

    async def open(self) -> None:
        with explained(self._address):
            adapter = await adapter_named(self._options.adapter)
            device = await adapter.find(self._address, FIND_S)
            client = self._client = BleakClient(
                device,
                self._disconnected,
                timeout=CONNECT_S,
                pair=self._options.pair,
                bluez={"adapter": adapter.name},
            )
            async with adapter.lock, asyncio.timeout(CONNECT_S + BLUEZ_ANSWERS_WITHIN_S):
                await client.connect()
            async with asyncio.timeout(BLUEZ_ANSWERS_WITHIN_S):
                for uuid in self._gatt.read_first:
                    self._arrived(uuid, bytes(await client.read_gatt_char(uuid)))
                for uuid in self._gatt.notify:
                    await client.start_notify(uuid, self._notified)
            if client.services.get_characteristic(BATTERY_LEVEL):
                self._battery = asyncio.create_task(self._read_battery(client))

    def _notified(self, characteristic: BleakGATTCharacteristic, data: bytearray) -> None:
        self._arrived(characteristic.uuid, bytes(data))

    def _disconnected(self, _: BleakClient) -> None:
        self.lost = f"{self._address} disconnected: it is out of range, flat or switched off"

    async def _read_battery(self, client: BleakClient) -> None:
        while True:
            with suppress(*BLE_ERRORS):
                self._arrived(BATTERY_LEVEL, bytes(await client.read_gatt_char(BATTERY_LEVEL)))
            await asyncio.sleep(BATTERY_EVERY_S)

    async def write(self, data: bytes) -> None:
        assert self._client is not None and self._gatt.write is not None
        with explained(self._address):
            target = self._client.services.get_characteristic(self._gatt.write)
            if target is None:
                raise BleakCharacteristicNotFoundError(self._gatt.write)
            response = "write-without-response" not in target.properties
            async with asyncio.timeout(BLUEZ_ANSWERS_WITHIN_S):
                await self._client.write_gatt_char(target, data, response=response)

    async def set_line(self, line: Line) -> None:
        """A radio has no baud rate."""

    async def close(self) -> None:
        if self._battery is not None:
            self._battery.cancel()
            await asyncio.gather(self._battery, return_exceptions=True)
        if self._client is not None:
            # Also after a drop: only this closes the client's own D-Bus socket.
            try:
                async with asyncio.timeout(BLUEZ_ANSWERS_WITHIN_S):
                    await self._client.disconnect()
            except Exception as error:
                log.debug("%s did not disconnect cleanly: %r", self._address, error)
