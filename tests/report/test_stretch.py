import numpy as np
import pytest

import ppgmon
from ppgmon.errors import InputError
from ppgmon_drivers.files import open_recording
from ppgmon_services.report.material import Material
from tests.support.pulses import FS_HZ, pulse


def material(tmp_path, clean_from_s):
    wave = pulse(duration_s=400)
    clipped = slice(0, clean_from_s * FS_HZ)
    wave[clipped] = np.minimum(wave[clipped], 0.6)
    np.savez(tmp_path / "pulse.npz", ppg=wave, fs=FS_HZ)
    return Material(open_recording(tmp_path / "pulse.npz"), ppgmon.analyze(wave, FS_HZ))


def test_a_short_clean_stretch_is_preferred_to_a_long_clipped_one(tmp_path):
    start_s, end_s = material(tmp_path, clean_from_s=280).span_s
    assert (start_s, end_s) == (pytest.approx(280, abs=10), 400)


def test_a_wholly_clipped_recording_keeps_its_stretch_and_gives_no_waveform(tmp_path):
    found = material(tmp_path, clean_from_s=400)
    assert found.span_s == (0, 300)
    with pytest.raises(InputError, match="cuts off"):
        _ = found.wave
