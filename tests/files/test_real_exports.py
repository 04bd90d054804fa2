"""Files as real tools wrote them."""

import numpy as np
import pytest

from ppgmon.errors import InputError
from ppgmon_drivers.files import open_recording, open_sound_log
from tests.support.needs import heartpy_file, shared


def export(name):
    return shared(f"data/exports/{name}")


@pytest.mark.parametrize(
    ("name", "format_name", "column", "fs_hz", "count", "first", "has_acc"),
    [
        ("empatica_e4_BVP.csv", "Empatica E4", "BVP", 64, 46651, 0, True),
        ("polar_sense_PPG.txt", "Polar Sensor Logger", "channel 0", 54.75, 4333, -261545, True),
        ("opensignals_bvp.txt", "OpenSignals", "CH1", 1000, 20725, 39072, False),
        ("shimmer_consensys.csv", "Shimmer", "S_PPG_Int_Exp_A13_UNCAL", 512, 9760, 1320, False),
        ("heartpy_data2.csv", "delimited text", "hr", 117.0, 15000, 515, False),
        ("heartpy_data3.csv", "delimited text", "hr", 100.6, 9680, 326, False),
        ("wrist_s9_walk.edf", "EDF", "wrist_ppg", 256, 56576, None, True),
        ("041s01.hea", "WFDB", "PLETH", 125, 1000, -0.4205, False),
        ("041s01.dat", "WFDB", "PLETH", 125, 1000, -0.4205, False),
    ],
)
def test_a_waveform_needs_no_flag(name, format_name, column, fs_hz, count, first, has_acc):
    recording = open_recording(export(name))
    frame = recording.load()
    assert (recording.format, recording.column, recording.warnings) == (format_name, column, ())
    assert recording.fs_hz == pytest.approx(fs_hz, rel=2e-4)
    assert np.isfinite(frame.values).sum() == count
    assert first is None or frame.values[0] == first
    assert recording.has_acc == has_acc
    if has_acc:
        assert np.median(np.linalg.norm(frame.acc_g, axis=1)) == pytest.approx(1, abs=0.06)


def test_bare_numbers_need_a_rate_and_show_their_polarity():
    with pytest.raises(InputError, match="--fs"):
        open_recording(export("max30102_ir.log"))
    assert open_recording(export("max30102_ir.log"), fs_hz=25).inverted


def test_a_bare_wave_of_the_size_of_intervals_is_not_taken_for_them():
    with pytest.raises(InputError, match="--fs"):
        open_recording(heartpy_file())
    assert not open_recording(heartpy_file(), fs_hz=100).inverted


@pytest.mark.parametrize(
    ("name", "count", "total_s"),
    [("elitehrv_rr.txt", 4201, 3089.547), ("polar_sense_PPI.txt", 442, 510.32)],
)
def test_lists_of_intervals(name, count, total_s):
    recording = open_recording(export(name))
    assert recording.fs_hz is None
    assert np.isfinite(recording.load().values).sum() == count
    assert recording.duration_s == pytest.approx(total_s)


@pytest.mark.parametrize(
    ("name", "column", "count", "second", "start_s"),
    [
        ("noise_nti_xl2_log.txt", "LAeq_dt", 186, 30.8, 1467144308),
        ("noise_laeq_1s.csv", "LEQ dB -A", 9999, 44.285907, 1742601600),
    ],
)
def test_sound_logs(name, column, count, second, start_s):
    log = open_sound_log(export(name))
    values = log.load().values
    assert (log.column, log.fs_hz, log.start_s) == (column, 1, start_s)
    assert (len(values), values[1]) == (count, second)


@pytest.mark.parametrize("name", ["empatica_e4_ACC.csv", "polar_sense_ACC.txt"])
def test_an_accelerometer_file_points_to_its_pulse_file(name):
    with pytest.raises(InputError, match="PPG or BVP file beside it"):
        open_recording(export(name))


def test_an_archive_comes_back_exactly():
    path = shared("data/troika/data_04_type02.npz")
    frame = open_recording(path).load()
    with np.load(path) as arrays:
        np.testing.assert_array_equal(frame.values, arrays["ppg"])
        np.testing.assert_array_equal(frame.acc_g, arrays["acc"])
