"""Opens plain CSV and NumPy archives."""

from datetime import UTC, tzinfo
from pathlib import Path

import numpy as np

from ppgmon.errors import InputError
from ppgmon_drivers.files.recording import Recording
from ppgmon_drivers.frames import Frame, Kind


def open_recording(
    path: Path | str, *, fs_hz: float | None = None, column: str | None = None
) -> Recording:
    """Open a pulse recording."""
    if Path(path).suffix != ".npz":
        return _plain(Path(path), Kind.PPG, fs_hz, column, UTC)
    with np.load(path) as arrays:
        rate_hz = fs_hz or float(arrays["fs"])
        acc_g = arrays["acc"].astype(float) if "acc" in arrays else None
        frame = Frame(Kind.PPG, 0, rate_hz, arrays[column or "ppg"].astype(float), acc_g)
    return Recording("NumPy", "ppg", Kind.PPG, rate_hz, None, frame.end_s, lambda: iter([frame]))


def open_sound_log(path: Path | str, *, column: str | None = None, zone: tzinfo = UTC) -> Recording:
    """Open a log of sound levels."""
    return _plain(Path(path), Kind.NOISE_DBA, None, column, zone)


def _plain(
    path: Path, kind: Kind, fs_hz: float | None, column: str | None, zone: tzinfo
) -> Recording:
    header, *rows = (line.split(",") for line in path.read_text().splitlines())
    index = header.index(column) if column else min(1, len(header) - 1)
    start_s = None
    if fs_hz is None:
        if len(header) == 1:
            raise InputError("the file has no time column: give its rate with --fs")
        ends = [rows[0][0], rows[-1][0]]
        if ":" in ends[0]:
            start_s, last_s = np.array(ends, "datetime64[us]").astype(float) / 1e6
        else:
            start_s, last_s = map(float, ends)
        fs_hz = (len(rows) - 1) / (last_s - start_s)
    frame = Frame(kind, 0, fs_hz, np.array([row[index] or "nan" for row in rows], float))
    return Recording("CSV", header[index], kind, fs_hz, start_s, frame.end_s, lambda: iter([frame]))
