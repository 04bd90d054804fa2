"""Floors on public recordings, which are not part of the repository."""

import importlib.util
import sys

import numpy as np
import pytest

import ppgmon
from tests.support.needs import shared
from tests.support.pulses import rates


def records(name):
    return [dict(np.load(path)) for path in sorted(shared(f"data/{name}").glob("*.npz"))]


def test_every_accuracy_floor_holds(monkeypatch):
    monkeypatch.syspath_prepend(shared("checks"))
    spec = importlib.util.spec_from_file_location("floors", shared("checks/accuracy.py"))
    floors = importlib.util.module_from_spec(spec)
    monkeypatch.setitem(sys.modules, "floors", floors)
    spec.loader.exec_module(floors)
    checks = (floors.beats, floors.heart_rate, floors.windows, floors.rhythm)
    figures = [figure for check in checks for figure in check(shared("data"))]
    assert len(figures) >= 31
    assert [str(figure) for figure in figures if not figure.holds] == []
    values = {figure.name: figure.value for figure in figures}
    assert values["mimic_non_af rate given %"] > 94  # one of its pulses is faint throughout
    assert values["mimic_af interval error ms"] < 10.2
    assert values["bidmc interval error ms"] < 5.9


def test_without_an_accelerometer_a_gait_is_seldom_taken_for_a_pulse():
    seconds = wrong = 0
    for record in records("wrist_exercise"):
        beats_s, settings = record["ref_beats"], ppgmon.EngineSettings(hop_s=600)
        found = rates(ppgmon.analyze(record["ppg"], record["fs"], settings=settings))
        by_beat_bpm = 8 * 60 / (beats_s[8:] - beats_s[:-8])
        ecg_bpm = np.interp(np.arange(len(found)) - 3, beats_s[4:-4], by_beat_bpm)
        seconds += len(found)
        wrong += (np.abs(found / ecg_bpm - 1) > 0.1).sum()
    assert wrong < 0.04 * seconds


def test_finger_recordings_at_250_hz_get_their_measures():
    analyses = [ppgmon.analyze(r["ppg"], r["fs"]) for r in records("physiokit")]
    assert np.isfinite(np.concatenate([rates(each, 8) for each in analyses])).mean() > 0.9
    windows = [window for each in analyses for window in each.windows if window.t_s >= 130]
    for name in ("wte", "lle_per_s", "pulse_lf_hf", "rmssd_ms", "rhythm"):
        assert np.mean([name not in window.withheld for window in windows]) > 0.75, name


@pytest.mark.parametrize("name", ["capnobase", "mimic_af", "physiokit", "stress_predict", "troika"])
def test_no_upright_recording_is_turned_over(name):
    for record in records(name):
        engine = ppgmon.Engine(record["fs"])
        for chunk in np.array_split(record["ppg"][: int(300 * record["fs"])], 30):
            engine.feed(chunk)  # no accelerometer, so that movement has its chance to mislead
            assert not engine.inverted


@pytest.mark.parametrize("name", ["capnobase", "mimic_af", "physiokit"])
def test_every_finger_recording_is_recognised_upside_down(name):
    for record in records(name):
        engine = ppgmon.Engine(record["fs"])
        engine.feed(-record["ppg"][: int(60 * record["fs"])].astype(float))
        assert engine.inverted


@pytest.mark.parametrize(
    ("file", "layout", "fs_hz", "bpm"),
    [
        ("max30102_ir.log", {}, 25, 64),
        ("polar_sense_PPG.txt", {"delimiter": ";", "skiprows": 1, "usecols": 2}, 54.75, 51),
    ],
)
def test_raw_light_from_real_devices_is_turned_over(file, layout, fs_hz, bpm):
    wave = np.loadtxt(shared(f"data/exports/{file}"), **layout)
    engine = ppgmon.Engine(fs_hz)
    analysis = ppgmon.Analysis.from_records(fs_hz, 0, engine.push(wave))
    assert engine.inverted
    assert np.nanmedian(rates(analysis)) == pytest.approx(bpm, abs=2)


def test_a_real_recording_with_no_pulse_gets_no_rate():
    wave = np.loadtxt(shared("data/exports/shimmer_consensys.csv"), skiprows=3, usecols=1)
    found = rates(ppgmon.analyze(wave, 512), 8)
    assert len(found) > 0
    assert np.isnan(found).all()
