"""A recording played as if it were a device."""

import asyncio
import math
import time
from collections.abc import AsyncGenerator, Awaitable, Callable
from dataclasses import replace

import numpy as np

from ppgmon.errors import InputError
from ppgmon_drivers.driver import Driver
from ppgmon_drivers.files import Recording
from ppgmon_drivers.frames import Frame

_TICK_S = 0.25


class Replay(Driver):
    """Plays a recording once, at ``speed`` times real time (``math.inf``: all at once).

    Samples keep their true spacing whatever the speed, and none is given before its own time.
    So by default a raised speed back-dates the start, and the replay ends at the present.
    """

    def __init__(
        self,
        recording: Recording,
        *,
        speed: float = 1.0,
        start_s: float | None = None,
        clock: Callable[[], float] = time.time,
        sleep: Callable[[float], Awaitable[None]] = asyncio.sleep,
    ) -> None:
        super().__init__()
        if not speed >= 1:
            raise InputError(f"the replay speed must be 1 or more, not {speed:g}")
        self.start_s = start_s
        """The time given to the first sample; known once playing has begun."""
        self._recording = recording
        self._speed = speed
        self._clock = clock
        self._sleep = sleep

    async def frames(self) -> AsyncGenerator[Frame, None]:
        began_s = self._clock()
        if self.start_s is None:
            head_start_s = self._recording.duration_s * (1 - 1 / self._speed)
            self.start_s = float(math.floor(began_s - head_start_s))
        self.status.connected = True
        self.status.rate_hz = self._recording.fs_hz
        frames = self._recording.frames(self.start_s)
        try:
            while (frame := await asyncio.to_thread(next, frames, None)) is not None:
                ends_s = frame.edges_s()[1:]
                due_s = np.maximum(ends_s, began_s + (ends_s - self.start_s) / self._speed)
                given = 0
                while given < len(due_s):
                    due = int(np.searchsorted(due_s, self._clock(), side="right"))
                    if due > given:
                        yield replace(frame.cut(given, due), source="replay")
                        given = due
                    if given < len(due_s):
                        await self._sleep(_TICK_S)
            self.status.message = "The recording has ended."
        finally:
            self.status.connected = False
