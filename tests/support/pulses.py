"""Made-up pulses with known beats, and ways to stream them."""

import numpy as np

import ppgmon

FS_HZ = 100


def beat_times(bpm=72, duration_s=60):
    return np.arange(0.5, duration_s, 60 / bpm)


def pulse_at(beats_s, duration_s, fs_hz=FS_HZ, *, second=0.35, noise=0.005, heights=1.0, seed=0):
    """A main wave at each beat and a second one 320 ms later, both quicker above 72 bpm."""
    t_s = np.arange(round(duration_s * fs_hz)) / fs_hz
    wave = np.random.default_rng(seed).normal(0, noise, t_s.size)
    shrinks = np.minimum(1, np.gradient(beats_s) * 72 / 60)
    for beat_s, shrink, height in np.broadcast(beats_s, shrinks, heights):
        near = slice(*np.searchsorted(t_s, [beat_s - 1, beat_s + 1.5]))
        after_s = (t_s[near] - beat_s) / shrink
        wave[near] += height * np.exp(-0.5 * (after_s / 0.07) ** 2)
        wave[near] += height * second * np.exp(-0.5 * ((after_s - 0.32) / 0.09) ** 2)
    return wave


def pulse(bpm=72, duration_s=60, fs_hz=FS_HZ, **options):
    return pulse_at(beat_times(bpm, duration_s), duration_s, fs_hz, **options)


def sine(hz, duration_s=60, fs_hz=FS_HZ):
    return np.sin(2 * np.pi * hz * np.arange(round(duration_s * fs_hz)) / fs_hz)


def coloured_noise(exponent, duration_s=60, fs_hz=FS_HZ, *, band_hz=(0, np.inf), seed=0):
    """Power falls as frequency to the ``exponent``: 0 is white, 1 pink, 2 brown."""
    count = round(duration_s * fs_hz)
    spectrum = np.fft.rfft(np.random.default_rng(seed).normal(size=count))
    hz = np.fft.rfftfreq(count, 1 / fs_hz)
    inside = (hz > band_hz[0]) & (hz < band_hz[1])
    noise = np.fft.irfft(spectrum * inside / np.maximum(hz, hz[1]) ** (exponent / 2), count)
    return noise / noise.std()


def detect(wave, fs_hz=FS_HZ):
    detector = ppgmon.BeatDetector(fs_hz)
    return np.concatenate([detector.push(wave), detector.flush()])


def rates(analysis, start_s=0, end_s=np.inf):
    """The heart rates given from ``start_s`` to ``end_s``, NaN where withheld."""
    rows = [row for row in analysis.vitals if start_s <= row.t_s <= end_s]
    return np.array([row.values["heart_rate_bpm"] for row in rows], dtype=float)


def reasons(analysis, start_s=0, end_s=np.inf):
    rows = [row for row in analysis.vitals if start_s <= row.t_s <= end_s]
    return {row.withheld.get("heart_rate_bpm") for row in rows}
