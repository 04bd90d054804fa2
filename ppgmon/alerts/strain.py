"""What a window says about strain in noise, and about rhythm."""

import statistics
from collections.abc import Mapping, Sequence

import numpy as np

from ppgmon.alerts.rules import Rule, Verdict
from ppgmon.exposure.levels import energy_of
from ppgmon.records import Floats, Value

LOUD_DBA = 80.0
# A 3 dB step down is half the energy: a real change, not the level wavering about 80.
_EASED_DBA = LOUD_DBA - 3
# In the one study behind the rule, the pulse had already changed at 72 dBA.
QUIET_DBA = 70.0
STILL_PERCENT = 10.0
# That study saw rises of up to 3.2 times, to at most 0.076, and white noise gives 1. A window
# far beyond both is a signal gone poor, not a pulse under strain.
MOST_RISE, MOST_WTE = 4.0, 0.3
# A baseline needs about three minutes of pulse, and follows the latest quiet hour.
BASELINE_MIN_WINDOWS = 12
BASELINE_MAX_WINDOWS = 360
_MIN_MEASURED_SHARE = 0.9


def is_still(values: Mapping[str, Value]) -> bool:
    moving_percent = values.get("moving_percent")
    return not isinstance(moving_percent, int | float) or moving_percent <= STILL_PERCENT


def clean_wte(values: Mapping[str, Value]) -> float | None:
    """The window's WTE, unless movement or uneven beats could explain it."""
    wte = values.get("wte")
    usable = isinstance(wte, float) and wte > 0 and values.get("rhythm") != "irregular"
    return float(wte or 0) if usable and is_still(values) else None


def window_level_dba(levels_dba: Floats, measured_s: Floats) -> float | None:
    """The energy mean over a window's seconds. None until the noise has reached its end."""
    total_s = float(measured_s.sum())
    if measured_s[-1] < 1 or total_s < _MIN_MEASURED_SHARE * len(measured_s):
        return None
    energy = np.nansum(energy_of(levels_dba) * measured_s) / total_s
    return round(float(10 * np.log10(energy)), 3)


def baseline_wte(quiet_wtes: Sequence[float]) -> float | None:
    """From quiet, clean windows in time order."""
    if len(quiet_wtes) < BASELINE_MIN_WINDOWS:
        return None
    return statistics.median(quiet_wtes[-BASELINE_MAX_WINDOWS:])


def strain_ratio(wte: float, baseline: float | None) -> float | None:
    """WTE over the baseline. None with no baseline, or where poor signal is the likelier cause."""
    if not baseline or wte > max(MOST_RISE * baseline, MOST_WTE):
        return None
    return wte / baseline


def strain_verdict(rule: Rule, ratio: float | None, level_dba: float) -> Verdict | None:
    """With no ``ratio``, a loud window says nothing."""
    if level_dba < _EASED_DBA:
        return Verdict.CLEAR
    if ratio is None:
        return None
    verdict = rule.verdict(ratio)
    return verdict if level_dba >= LOUD_DBA else min(verdict, Verdict.BETWEEN)


def rhythm_verdict(values: Mapping[str, Value]) -> Verdict | None:
    if not is_still(values):
        return None
    return {"irregular": Verdict.BREACH, "regular": Verdict.CLEAR}.get(str(values.get("rhythm")))
