import numpy as np
import pytest

from ppgmon.pulse.perfusion import perfusion_index_percent
from ppgmon.records import Reason

TRUSTED = np.ones(70, bool)
HEIGHTS = np.full(70, 1000.0)


@pytest.mark.parametrize("level", [200_000.0, -200_000.0])
@pytest.mark.parametrize("gain", [1, 1e-6])
def test_height_over_level_whatever_the_gain_and_polarity(level, gain):
    index = perfusion_index_percent(gain * HEIGHTS, np.full(70, gain * level), TRUSTED)
    assert index == pytest.approx(0.5)


def test_untrusted_and_wild_beats_do_not_count():
    heights, trusted = HEIGHTS.copy(), TRUSTED.copy()
    heights[:45], trusted[:30] = 9000, False
    assert perfusion_index_percent(heights, np.full(70, 1e5), trusted) == pytest.approx(1)


@pytest.mark.parametrize(
    "feet", [np.zeros(70), np.linspace(-1e5, 1e5, 70), np.full(70, 500.0), np.full(70, 1e9)]
)
def test_a_level_that_cannot_be_light_gives_no_index(feet):
    assert perfusion_index_percent(HEIGHTS, feet, TRUSTED) is Reason.NOT_IN_SIGNAL


def test_too_few_trusted_beats_give_no_index():
    assert perfusion_index_percent(HEIGHTS, np.full(70, 1e5), np.arange(70) < 20) is Reason.NOISY
