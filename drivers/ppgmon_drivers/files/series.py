"""Refuses a table whose rows take turns between several sensors or people."""

from itertools import pairwise

import numpy as np

from ppgmon.errors import InputError
from ppgmon_drivers.files.clock import time_columns
from ppgmon_drivers.files.columns import Column, listed
from ppgmon_drivers.files.delimited import Delimited
from ppgmon_drivers.files.options import ReadOptions

_SOURCE_WORDS = "sensor channel ch device meter worker subject participant"
_KEY_WORDS = _SOURCE_WORDS + " id name type kind tag location metric variable signal"
_MOST_SERIES = 50
_LEAST_TURNS = 5


def check_one_series(table: Delimited, values: Column, options: ReadOptions) -> None:
    rows = np.flatnonzero(np.isfinite(values.numbers)).tolist()
    ways = time_columns(table, options, [values])
    if not ways:
        return
    times = [table.sample[ways[0][-1].index][row] for row in rows]
    shared_time = np.array([one == other for one, other in pairwise(times)], bool)
    for column in table.columns:
        if column is values or column.stamp:
            continue
        keys = [table.sample[column.index][row].strip() for row in rows]
        kinds = list(dict.fromkeys(keys))
        if not 1 < len(kinds) <= min(_MOST_SERIES, len(keys) / _LEAST_TURNS):
            continue
        turns = np.array([one != other for one, other in pairwise(keys)], bool)
        in_rotation = keys[len(kinds) :] == keys[: -len(kinds)]
        # Tasks alternate too, but never at one time; a packet's samples do, but are numbered.
        words_at_once = not len(column.finite) and np.mean(turns & shared_time) > 0.2
        if (in_rotation and column.has(_SOURCE_WORDS)) or (
            words_at_once and (in_rotation or column.has(_KEY_WORDS))
        ):
            raise InputError(
                f"the rows take turns between {listed(kinds)} in {column.label!r}: "
                "keep the rows of one, or give each a column of its own"
            )
