"""Readers of recordings, sound-level logs and plain tables."""

from ppgmon_drivers.files.opening import open_recording, open_sound_log
from ppgmon_drivers.files.recording import Recording

__all__ = ["Recording", "open_recording", "open_sound_log"]
