import numpy as np
import pytest

from ppgmon import Reason
from ppgmon.pulse import amplitude_spectrum
from ppgmon.pulse.spectrum import pulse_spectrum_measures


def tones(*pairs, fs_hz=25, seconds=60):
    t_s = np.arange(seconds * fs_hz) / fs_hz
    return sum(amplitude * np.sin(2 * np.pi * hz * t_s) for hz, amplitude in pairs)


@pytest.mark.parametrize(("fs_hz", "seconds"), [(25, 60), (200, 60), (200, 300), (25, 30)])
@pytest.mark.parametrize(("pulse_hz", "slow_hz"), [(1.2, 0.25), (1.2083, 0.2417)])
def test_two_tones_give_their_ratio_on_or_between_bins(fs_hz, seconds, pulse_hz, slow_hz):
    x = 3 * tones((pulse_hz, 1), (slow_hz, 0.5), fs_hz=fs_hz, seconds=seconds)
    found = pulse_spectrum_measures(x + np.linspace(1e4, 2e4, len(x)), fs_hz, 72)
    assert found.pop("pulse_lf_hz") == pytest.approx(slow_hz, abs=0.6 / seconds)
    expected = {"pulse_lf_hf": 0.5, "pulse_lf_peak": 1.5, "pulse_hf_peak": 3}
    assert found == pytest.approx(expected, rel=0.01)


def test_neither_a_harmonic_nor_a_slow_pulse_nor_drift_is_taken_for_a_peak():
    x = tones((0.55, 1), (1.1, 2), (0.2, 0.3), (0.01, 1))
    found = pulse_spectrum_measures(x, 25, 33)
    assert found["pulse_lf_hf"] == pytest.approx(0.3, rel=0.02)
    assert found["pulse_lf_hz"] == pytest.approx(0.2)


def test_a_bare_ramp_has_no_pulse():
    assert set(pulse_spectrum_measures(np.arange(1500), 25, 72).values()) == {Reason.FLAT}


def test_the_spectrum_is_in_the_signals_own_unit():
    found = amplitude_spectrum(tones((3.0, 7.0)), 25)
    assert np.interp([3.0, 5.0], found.frequency_hz, found.amplitude) == pytest.approx(
        [7, 0], abs=0.01
    )
