"""Time and peak memory of ``ppgmon analyze`` on long CSV files.

python benchmarks/reading.py [HOURS ...]      default: 1 12
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from ppgmon_drivers.files import open_recording
from ppgmon_drivers.simulator import SimulatedWorker

FS_HZ = 250
START_S = 1_780_000_000
LIMIT_MB = 500


def write_recording(path: Path, hours: float) -> None:
    worker = SimulatedWorker(1, START_S, fs_hz=FS_HZ)
    with path.open("w") as file:
        file.write("time,ppg\n")
        for _ in range(round(hours * 60)):
            pulse = worker.advance(60)[0]
            rows = zip(pulse.edges_s().tolist(), pulse.values.tolist(), strict=False)
            file.writelines(f"{time_s:.3f},{value:.1f}\n" for time_s, value in rows)


def reading_cpu_s(path: Path) -> float:
    began_s = time.process_time()
    for _ in open_recording(path).frames():
        pass
    return time.process_time() - began_s


def analyse(path: Path, out: Path) -> tuple[float, float]:
    """The command's processor time in seconds and its peak memory in MB."""
    command = [sys.executable, "-m", "ppgmon_services", "analyze", str(path), "--json"]
    with out.open("w") as results:
        process = subprocess.Popen(command, stdout=results, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"ppgmon analyze failed on {path}")
    bytes_per_unit = 1 if sys.platform == "darwin" else 1024
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss * bytes_per_unit / 1e6


def main() -> int:
    worst_mb = 0.0
    with tempfile.TemporaryDirectory() as folder:
        path, out = Path(folder, "pulse.csv"), Path(folder, "results.json")
        write_recording(path, 0.05)
        analyse(path, out)  # compiles the kernels, if they are not cached yet
        print("hours  file MB  analyze CPU s  of it reading  peak MB  rows with a heart rate")
        for hours in [float(given) for given in sys.argv[1:]] or [1, 12]:
            write_recording(path, hours)
            cpu_s, peak_mb = analyse(path, out)
            vitals = json.loads(out.read_text())["vitals"]
            rated = sum(row["heart_rate_bpm"] is not None for row in vitals) / len(vitals)
            print(
                f"{hours:5g}{path.stat().st_size / 1e6:9.0f}{cpu_s:15.1f}"
                f"{reading_cpu_s(path):15.1f}{peak_mb:9.0f}{rated:10.1%}",
                flush=True,
            )
            worst_mb = max(worst_mb, peak_mb)
    return int(worst_mb >= LIMIT_MB)


if __name__ == "__main__":
    sys.exit(main())
