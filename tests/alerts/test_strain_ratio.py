import pytest

from ppgmon.alerts.strain import strain_ratio


@pytest.mark.parametrize(
    ("wte", "baseline", "ratio"),
    [
        (0.06, 0.02, 3),
        (0.2, 0.02, 10),  # a large rise, to a level that clean pulses reach
        (0.42, 0.168, 2.5),  # a sensor with a high resting level can still double
        (0.6, 0.07, None),  # far past both: the signal has gone poor
        (0.06, None, None),
    ],
)
def test_a_rise_counts_unless_poor_signal_explains_it_better(wte, baseline, ratio):
    assert strain_ratio(wte, baseline) == (ratio and pytest.approx(ratio))
