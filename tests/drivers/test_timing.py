"""Sample times under jitter, loss, drift and wrong clocks."""

import math

import numpy as np
import pytest

import ppgmon
from ppgmon_drivers.driver import DeviceStatus
from ppgmon_drivers.frames import Kind
from ppgmon_drivers.protocols.events import Pulse, Waveform
from ppgmon_drivers.timing.host import HostClock
from ppgmon_drivers.timing.numbers import BeatChain, Seconds
from ppgmon_drivers.timing.pulse import PulseTimeline
from tests.support.gadgets import EPOCH_S, joined, times_s

COUNTS = ["none", "counter", "stamp"]


class Stream:
    """Packets whose values are their own true times, so that every error can be read off."""

    def __init__(self, count, true_hz=100.0, stated_hz=100.0, size=6, jitter_s=0.02, modulus=256):
        self.count, self.true_hz, self.size, self.jitter_s = count, true_hz, size, jitter_s
        self.waveform = Waveform(stated_hz, counter_modulus=modulus)
        self.status, self.host = DeviceStatus(), HostClock()
        self.timeline = PulseTimeline("test", None, self.host, self.status)
        self.chance = np.random.default_rng(0)
        self.frames, self.sent, self.now_s, self.arrival_s = [], 0, 0.0, 0.0
        self.host_step_s = self.device_clock_s = self.device_error = 0.0

    def packet(self):
        true_s = self.now_s + np.arange(self.size) / self.true_hz
        counter = self.sent % self.waveform.counter_modulus if self.count == "counter" else None
        stamp_s = self.device_clock_s + true_s[-1] * (1 + self.device_error)
        self.sent += self.size
        self.now_s += self.size / self.true_hz
        stamp_s = round(stamp_s * 32768) / 32768 if self.count == "stamp" else None
        return Pulse(self.waveform, true_s.tolist(), counter, stamp_s)

    def deliver(self, packet, not_before_s=0.0):
        late_s = self.chance.uniform(0, self.jitter_s)
        self.arrival_s = max(self.arrival_s, self.now_s + late_s, not_before_s)
        self.host.observe(self.arrival_s, EPOCH_S + self.host_step_s + self.arrival_s)
        self.frames += self.timeline.push([packet], self.arrival_s)

    def run(self, seconds, *, lose=False, not_before_s=0.0):
        for _ in range(round(seconds * self.true_hz / self.size)):
            packet = self.packet()
            if not lose:
                self.deliver(packet, not_before_s)
        return self

    @property
    def true_s(self):
        return np.concatenate([frame.values for frame in self.frames])

    @property
    def error_s(self):
        return times_s(self.frames) - EPOCH_S - self.true_s

    def rate_error(self):
        return max(abs(frame.rate_hz / self.true_hz - 1) for frame in self.frames)


def test_a_loss_and_a_duplicate_are_counted_and_a_wrap_is_neither():
    stream = Stream("counter", modulus=6 * 2**16)
    stream.sent = 6 * (2**16 - 100)
    stream.run(9).run(0.06, lose=True).run(1)
    twice = stream.packet()
    stream.deliver(twice)
    stream.deliver(twice)
    stream.run(3)
    assert (stream.status.lost_samples, stream.status.duplicates) == (6, 1)
    assert np.isnan(stream.true_s).sum() == 6 and joined(stream.frames)
    assert np.nanmax(np.abs(stream.error_s)) < 0.01


@pytest.mark.parametrize("count", ["counter", "stamp"])
def test_the_same_packet_over_and_over_is_no_sign_of_life(count):
    stream = Stream(count).run(5)
    last = stream.packet()
    stream.deliver(last)
    fresh_s = stream.timeline.fresh_s
    for second in range(6, 16):
        stream.deliver(last, second)
    assert stream.timeline.fresh_s == fresh_s and stream.status.duplicates == 10


@pytest.mark.parametrize("lost", [250, 256, 262, 510, 900])
def test_a_loss_near_whole_turns_of_the_counter_keeps_true_times(lost):
    stream = Stream("counter", 200, 200, size=2).run(5).run(lost / 200, lose=True).run(4)
    assert np.nanmax(np.abs(stream.error_s)) < 0.01
    assert stream.true_s[-1] > stream.now_s - 0.3


@pytest.mark.parametrize("count", COUNTS)
@pytest.mark.parametrize("at_s", [0.5, 1.5, 2.5])
def test_a_loss_while_the_rate_is_measured_does_not_bend_it(count, at_s):
    stream = Stream(count).run(at_s).run(0.6, lose=True).run(15)
    assert stream.rate_error() < 0.003
    assert np.nanmax(np.abs(stream.error_s)) < 0.03


@pytest.mark.parametrize("count", COUNTS)
def test_a_stall_that_catches_up_is_no_loss(count):
    stream = Stream(count).run(6).run(6, not_before_s=9.5)
    assert stream.status.lost_samples == 0 and joined(stream.frames)
    assert np.abs(stream.error_s).max() < 0.01


