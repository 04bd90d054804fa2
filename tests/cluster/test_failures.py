"""Each part fails in the middle of a shift, and the outcome is that of one undisturbed process."""

import signal
import time

import pytest

from ppgmon_services.cluster import layout
from tests.support.faults import FS_HZ, pulse, unix_s
from tests.support.service import eventually, next_message
from tests.support.twins import START_S, Shift

pytestmark = pytest.mark.cluster

TAKEOVER_LIMIT_S = 10


def test_a_killed_engine_is_taken_over_with_nothing_lost_or_doubled(cluster, single):
    shift = Shift(cluster, single, "killed")
    shift.work(0, 450)  # longer than an engine's memory, so the replay starts in mid-run
    shift.settle()
    victim = cluster.engine_of("killed0")
    shift.work(450, 520)
    victim.kill()
    killed_s = time.monotonic()
    with cluster.hub.live("?workers=killed0") as socket:
        shift.work(520, 530)
        while unix_s(next_message(socket, "vitals")["time"]) < START_S + 529:
            pass
    assert time.monotonic() - killed_s < TAKEOVER_LIMIT_S
    shift.work(530, 600)
    shift.assert_whole(600)
    cluster.wait_for_shares(4)


def test_a_frozen_engine_that_wakes_does_no_harm(cluster, single):
    shift = Shift(cluster, single, "frozen", count=1)
    shift.work(0, 300)
    shift.settle()
    sleeper = cluster.engine_of("frozen0")
    sleeper.send(signal.SIGSTOP)
    # It is handed samples after a gap. On waking it would report the gap, filled by then.
    shift.work(320, 400)
    shift.settle()
    shift.work(300, 320)
    shift.settle()
    refusals = sleeper.log.read_text().count("passed to another engine")
    sleeper.send(signal.SIGCONT)
    eventually(lambda: sleeper.log.read_text().count("passed to another engine") > refusals)
    cluster.wait_for_shares(2, 2)
    shift.work(400, 450)
    shift.assert_whole(450)


def test_engines_even_out_as_one_joins_and_leaves(cluster, single):
    shift = Shift(cluster, single, "moved", count=3)
    shift.work(0, 200)
    third = cluster.start_engine()
    shift.work(200, 300)
    cluster.wait_for_shares(1, 1, 2)
    shift.work(300, 350)
    assert third.stop() == 0
    shift.work(350, 400)
    cluster.wait_for_shares(2, 2)
    shift.assert_whole(400)


def test_the_hub_is_killed_and_restarted(cluster, single):
    shift = Shift(cluster, single, "restart")
    shift.work(0, 400)  # killed with results uncommitted, and before it has saved its index
    cluster.hub.kill()
    cluster.hub.start()
    shift.work(350, 450)
    shift.assert_alike()
    assert cluster.hub.stop() == 0
    cluster.hub.start()
    assert shift.push("restart0", "ppg", 400, FS_HZ, pulse(20)) == (0, 0)
    shift.assert_whole(450)


def test_the_leading_server_of_three_is_killed(cluster, single):
    shift = Shift(cluster, single, "server")
    shift.work(0, 300)
    leader = cluster.stream(layout.FRAMES).cluster.leader
    next(server for server in cluster.servers if server.name == leader).kill()
    shift.work(300, 450)
    shift.assert_whole(450)


def test_an_outage_of_all_engines_raises_alerts_until_one_is_back(cluster):
    hub, values = cluster.hub, pulse(600)
    hub.add_worker("alone")
    seconds = iter(range(600))
    start_s = time.time() - 600

    def open_after_more_pulse():
        second = next(seconds)
        hub.push("alone", "ppg", start_s + second, FS_HZ, values[second * FS_HZ :][:FS_HZ])
        time.sleep(0.1)
        return hub.open_rules() & {"engine_failing", "analysis_behind"}

    eventually(lambda: not open_after_more_pulse())
    assert [engine.stop() for engine in cluster.running_engines()] == [0, 0]
    eventually(lambda: len(open_after_more_pulse()) == 2)
    cluster.start_engine()
    eventually(lambda: not open_after_more_pulse())
    assert hub.seconds_held("alone", start_s) == list(range(1, next(seconds) + 1))
