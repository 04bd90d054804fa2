"""Pulse analysis with no I/O and no clock: samples in, records out.

Names load on first use, so that importing the package does not import numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ppgmon import nonlinear
    from ppgmon.analysis import Analysis, analyze
    from ppgmon.engine import Engine
    from ppgmon.errors import InputError
    from ppgmon.interval_engine import IntervalEngine
    from ppgmon.pulse.beats import BeatDetector
    from ppgmon.records import Beat, Reason, Vitals, Window
    from ppgmon.settings import EngineSettings

__all__ = [
    "Analysis",
    "Beat",
    "BeatDetector",
    "Engine",
    "EngineSettings",
    "InputError",
    "IntervalEngine",
    "Reason",
    "Vitals",
    "Window",
    "analyze",
    "nonlinear",
]

_HOMES = {
    "Analysis": "analysis",
    "Beat": "records",
    "BeatDetector": "pulse.beats",
    "Engine": "engine",
    "EngineSettings": "settings",
    "InputError": "errors",
    "IntervalEngine": "interval_engine",
    "Reason": "records",
    "Vitals": "records",
    "Window": "records",
    "analyze": "analysis",
}

if not TYPE_CHECKING:  # a type checker would otherwise accept any misspelt name

    def __getattr__(name: str) -> object:
        if name in _HOMES:
            globals()[name] = getattr(import_module(f"ppgmon.{_HOMES[name]}"), name)
            return globals()[name]
        if name in __all__:
            return import_module(f"ppgmon.{name}")
        raise AttributeError(f"module 'ppgmon' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