def test_heavy_loss_does_not_look_like_a_slow_rate():
    stream = Stream("stamp", 176, 176, size=42).run(2)
    for _ in range(20):
        stream.run(0.95, lose=True).run(0.24)
    assert stream.rate_error() < 0.003 and np.nanmax(np.abs(stream.error_s)) < 0.02
    assert stream.status.lost_samples == 20 * 4 * 42


@pytest.mark.parametrize("count", COUNTS)
def test_a_misstated_rate_is_measured_before_the_first_frame(count):
    stream = Stream(count, true_hz=55, stated_hz=135).run(40)
    assert stream.rate_error() < 0.005 and joined(stream.frames)
    assert "135 Hz but delivers 55 Hz" in stream.timeline.notice
    beating = np.exp(-0.5 * ((stream.true_s % 1 - 0.5) / 0.07) ** 2)
    last = ppgmon.analyze(beating, stream.frames[0].rate_hz).vitals[-1]
    assert last.values["heart_rate_bpm"] == pytest.approx(60, abs=0.5)


@pytest.mark.parametrize("count", COUNTS)
@pytest.mark.parametrize("step_s", [3600, -3600, 1, -1])
def test_jitter_drift_and_a_host_step_leave_intervals_true(count, step_s):
    stream = Stream(count, 176 * (1 + 20e-6), 176, size=42, jitter_s=0.3)
    stream.device_error = 20e-6
    stream.run(200).host_step_s = step_s
    stream.run(200)
    assert stream.status.lost_samples == 0
    assert stream.rate_error() < 0.005
    steps_s = np.diff(times_s(stream.frames))
    assert steps_s.min() > 0.99 / 176
    assert (steps_s > 1.01 / 176).sum() == (step_s == 3600)
    if step_s == 3600:
        assert stream.error_s[-1] == pytest.approx(3600, abs=0.15)


@pytest.mark.parametrize("count", COUNTS)
def test_drift_does_not_pile_up(count):
    """At 500 ppm, left alone, the error after twenty minutes would be 0.6 s."""
    stream = Stream(count, 50 * (1 + 500e-6), 50, size=25, jitter_s=0.05)
    stream.device_error = 500e-6
    stream.run(1200)
    assert np.abs(stream.error_s).max() < 0.05 and joined(stream.frames)


@pytest.mark.parametrize("jump_s", [-3e8, -2, 30, 3e8])
def test_a_jump_of_the_device_clock_is_anchored_again(jump_s):
    stream = Stream("stamp")
    stream.device_clock_s = 536_500_000
    stream.run(6).device_clock_s += jump_s
    stream.run(6)
    assert np.diff(times_s(stream.frames)).min() > 0
    assert np.nanmax(np.abs(stream.error_s)) < 0.3
    assert stream.true_s[-1] > 11.7


def test_a_counter_that_starts_again_makes_no_false_gap():
    stream = Stream("counter", modulus=2**32).run(20)
    stream.sent = 0
    stream.run(6)
    assert stream.status.lost_samples == 0 and np.abs(stream.error_s).max() < 0.3


@pytest.mark.parametrize("new_hz", [50, 200])
def test_a_rate_that_changes_is_followed(new_hz):
    stream = Stream("none").run(20)
    stream.true_hz = new_hz
    assert stream.run(30).frames[-1].rate_hz == pytest.approx(new_hz, rel=0.005)
    assert abs(stream.error_s[-1]) < 1.5


def test_nothing_from_before_a_reconnection_comes_after_it():
    stream = Stream("counter").run(5)
    stream.frames += stream.timeline.close()
    assert stream.true_s[-1] == pytest.approx(stream.now_s - 0.01)
    before, stream.frames = stream.frames, []
    stream.host_step_s = -100
    stream.run(2, lose=True).run(5)
    assert stream.true_s[0] > 6.9 and stream.frames[0].start_s > before[-1].end_s + 1.9


def test_values_sent_about_once_a_second_leave_no_holes():
    seconds = Seconds(Kind.SPO2_PERCENT, "test")
    arrivals_s = np.arange(1, 60) + np.random.default_rng(0).uniform(-0.2, 0.2, 59)
    frames = [frame for now_s in arrivals_s for frame in seconds.add(97, now_s)]
    assert joined(frames) and frames[-1].end_s >= 57


def test_the_peak_of_a_second_is_its_highest():
    seconds = Seconds(Kind.PEAK_DBC, "test")
    frames = [f for s, peak in ((1.1, 90), (1.5, 141), (2.1, 90)) for f in seconds.add(peak, s)]
    assert list(frames[0].values) == [141]


def test_intervals_never_run_far_ahead_of_the_clock():
    chain = BeatChain("test")
    for now_s in range(1, 200):
        for frame in chain.add([1050], now_s):
            assert frame.end_s <= now_s + 2
    assert chain.add([math.inf], 200) == []
