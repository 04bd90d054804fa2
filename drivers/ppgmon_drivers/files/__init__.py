"""Readers of recordings, sound-level logs and plain tables."""

from ppgmon_drivers.files.opening import open_recording, open_sound_log
from ppgmon_drivers.files.options import ReadOptions
from ppgmon_drivers.files.recording import Recording
from ppgmon_drivers.files.table import Table, read_table

__all__ = ["ReadOptions", "Recording", "Table", "open_recording", "open_sound_log", "read_table"]
