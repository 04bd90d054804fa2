"""Processor time and memory of the nonlinear measures beside their peers, and of the report.

python benchmarks/dynamics.py ../shared/data
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree

from ppgmon.nonlinear import delay_embedding, lyapunov_wolf, translation_error
from ppgmon.nonlinear.live import pulse_delay, waveform_measures
from ppgmon.pulse import dynamics_wave
from ppgmon.pulse.offline import at_work_rate
from ppgmon.pulse.spectrum import pulse_spectrum_measures
from ppgmon.records import Floats

FS_HZ, HORIZON, WINDOW = 200, 5, 12_000


def tree_translation_error(x: Floats, delay: int) -> float:
    points = delay_embedding(x, delay=delay)
    usable = len(points) - HORIZON
    queries = np.linspace(0, usable - 1, 300).astype(int)
    _, found = cKDTree(points[:usable]).query(points[queries], k=10 + 2 * delay + 1)
    first = np.argsort(np.abs(found - queries[:, None]) <= delay, kind="stable")[:, :10]
    groups = np.column_stack((queries, np.take_along_axis(found, first, axis=1)))
    moves = points[groups + HORIZON] - points[groups]
    mean = moves.mean(axis=1)
    return float(np.median(((moves - mean[:, None]) ** 2).sum(2).mean(1) / (mean**2).sum(1)))


def best_ms(work: Callable[[], object], repeats: int = 7) -> float:
    times_s = []
    for _ in range(repeats):
        start_s = time.process_time()
        work()
        times_s.append(time.process_time() - start_s)
    return 1000 * min(times_s)


def kernels(folder: Path) -> None:
    import neurokit2

    rows, differences = [], []
    for path in sorted(folder.glob("*.npz")):
        record = np.load(path)
        wave = dynamics_wave(record["ppg"], float(record["fs"]))
        rate_bpm = 60 / float(np.median(np.diff(record["ref_beats"])))
        x, delay = wave[WINDOW : 2 * WINDOW], pulse_delay(FS_HZ, rate_bpm)
        work = {
            "WTE": partial(translation_error, x, delay=delay, horizon=HORIZON),
            "WTE on cKDTree": partial(tree_translation_error, x, delay),
            "LLE": partial(lyapunov_wolf, x, FS_HZ, delay=delay),
            "WTE and LLE, live": partial(waveform_measures, x, FS_HZ, rate_bpm),
            "The same, 8 minutes": partial(waveform_measures, wave, FS_HZ, rate_bpm),
            "Spectrum at 25 Hz": partial(pulse_spectrum_measures, x[::8], FS_HZ / 8, rate_bpm),
        }
        rows.append([best_ms(job) for job in work.values()])
        differences.append(abs(work["WTE"]() / work["WTE on cKDTree"]() - 1))
    for name, mean_ms in zip(work, np.mean(rows, axis=0), strict=True):
        print(f"{name:<24}{mean_ms:9.2f} ms")
    print(f"{'WTE differs by at most':<24}{max(differences):9.0e}")
    peer = partial(neurokit2.complexity_lyapunov, x, delay=delay, dimension=4)
    print(f"{'LLE by NeuroKit2':<24}{best_ms(peer, 2):9.0f} ms")
    tracemalloc.start()
    work["LLE"]()
    print(f"{'LLE memory':<24}{tracemalloc.get_traced_memory()[1] / 1e6:9.2f} MB")
    tracemalloc.stop()


def report(record_path: Path) -> None:
    record = np.load(record_path)
    with tempfile.TemporaryDirectory() as folder:
        pulse = at_work_rate(record["ppg"], float(record["fs"]))[: 300 * FS_HZ]
        np.savez(f"{folder}/pulse.npz", ppg=pulse, fs=FS_HZ)
        command = [
            sys.executable,
            "-m",
            "ppgmon_services",
            "report",
            "pulse.npz",
            "--out",
            "r.html",
        ]
        environment = os.environ | {"NUMBA_CACHE_DIR": folder}
        for state in ("cold", "cached"):
            child = subprocess.Popen(
                command, cwd=folder, env=environment, stderr=subprocess.DEVNULL
            )
            _, status, usage = os.wait4(child.pid, 0)
            if status or "Not shown" in Path(folder, "r.html").read_text("utf-8"):
                raise SystemExit("ppgmon report failed, or left figures out")
            used_s, used_mb = usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024
            print(f"{'Report, kernels ' + state:<24}{used_s:9.1f} s {used_mb:6.0f} MB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    capnobase = parser.parse_args().data / "capnobase"
    report(capnobase / "0023.npz")  # first: a child's peak memory starts at its parent's
    kernels(capnobase)
