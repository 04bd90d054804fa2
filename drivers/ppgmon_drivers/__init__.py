"""Everything that yields Frames: devices, recordings and the simulator."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ppgmon_drivers.driver import DeviceStatus, Driver
    from ppgmon_drivers.frames import Frame, Kind
    from ppgmon_drivers.protocols.base import Gatt, Options, Protocol
    from ppgmon_drivers.protocols.events import (
        Event,
        Garbled,
        Intervals,
        Line,
        Notice,
        Pulse,
        Value,
        Waveform,
        Worn,
        Write,
    )
    from ppgmon_drivers.registry import DriverType, driver_type
else:
    # Found on first use, so that reading a file loads nothing of the devices.
    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'ppgmon_drivers' has no attribute {name!r}")
        homes = ("driver", "frames", "protocols.base", "protocols.events", "registry")
        modules = (import_module(f"ppgmon_drivers.{home}") for home in homes)
        return next(getattr(module, name) for module in modules if hasattr(module, name))


__all__ = [
    "DeviceStatus",
    "Driver",
    "DriverType",
    "Event",
    "Frame",
    "Garbled",
    "Gatt",
    "Intervals",
    "Kind",
    "Line",
    "Notice",
    "Options",
    "Protocol",
    "Pulse",
    "Value",
    "Waveform",
    "Worn",
    "Write",
    "driver_type",
]
