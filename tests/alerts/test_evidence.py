import pytest
from hypothesis import given
from hypothesis import strategies as st

from ppgmon.alerts.evidence import Episode, Evidence, Run, episodes
from ppgmon.alerts.rules import RULES, Verdict, high_heart_rate_for
from ppgmon.errors import InputError

RULE = high_heart_rate_for(40)


def readings(*parts):
    """Parts are (bpm or None, seconds). Gives a run for each second."""
    values = [bpm for bpm, seconds in parts for _ in range(seconds)]
    return [Run(t, t + 1, RULE.verdict(bpm)) for t, bpm in enumerate(values) if bpm is not None]


def found(runs, known=()):
    evidence = Evidence()
    for run in runs:
        evidence.add(RULE, run)
    return [(e.raised_s, e.cleared_s) for e in episodes(RULE, evidence.runs, known)]


@pytest.mark.parametrize(
    ("parts", "expected"),
    [
        ([(150, 179), (100, 600)], []),
        ([(140, 600)], []),
        ([(141, 180)], [(180, None)]),
        ([(150, 170), (135, 1), (150, 170)], []),
        ([(150, 100), (None, 30), (150, 80)], [(210, None)]),
        ([(150, 100), (None, 31), (150, 179)], []),
        ([(150, 200), (135, 900)], [(180, None)]),
        ([(150, 200), (None, 9000), (100, 59)], [(180, None)]),
        ([(150, 200), (100, 50), (150, 200), (130, 60), (150, 180)], [(180, 510), (690, None)]),
        ([(150, 200), *[(100, 1), (None, 20)] * 30], [(180, None)]),
    ],
)
def test_timetable(parts, expected):
    assert found(readings(*parts)) == expected


PARTS = st.lists(st.tuples(st.sampled_from([150, 135, 100, None]), st.integers(1, 250)), max_size=8)


@given(PARTS, st.randoms(use_true_random=False))
def test_order_and_repeats_change_nothing(parts, shuffle):
    runs = readings(*parts)
    chunks = [runs[i : i + 70] for i in range(0, len(runs), 70)] * 2
    shuffle.shuffle(chunks)
    assert found([run for chunk in chunks for run in chunk]) == found(runs)


@given(PARTS)
def test_reading_from_the_last_anchor_finds_what_reading_it_all_finds(parts):
    evidence, seen = Evidence(), {}
    for run in readings(*parts):
        evidence.add(RULE, run)
        near = evidence.around(RULE, run.start_s, run.end_s)
        seen |= {e.raised_s: e.cleared_s for e in episodes(RULE, near)}
    assert list(seen.items()) == found(readings(*parts))


def test_a_calm_shift_with_dropouts_is_one_run():
    evidence = Evidence()
    for run in readings((80, 60), *[(None, 5), (80, 20)] * 200):
        evidence.add(RULE, run)
    assert evidence.runs == [Run(0, 5060, Verdict.CLEAR)]


def test_what_was_told_stands_when_the_readings_are_gone():
    assert found(readings((None, 500), (100, 80)), [Episode(180)]) == [(180, 560)]
    assert found(readings((150, 500)), [Episode(180, 250)]) == [(180, 250), (430, None)]


def test_limits_by_age():
    assert [high_heart_rate_for(age).threshold for age in (20, 40, 60)] == [160, 140, 120]
    assert RULES["heart_rate_high"].threshold == 130


def test_a_moved_threshold_takes_its_clearing_threshold_along():
    assert RULES["heart_rate_low"].changed({"threshold": 48}).clear_threshold == 54
    with pytest.raises(InputError, match="must not be above"):
        RULE.changed({"clear_threshold": 150}).check()
    with pytest.raises(InputError, match="no setting peak_dbc"):
        RULE.changed({"peak_dbc": 130})
