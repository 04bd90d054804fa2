"""What a test needs from the machine: absent, it skips, or fails under CI=true."""

import os
import shutil
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).resolve().parents[2]


def absent(what):
    if os.environ.get("CI") == "true":
        pytest.fail(f"{what} is absent, and CI must run every test")
    pytest.skip(f"{what} is absent")


def program(name):
    return shutil.which(name) or absent(f"the program {name}")


def shared(relative):
    path = ROOT.parent / "shared" / relative
    return path if path.exists() else absent(f"../shared/{relative}")


def heartpy_file(name="data.csv"):
    """A real recording shipped with HeartPy (MIT). data.csv is 25 s of finger pulse at 100 Hz."""
    return Path(find_spec("heartpy").origin).parent / "data" / name


def heartpy_pulse():
    """Eleven minutes of real pulse from HeartPy's data3.csv, and its rate."""
    return np.loadtxt(heartpy_file("data3.csv"), delimiter=",", skiprows=1, usecols=1), 100.42
