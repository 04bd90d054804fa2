"""A Bluetooth adapter, shared by its devices: it scans or connects, one thing at a time."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from weakref import WeakKeyDictionary

from bleak import BleakScanner
from bleak.backends.bluezdbus.manager import get_global_bluez_manager
from bleak.backends.device import BLEDevice
from bleak.backends.scanner import AdvertisementData
from bleak.exc import (
    BleakBluetoothNotAvailableError,
    BleakCharacteristicNotFoundError,
    BleakDBusError,
    BleakError,
)
from dbus_fast.errors import DBusError, DBusFastError

from ppgmon_drivers.links.base import LinkError

SCAN_TURN_S = 3.0
BLUEZ_ANSWERS_WITHIN_S = 10.0
BLE_ERRORS = (BleakError, DBusError, DBusFastError, OSError, EOFError)
NO_SERVICE = (
    "Bluetooth is not running: install BlueZ and run systemctl start bluetooth; in a container, "
    "mount /run/dbus"
)
NO_PERMISSION = "This user may not use Bluetooth: add the user to the bluetooth group"
NO_ADAPTER = "No Bluetooth LE adapter was found: plug one in; bluetoothctl list shows them"
POWERED_OFF = "Bluetooth is off: run rfkill unblock bluetooth, then bluetoothctl power on"
DBUS_REMEDIES = {
    "org.freedesktop.DBus.Error.ServiceUnknown": NO_SERVICE,
    "org.freedesktop.DBus.Error.AccessDenied": NO_PERMISSION,
    "org.bluez.Error.NotReady": POWERED_OFF,
}


@contextmanager
def explained(address: str | None = None) -> Iterator[None]:
    """Turns each way in which Bluetooth fails into a LinkError with its remedy."""
    try:
        yield
    except BLE_ERRORS as error:
        raise LinkError(_explain(error, address)) from error


def _explain(error: Exception, address: str | None) -> str:
    if isinstance(error, BleakBluetoothNotAvailableError):
        if error.reason.name.startswith("DENIED"):
            return NO_PERMISSION
        return POWERED_OFF if error.reason.name == "POWERED_OFF" else NO_ADAPTER
    if isinstance(error, BleakDBusError) and error.dbus_error in DBUS_REMEDIES:
        return DBUS_REMEDIES[error.dbus_error]
    if isinstance(error, FileNotFoundError | ConnectionRefusedError):
        return NO_SERVICE
    if isinstance(error, PermissionError):
        return NO_PERMISSION
    if isinstance(error, BleakCharacteristicNotFoundError):
        return f"{address} lacks what this driver reads: run ppgmon scan for the likely driver"
    cause = str(error) or "no answer"
    if address is None or cause.startswith("adapter "):
        return f"Bluetooth failed ({cause}): bluetoothctl list shows the adapters"
    return f"{address} failed ({cause}): if this goes on, run bluetoothctl remove {address}"


class Adapter:
    """All the devices being looked for share one scan, so absent ones hold up nobody."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.lock = asyncio.Lock()
        self._wanted: dict[asyncio.Future[BLEDevice], str] = {}
        self._scanning: asyncio.Task[None] | None = None
        self._end_turn = asyncio.Event()

    async def find(self, address: str, timeout_s: float) -> BLEDevice:
        found: asyncio.Future[BLEDevice] = asyncio.get_running_loop().create_future()
        self._wanted[found] = address.upper()
        if self._scanning is None or self._scanning.done():
            self._scanning = asyncio.create_task(self._scan_for_wanted())
        try:
            async with asyncio.timeout(timeout_s):
                return await found
        except TimeoutError:
            return await self._left_connected(address.upper())
        finally:
            del self._wanted[found]
            if not self._wanted:
                self._end_turn.set()

    async def survey(self, seconds: float) -> list[tuple[BLEDevice, AdvertisementData]]:
        """Everything that advertises."""
        async with self.lock, asyncio.timeout(seconds + BLUEZ_ANSWERS_WITHIN_S):
            seen = await BleakScanner.discover(
                seconds, return_adv=True, bluez={"adapter": self.name}
            )
        return list(seen.values())

    async def _left_connected(self, address: str) -> BLEDevice:
        """A device stays connected after its process is killed, and then does not advertise."""
        path = f"/org/bluez/{self.name}/dev_{address.replace(':', '_')}"
        if (await get_global_bluez_manager()).is_connected(path):
            return BLEDevice(address, None, {"path": path, "props": {}})
        raise LinkError(
            f"{address} is not in range: switch it on, bring it near, and disconnect it from any "
            "phone"
        )

    async def _scan_for_wanted(self) -> None:
        try:
            while not all(found.done() for found in self._wanted):
                async with self.lock, asyncio.timeout(SCAN_TURN_S + BLUEZ_ANSWERS_WITHIN_S):
                    self._end_turn.clear()
                    async with BleakScanner(self._seen, bluez={"adapter": self.name}):
                        with suppress(TimeoutError):
                            if self._wanted:
                                async with asyncio.timeout(SCAN_TURN_S):
                                    await self._end_turn.wait()
        except Exception as error:
            for found in self._wanted:
                if not found.done():
                    found.set_exception(error)

    def _seen(self, device: BLEDevice, _: AdvertisementData) -> None:
        for found, address in self._wanted.items():
            if address == device.address.upper() and not found.done():
                found.set_result(device)
                self._end_turn.set()


_adapters: WeakKeyDictionary[asyncio.AbstractEventLoop, dict[str, Adapter]] = WeakKeyDictionary()


async def adapter_named(name: str | None) -> Adapter:
    """With no name, the first that is powered, under its own name so that it has one lock."""
    if name is None:
        async with asyncio.timeout(BLUEZ_ANSWERS_WITHIN_S):
            name = (await get_global_bluez_manager()).get_default_adapter().rsplit("/", 1)[-1]
    return _adapters.setdefault(asyncio.get_running_loop(), {}).setdefault(name, Adapter(name))
