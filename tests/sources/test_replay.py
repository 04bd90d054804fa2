"""A replay keeps the samples' spacing and never runs ahead of the clock."""

import asyncio
import math

import numpy as np
import pytest

from ppgmon_drivers.files import open_recording
from ppgmon_drivers.replay import Replay
from tests.support.tables import pulse, write

NOW_S = 1_780_000_000.0


def play(recording, **options):
    """Each frame with the time at which it came."""
    now_s = [NOW_S]

    async def sleep(seconds):
        now_s[0] += seconds

    async def collect():
        replay = Replay(recording, clock=lambda: now_s[0], sleep=sleep, **options)
        return [(frame, now_s[0]) async for frame in replay.frames()]

    return asyncio.run(collect())


@pytest.mark.parametrize("speed", [1, 10, math.inf])
def test_pace_and_dates(tmp_path, speed):
    rows = np.r_[0:1000, 2000:3000]
    played = play(
        open_recording(write(tmp_path, "time,ppg", rows / 100, pulse()[rows])), speed=speed
    )
    times_s = np.concatenate([frame.edges_s()[:-1] for frame, _ in played])
    np.testing.assert_allclose(times_s - times_s[0], rows / 100, atol=1e-5)
    np.testing.assert_array_equal(np.concatenate([f.values for f, _ in played]), pulse()[rows])
    assert all(frame.end_s <= at_s + 1e-6 for frame, at_s in played)
    last, ended_s = played[-1]
    assert ended_s - NOW_S == pytest.approx(30 / speed, abs=0.3)
    assert last.end_s == pytest.approx(ended_s, abs=1.3)


def test_intervals_come_as_their_beats_end_and_hold_no_nan(tmp_path):
    played = play(open_recording(write(tmp_path, "rr", [1000, 500, "n/a", 750, 1000])))
    assert [(f.values.tolist(), at_s - NOW_S) for f, at_s in played] == [
        ([1000], 1),
        ([500], 1.5),
        ([1000], 3.25),
    ]
