"""A whole recording through the engine that runs live."""

from collections.abc import Callable
from dataclasses import replace

from ppgmon import Analysis, Engine, IntervalEngine
from ppgmon.records import Record
from ppgmon_drivers.files import Recording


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
