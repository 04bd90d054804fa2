import numpy as np
import pytest
from scipy.signal import lfilter

import ppgmon
from ppgmon.pulse.motion import MOTION_FS_HZ, MotionTracker
from tests.support.needs import shared

FS = round(MOTION_FS_HZ)
T_S = np.arange(80 * FS) / FS


def pulse(bpm, second_wave=0.35):
    """Two waves a beat; ``bpm`` is one rate, or one for each sample."""
    bpm = np.broadcast_to(bpm, T_S.shape)
    since_s = (np.cumsum(bpm / 60 / FS) % 1 + np.array([[-1], [0], [1]])) * 60 / bpm
    since_s *= np.maximum(1, bpm / 72)
    first, second = since_s / 0.07, (since_s - 0.32) / 0.09
    return (np.exp(-0.5 * first**2) + second_wave * np.exp(-0.5 * second**2)).sum(axis=0)


def noise(size, seed=0):
    return np.random.default_rng(seed).normal(0, size, len(T_S))


def steps(per_min, size_g=0.5):
    """What the steps add to the pulse signal, 80 ms late, and what the accelerometer reads."""
    swing = np.sin(2 * np.pi * per_min / 60 * T_S)
    acc_g = np.outer(swing, [size_g, 0.4 * size_g, 0]) + np.array([0, 0, 1])
    acc_g += np.random.default_rng(1).normal(0, 0.005, acc_g.shape)
    return 1.5 * np.sin(2 * np.pi * per_min / 60 * (T_S - 0.08)), acc_g


def track(ppg, acc_g, beat_rate_bpm=None, tracker=None):
    """The verdicts by the second at which each window ends."""
    tracker = tracker or MotionTracker()
    spans = {t: slice((t - 8) * FS, t * FS) for t in range(8, len(ppg) // FS + 1)}
    return {t: tracker.update(ppg[s], acc_g[s], beat_rate_bpm) for t, s in spans.items()}


def rates(*args, **kwargs):
    return {t: v.rate_bpm for t, v in track(*args, **kwargs).items() if v.rate_bpm is not None}


@pytest.mark.parametrize("second_wave", [0.35, 0.8])
@pytest.mark.parametrize(
    ("bpm", "per_min"),
    [(32, 120), (50, 110), (60, 120), (72, 120), (100, 150), (140, 160), (185, 120), (215, 160)],
)
def test_the_pulse_is_found_under_larger_steps(bpm, per_min, second_wave):
    artefact, acc_g = steps(per_min)
    found = rates(pulse(bpm, second_wave) + artefact + noise(0.02), acc_g)
    assert set(found) >= set(range(16, 81))
    assert list(found.values()) == pytest.approx([bpm] * len(found), abs=2)


def test_a_rising_rate_is_followed_through_the_step_rate():
    bpm = np.linspace(100, 180, len(T_S))
    artefact, acc_g = steps(140)
    found = rates(pulse(bpm) + artefact + noise(0.1), acc_g)
    assert len(found) > 60
    assert found == pytest.approx({t: bpm[(t - 4) * FS] for t in found}, rel=0.05)


@pytest.mark.parametrize("bpm", [60, 72, 100, 120])
def test_a_pulse_in_step_with_the_steps_is_withheld_not_doubled(bpm):
    artefact, acc_g = steps(bpm)
    assert rates(pulse(bpm) + artefact + noise(0.02), acc_g) == {}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("memory", [0, 0.95])
@pytest.mark.parametrize("coupling", [0, 1, 20])
def test_noise_and_movement_are_no_pulse(coupling, memory, seed):
    artefact, acc_g = steps(100)
    drifting = coupling * artefact * (1 + 0.3 * np.sin(0.3 * T_S))
    verdicts = track(lfilter([1], [1, -memory], noise(1, seed)) + drifting, acc_g).values()
    assert {(v.moving, v.rate_bpm) for v in verdicts} == {(True, None)}


def test_an_overtone_that_the_accelerometer_lacks_is_no_pulse():
    artefact, acc_g = steps(70)
    assert rates(artefact + 0.3 * artefact**2 + noise(0.02), acc_g) == {}


@pytest.mark.parametrize("level", [0, 512, 2e5])
def test_a_flat_signal_is_no_pulse(level):
    assert rates(np.full(len(T_S), float(level)), steps(120)[1]) == {}


@pytest.mark.parametrize("seed", range(5))
def test_a_rate_does_not_outlive_its_pulse(seed):
    artefact, acc_g = steps(120)
    found = rates(pulse(90) * (T_S < 40) + artefact + noise(0.1, seed), acc_g)
    assert 40 <= max(found) <= 52


def test_a_sudden_new_rate_replaces_the_old():
    artefact, acc_g = steps(120)
    found = rates(pulse(np.where(T_S < 40, 80, 190)) + artefact + noise(0.1), acc_g)
    assert [found[t] for t in range(52, 81)] == pytest.approx([190] * 29, abs=2)


def test_offset_gain_and_polarity_change_nothing():
    artefact, acc_g = steps(120)
    ppg = pulse(90) + artefact + noise(0.1)
    expected = rates(ppg, acc_g)
    assert rates(2e5 - 1000 * ppg, acc_g) == pytest.approx(expected)
    assert rates(1e-9 * ppg, acc_g) == pytest.approx(expected)


def test_reset_forgets_everything():
    artefact, acc_g = steps(120)
    used = MotionTracker()
    track(pulse(150) + artefact, acc_g, tracker=used)
    used.reset()
    assert track(pulse(72) + artefact, acc_g, tracker=used) == track(pulse(72) + artefact, acc_g)


@pytest.mark.parametrize("size_g", [0, 0.1])
def test_stillness_and_harmless_shaking_leave_the_beats_in_charge(size_g):
    verdicts = track(pulse(72) + noise(0.02), steps(170, size_g)[1], beat_rate_bpm=72.0)
    assert not any(v.moving for v in verdicts.values())


@pytest.mark.parametrize("size_g", [0.1, 0.5])
def test_beats_that_are_really_steps_are_overruled(size_g):
    artefact, acc_g = steps(120, size_g)
    verdicts = track(pulse(72) + artefact + noise(0.02), acc_g, beat_rate_bpm=120.0)
    assert all(v.moving for v in verdicts.values())
    assert verdicts[80].rate_bpm == pytest.approx(72, abs=1)


@pytest.mark.parametrize(
    ("name", "least_given", "least_right"), [("troika", 0.85, 0.97), ("wrist_exercise", 0.28, 0.93)]
)
def test_real_wrists_through_the_engine(name, least_given, least_right):
    seconds, right = 0, []
    settings = ppgmon.EngineSettings(hop_s=60)
    for path in sorted(shared(f"data/{name}").glob("*.npz")):
        record = dict(np.load(path))
        beats_s, bad = record["ref_beats"], record["ref_bad"]
        result = ppgmon.analyze(
            record["ppg"], float(record["fs"]), record["acc"], settings=settings
        )
        for row in result.vitals[7:]:
            inside = beats_s[(beats_s > row.t_s - 8) & (beats_s <= row.t_s)]
            if len(inside) < 4 or np.any((bad[:, 0] < row.t_s) & (bad[:, 1] > row.t_s - 8)):
                continue
            seconds += 1
            if (rate := row.values["heart_rate_bpm"]) is not None:
                right.append(abs(rate * np.diff(inside).mean() / 60 - 1) <= 0.1)
    assert len(right) >= least_given * seconds
    assert np.mean(right) >= least_right
