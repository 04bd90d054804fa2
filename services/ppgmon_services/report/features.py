"""One row of measures from one recording, for a study."""

from contextlib import suppress
from pathlib import Path
from typing import TypeAlias

import numpy as np

from ppgmon.cohort import pulse_features
from ppgmon.errors import InputError
from ppgmon.hrv.dynamics import MIN_INTERVALS, interval_dynamics
from ppgmon.nonlinear.checks import UnusableSignalError
from ppgmon.records import Floats
from ppgmon.windows import MIN_WAVE_FS_HZ
from ppgmon_drivers.files import ReadOptions, open_recording
from ppgmon_services.offline import analyse
from ppgmon_services.report.material import Material, given
from ppgmon_services.report.overview_panels import rows_of

Features: TypeAlias = dict[str, float | None]

LIVE = ("heart_rate_bpm", "wte", "lle_per_s", "pulse_lf_hf", "rmssd_ms", "sdnn_ms", "hrv_lf_hf")
# The engine needs about this long to vouch for a pulse. A shorter clip is taken on trust.
_CLIP_S = 12


def file_features(path: Path, options: ReadOptions) -> Features:
    """The medians of the live measures, and the toolkit's measures of the report's stretch."""
    recording = open_recording(path, options)
    if recording.fs_hz and recording.duration_s < _CLIP_S:
        return clip_features(recording.load().values, recording.fs_hz)
    analysis, recording = analyse(recording)
    material = Material(recording, analysis)
    features: Features = {
        name: float(np.median(values))
        for name in LIVE
        if (values := given(rows_of(material, name), name))
    }
    with suppress(InputError):
        features |= pulse_features(material.detailed_pulse, material.fs_hz, material.beats_s)
    with suppress(InputError):
        dynamics = interval_dynamics(material.intervals_ms(MIN_INTERVALS))
        features |= {
            "correlation_dimension": dynamics.correlation.dimension,
            "interval_lle_per_s": dynamics.lyapunov_per_s,
            "approximate_entropy": dynamics.approximate_entropy,
            "sample_entropy": dynamics.sample_entropy,
            "lempel_ziv": dynamics.lempel_ziv,
        }
    return features


def clip_features(pulse: Floats, fs_hz: float) -> Features:
    """The features of a few beats; none where the clip is flat, broken or too coarse."""
    try:
        return pulse_features(pulse, fs_hz) if fs_hz >= MIN_WAVE_FS_HZ else {}
    except UnusableSignalError:
        return {}
