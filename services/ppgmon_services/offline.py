"""A whole recording through the engine that runs live."""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from ppgmon import Analysis, Engine, IntervalEngine
from ppgmon.records import Record
from ppgmon_drivers.files import Recording

_COLLECT_AFTER_OBJECTS = 200_000


@contextmanager
def seldom_collecting() -> Iterator[None]:
    """Compiling and plotting make millions of objects, which the collector would keep walking."""
    usual = gc.get_threshold()
    gc.set_threshold(_COLLECT_AFTER_OBJECTS)
    try:
        yield
    finally:
        gc.set_threshold(*usual)


def analyse(
    recording: Recording, progress: Callable[[float], None] = lambda share: None
) -> tuple[Analysis, Recording]:
    """The results, and the recording with its polarity as the engine finally found it."""
    engine: Engine | IntervalEngine
    if recording.fs_hz is None:
        engine = IntervalEngine()
    else:
        engine = Engine(recording.fs_hz, raw_light=recording.raw_light)
    records: list[Record] = []
    for frame in recording.unbroken():
        if isinstance(engine, Engine):
            records += engine.push(frame.values, frame.acc_g)
        else:
            records += engine.push(frame.values)
        progress(engine.duration_s / recording.duration_s)
    records += engine.flush()
    if isinstance(engine, Engine) and engine.inverted:
        recording = replace(recording, inverted=not recording.inverted)
    return Analysis.from_records(recording.fs_hz, engine.duration_s, records), recording
