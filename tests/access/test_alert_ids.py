"""A lead is shown a health alert's id, so the id must not tell which rule raised it."""

from contextlib import closing

from tests.support.safety import NOON_S, Bench, pulse, readings

RAISED_S = NOON_S - 100
CAUSES = {
    "heart_rate_high": pulse(RAISED_S - 180, 200, bpm=170),
    "heart_rate_low": pulse(RAISED_S - 60, 80, bpm=30),
    "spo2_low": readings("spo2_percent", RAISED_S - 60, [80] * 80),
}


def test_the_id_is_the_same_whichever_rule_it_was(tmp_path):
    ids = set()
    for rule, cause in CAUSES.items():
        with closing(Bench(tmp_path / rule)) as bench:
            bench.feed(cause)
            (alert,) = bench.alerts()
            assert (alert.rule, alert.raised_s) == (rule, RAISED_S)
            ids.add(alert.id)
    assert len(ids) == 1


def test_two_that_begin_together_keep_their_own_ids_through_a_replay(tmp_path):
    causes = CAUSES["heart_rate_high"], CAUSES["spo2_low"]
    with closing(Bench(tmp_path)) as bench:
        bench.feed(*causes)
        before = bench.alerts()
        assert [alert.raised_s for alert in before] == [RAISED_S] * 2
        bench.crash()
        bench.feed(*reversed(causes))
        assert bench.alerts() == before
