"""Recordings in binary formats: EDF and BDF, WFDB, and NumPy archives."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from ppgmon.errors import InputError, MissingExtraError
from ppgmon.records import Floats
from ppgmon_drivers.files.choice import choose_acc, choose_pulse, g_per_unit
from ppgmon_drivers.files.columns import Column, find_named, own_words
from ppgmon_drivers.files.delimited import Remarks
from ppgmon_drivers.files.options import ReadOptions
from ppgmon_drivers.files.recording import FRAME_VALUES, Recording
from ppgmon_drivers.files.timeline import Timeline
from ppgmon_drivers.files.waveform import Track, Waveform, settle_rate

GAP_ANNOTATION = "Signal gap"
OWN_EQUIPMENT = "ppgmon"
_SAMPLE_VALUES = 3000
_RATE_KEYS = ("fs", "fs_hz", "rate_hz", "sampling_rate", "sample_rate")


@dataclass(frozen=True, slots=True)
class _Channel:
    name: str
    unit: str
    rate_hz: float
    count: int
    read: Callable[[int, int], Floats]


@contextmanager
def _refusing_damage(format_name: str, remarks: Remarks | None = None) -> Iterator[None]:
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            yield
    except (InputError, OSError):
        raise
    except Exception as error:  # these libraries raise whatever a bad header happens to cause
        raise InputError(f"this is not a readable {format_name} file ({error})") from None
    for warning in caught:
        if remarks and issubclass(warning.category, UserWarning):
            remarks.warn(" ".join(str(warning.message).split()))


def _recording(
    format_name: str,
    channels: Sequence[_Channel],
    start_s: float | None,
    options: ReadOptions,
    remarks: Remarks,
    *,
    inverted: bool | None = None,
) -> Recording:
    names = [channel.name for channel in channels]
    with _refusing_damage(format_name):
        columns = [
            Column(i, c.name, c.unit, c.read(0, min(c.count, _SAMPLE_VALUES)), words)
            for i, (c, words) in enumerate(zip(channels, own_words(names), strict=True))
        ]
    if options.column is None:
        pulse = choose_pulse(columns)
    else:
        pulse = columns[find_named(names, options.column, "channel")]

    def track(chosen: list[Column], scale: float) -> Track:
        first = channels[chosen[0].index]

        def blocks() -> Iterator[Floats]:
            for start in range(0, first.count, FRAME_VALUES):
                stop = min(first.count, start + FRAME_VALUES)
                with _refusing_damage(format_name):
                    block = np.column_stack([channels[c.index].read(start, stop) for c in chosen])
                yield np.where(np.isfinite(block), block * scale, np.nan)

        return Track(Timeline(first.rate_hz, first.count), blocks)

    acc = None
    axes = choose_acc([column for column in columns if column is not pulse])
    if len({channels[axis.index].count for axis in axes}) == 1 and (scale := g_per_unit(axes)):
        remarks.note(f"Accelerometer: {', '.join(axis.label for axis in axes)}.")
        acc = track(axes, scale)
    waveform = Waveform(format_name, pulse.label, track([pulse], 1.0), start_s, acc, inverted)
    return waveform.recording(options, remarks)


def _local_start_s(moment: datetime, options: ReadOptions, remarks: Remarks) -> float:
    remarks.note(f"The file's dates state no time zone and were read as {options.zone}.")
    return moment.replace(tzinfo=options.zone).timestamp()


def open_edf(path: Path, options: ReadOptions, *, bdf: bool = False) -> Recording:
    try:
        import edfio
    except ImportError:
        raise MissingExtraError("Reading EDF", "formats") from None
    remarks = Remarks()
    with _refusing_damage("EDF", remarks):
        read: Any = edfio.read_bdf if bdf else edfio.read_edf
        edf = read(path, header_encoding="latin-1")
        if edf.reserved.endswith("+D") and not edf.is_continuous:
            raise InputError("the EDF file is discontinuous (EDF+D): export it as continuous")
        gaps = [a for a in edf.annotations if a.text == GAP_ANNOTATION and a.duration]
        gaps_s = np.array([(a.onset, a.onset + a.duration) for a in gaps]).reshape(-1, 2)
        channels = [_edf_channel(signal, edf.num_data_records, gaps_s) for signal in edf.signals]
        described = edf.local_recording_identification
        own = OWN_EQUIPMENT in described.split()
        start_s = None
        if not described.startswith(("Startdate X", "Startdate not")):
            moment = datetime.combine(edf.startdate, edf.starttime)
            utc_s = moment.replace(tzinfo=UTC).timestamp()
            start_s = utc_s if own else _local_start_s(moment, options, remarks)
    name = "BDF" if bdf else "EDF"
    return _recording(name, channels, start_s, options, remarks, inverted=False if own else None)


def _edf_channel(signal: Any, records: int, gaps_s: Floats) -> _Channel:
    rate_hz = float(signal.sampling_frequency)
    gaps = np.round(gaps_s * rate_hz).astype(np.int64)

    def read(first: int, stop: int) -> Floats:
        values = np.array(signal.get_data_slice(first / rate_hz, stop / rate_hz), np.float64)
        for start, end in gaps[(gaps[:, 0] < stop) & (gaps[:, 1] > first)] - first:
            values[max(start, 0) : end] = np.nan
        return values

    count = records * signal.samples_per_data_record
    count = int(gaps[gaps[:, 1] >= count, 0].min(initial=count))  # the last record's padding
    return _Channel(signal.label, signal.physical_dimension, rate_hz, count, read)


def open_wfdb(path: Path, options: ReadOptions) -> Recording:
    try:
        import wfdb
    except ImportError:
        raise MissingExtraError("Reading WFDB", "formats") from None
    record = str(path.resolve().with_suffix(""))  # absolute, so never taken for a URL
    remarks = Remarks()
    with _refusing_damage("WFDB"):
        header = wfdb.rdheader(record)
        length = header.sig_len or wfdb.rdrecord(record, channels=[0]).sig_len
        top = wfdb.rdrecord(record, sampto=1 if header.sig_len else None, smooth_frames=False)
        names = top.sig_name
        if isinstance(header, wfdb.MultiRecord):
            names = wfdb.rdheader(record, rd_segments=True).get_sig_name()

    def channel(index: int, name: str) -> _Channel:
        at = top.sig_name.index(name) if name in (top.sig_name or ()) else None
        per_frame = 1 if at is None else top.samps_per_frame[at]

        def read(first: int, stop: int) -> Floats:
            span = {"sampfrom": first // per_frame, "sampto": -(-stop // per_frame)}
            skipped = first % per_frame
            if not header.sig_len:
                span, skipped = {}, first
            part = wfdb.rdrecord(record, channels=[index], smooth_frames=False, **span)
            if not part.e_p_signal:  # a segment that lacks this channel
                return np.full(stop - first, np.nan)
            return np.asarray(part.e_p_signal[0][skipped : skipped + stop - first], np.float64)

        unit = "" if at is None else top.units[at] or ""
        return _Channel(name or "", unit, float(header.fs * per_frame), length * per_frame, read)

    start_s = None
    if header.base_date and header.base_time is not None:
        moment = datetime.combine(header.base_date, header.base_time)
        start_s = _local_start_s(moment, options, remarks)
    channels = [channel(index, name) for index, name in enumerate(names or ())]
    return _recording("WFDB", channels, start_s, options, remarks)


def open_numpy(path: Path, options: ReadOptions) -> Recording:
    """An archive with ``ppg`` (peak up), ``fs`` and perhaps ``acc`` (N x 3, g); or one array."""
    remarks = Remarks()
    with _refusing_damage("NumPy"), path.open("rb") as file:
        loaded = np.load(file, allow_pickle=False)
        arrays = {"ppg": loaded} if isinstance(loaded, np.ndarray) else _plain_arrays(loaded)
        stated_hz = next((float(arrays[key].item()) for key in _RATE_KEYS if key in arrays), None)
    rate_hz = stated_hz or settle_rate(None, options, remarks)

    def channel(name: str, unit: str, values: np.ndarray) -> _Channel:
        return _Channel(name, unit, rate_hz, len(values), lambda a, b: values[a:b].astype(float))

    channels = []
    for name, array in arrays.items():
        values = array.squeeze()
        if values.dtype.kind not in "iuf":
            continue
        if values.ndim == 1 and len(values):
            channels.append(channel(name, "", values))
        elif name in ("acc", "acc_g") and values.shape[1:] == (3,):
            channels += [channel(f"acc {x}", "g", v) for x, v in zip("xyz", values.T, strict=True)]
        elif name == (options.column or "ppg"):
            raise InputError(
                f"{name!r} has shape {array.shape}: give one recording, as a flat array"
            )
    return _recording(
        "NumPy", channels, None, options, remarks, inverted=False if stated_hz else None
    )


def _plain_arrays(archive: Any) -> dict[str, np.ndarray]:
    arrays = {}
    for name in archive.files:
        try:
            arrays[name] = archive[name]
        except ValueError:  # pickled objects, which are never loaded
            continue
    return arrays
