"""Which column of a sound log is the A-weighted level, and which the peak."""

import re
from collections.abc import Sequence

import numpy as np

from ppgmon.errors import InputError
from ppgmon_drivers.files.clock import is_counter
from ppgmon_drivers.files.columns import COUNTER_WORDS, Column, listed, the_only

_STATED = re.compile(r"db([acz])")
_SYMBOL = re.compile(r"\bl ?p?([acz])(?: ?(?:eq|f|s|i|av|pk|peak|max|min|e\b)|\b)")
_WEIGHTING = re.compile(r"(?:db|leq|lp|spl|peak|lpk) ?([acz])\b|\b([acz]) weight|\b(lin|flat|unw)")
_SOUND = re.compile(
    r"\b(db[acz]?|decibels?|spl|leq\w*|lavg|noise|sound|l[acz](eq|f|s|i|pk|peak)\w*)\b"
)
_PEAK = re.compile(r"peak|pk\b")
_STATISTIC = re.compile(
    r"max|minimum|(?<!\d)(?<!\d )min\b"
    r"|\bl[acz]?[fsn]? ?\d{1,2}\b(?! ?(s|min))"
    r"|\bl[acz]?e\b|\bsel\b|dose|twa|\blex|\blep|\bl(den|dn)"
    r"|\d ?k?hz|threshold|limit|range|\d{2,} ?$"
)
_RUNNING = re.compile(r"cumul|running|total|overall|accum|moving|rolling")
_PERIOD = re.compile(r"eq ?(\d+) ?(s|m|h)(?:ec|in|r)?\b")
_PERIOD_S = {"s": 1, "m": 60, "h": 3600}
_OTHER_WORDS = "battery temp temperature humidity wind lat lon latitude longitude speed duration"
_PREFERRED = (r"eq", r"\bla?s\b|slow", r"\bla?f\b|fast", r"av|mean", r"")


def _spelled(column: Column) -> str:
    return (
        re.sub(r"[\W_]+", " ", f"{column.name} {column.unit}".lower()).replace("d b", "db").strip()
    )


def _weighting(column: Column) -> str | None:
    spelled = _spelled(column)
    found = (
        _STATED.fullmatch(column.unit.lower())
        or _SYMBOL.search(spelled)
        or _WEIGHTING.search(spelled)
    )
    if found is None:
        return None
    letter = next(filter(None, found.groups()))
    return letter.upper() if len(letter) == 1 else "Z"


def names_sound(column: Column) -> bool:
    return not column.stamp and _SOUND.search(_spelled(column)) is not None


def states_a_weighting(column: Column) -> bool:
    return _weighting(column) == "A"


def period_s(column: Column) -> float:
    """The time over which a level such as LAeq,1min is averaged; 0 if its name gives none."""
    found = _PERIOD.search(_spelled(column))
    return int(found[1]) * _PERIOD_S[found[2]] if found else 0


def objection(column: Column, columns: Sequence[Column]) -> str | None:
    """Why the column is not the A-weighted level of each interval."""
    spelled = re.sub(r" db\w?( [acz])?$", "", _spelled(column))
    if (weighting := _weighting(column)) not in (None, "A"):
        return f"is {weighting}-weighted"
    if _PEAK.search(spelled) or _STATISTIC.search(spelled):
        return "is a peak, a band or a statistic"
    has_twin = any(other.name.lower() == column.name.lower() + "_dt" for other in columns)
    if has_twin or _RUNNING.search(spelled) or _settles(column):
        return "is a running average"
    return None


def _settles(column: Column) -> bool:
    """A running average moves ever less, and the energy that it sums never falls."""
    levels = column.finite
    if len(levels) < 60 or len(np.unique(levels)) < 8 or np.abs(levels).max() > 200:
        return False
    rounding_db = 0.11
    counts = np.arange(1, len(levels) + 1)
    steps = np.diff(levels)
    if np.any(steps < -10 * np.log10(counts[1:] / counts[:-1]) - rounding_db):
        return False
    quarter = len(steps) // 4
    return bool(
        steps.min() < 0 and np.abs(steps[:quarter]).sum() > 3 * np.abs(steps[-quarter:]).sum()
    )


def choose_level(columns: Sequence[Column]) -> Column:
    """Leq before slow before fast; A-weighted by name before a level that does not say."""
    numeric = [
        column
        for column in columns
        if (len(column.finite) or names_sound(column))
        and not (is_counter(column) and not names_sound(column))
        and not column.has(_OTHER_WORDS)
    ]
    sounds = [column for column in numeric if names_sound(column)]
    vague = [column for column in numeric if column.has("level pegel niveau nivel value")]
    unnamed = [c for c in numeric if not c.has(COUNTER_WORDS) and _has_size_of_level(c)]
    pool = sounds + [column for column in vague if column not in sounds] or unnamed
    usable = [column for column in pool if objection(column, columns) is None]
    if not usable:
        reasons = [f"{column.label!r} {objection(column, columns)}" for column in pool[:4]]
        among = f"among {listed([column.label for column in columns]) or 'the columns'}"
        raise InputError(
            f"found no A-weighted level ({'; '.join(reasons) or among}): log LAeq for each "
            "interval, or name the column with --column"
        )
    usable = [column for column in usable if _has_size_of_level(column)] or usable
    usable = [column for column in usable if states_a_weighting(column)] or usable
    usable = [column for column in usable if names_sound(column)] or usable
    ranked = ([c for c in usable if re.search(mark, _spelled(c))] for mark in _PREFERRED)
    return the_only(next(filter(None, ranked)), "the level")


def _has_size_of_level(column: Column) -> bool:
    return len(column.finite) > 0 and 20 <= float(np.median(column.finite)) <= 150


def choose_peak(columns: Sequence[Column]) -> Column | None:
    """The C-weighted peak of each interval; failing that, an unweighted one."""
    peaks = [c for c in columns if _PEAK.search(_spelled(c)) and _has_size_of_level(c)]
    peaks = [column for column in peaks if _weighting(column) != "A"]
    return max(peaks, key=lambda c: (_weighting(c) == "C", c.has("dt")), default=None)
