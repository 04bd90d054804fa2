"""Delay embedding, and the choice of its delay and dimension."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ppgmon.nonlinear.checks import (
    UnusableSignalError,
    finite_series,
    require_counts,
    standardized,
)
from ppgmon.nonlinear.neighbors import embed, evenly_spaced, nearest, trajectory
from ppgmon.records import Floats, Reason

# Cao's E1 counts as having levelled off from here.
_SATURATED_E1 = 0.85
# E2 of a random series is 1 at every dimension, give or take about this.
_RANDOM_E2 = 0.15
_CAO_MIN_POINTS = 100
# Closer than this, in standard deviations, two points are the same quantised value.
_DISTINCT = 1e-9


@dataclass(frozen=True, slots=True)
class Cao:
    """E1 and E2 at each of ``dimensions``.

    ``dimension`` is the first at which E1 reaches 0.85. It is None where E1 never does, or where
    E2 stays near 1 throughout, as it does for a random series.
    """

    dimensions: tuple[int, ...]
    e1: Floats
    e2: Floats
    dimension: int | None


def delay_embedding(x: ArrayLike, *, delay: int, dimension: int = 4) -> Floats:
    """Return the points (x[t], x[t + delay], ...), one to a row, as a read-only view."""
    require_counts(delay=delay, dimension=dimension)
    return embed(finite_series(x, (dimension - 1) * delay + 1), delay, dimension)


def mutual_information(x: ArrayLike, *, max_delay: int, bins: int = 16) -> Floats:
    """Return the information in nats that x[t] gives of x[t + delay], for delays from 0.

    The bins hold equal shares of the values, so that an outlier does not empty the rest.
    """
    require_counts(max_delay=max_delay)
    require_counts(2, bins=bins)
    series = standardized(x, 2 * max_delay + 2 * bins)
    cells = np.searchsorted(np.quantile(series, np.arange(1, bins) / bins), series)
    information = np.empty(max_delay + 1)
    for delay in range(max_delay + 1):
        pairs = cells[: len(cells) - delay] * bins + cells[delay:]
        joint = np.bincount(pairs, minlength=bins**2).reshape(bins, bins) / len(pairs)
        independent, seen = np.outer(joint.sum(axis=1), joint.sum(axis=0)), joint > 0
        information[delay] = (joint[seen] * np.log(joint[seen] / independent[seen])).sum()
    return information


def mutual_information_delay(x: ArrayLike, *, max_delay: int, bins: int = 16) -> int | None:
    """Return the delay at the first minimum of `mutual_information`, or None if it only falls.

    A minimum must hold over the next tenth of ``max_delay``, so that a ripple does not count.
    """
    information = mutual_information(x, max_delay=max_delay, bins=bins)
    hold = max(1, max_delay // 10)
    for delay in range(1, max_delay):
        if information[delay] < information[delay + 1 : delay + 1 + hold].min():
            return delay
    return None


def cao_dimension(
    x: ArrayLike, *, delay: int, max_dimension: int = 10, references: int = 2000
) -> Cao:
    """Find the least embedding dimension by Cao's (1997) method, with Euclidean distances.

    E(m) is the mean factor by which nearest neighbours part when coordinate m + 1 is added, and
    E1(m) = E(m + 1) / E(m). E2 is the same ratio for their distance in the new coordinate alone.
    """
    require_counts(delay=delay, max_dimension=max_dimension, references=references)
    series = standardized(x, (max_dimension + 3) * delay + _CAO_MIN_POINTS)
    stretch, gap = np.array(
        [_parting(series, delay, m, references) for m in range(1, max_dimension + 2)]
    ).T
    e1, e2 = stretch[1:] / stretch[:-1], gap[1:] / np.maximum(gap[:-1], _DISTINCT)
    level = np.flatnonzero(e1 >= _SATURATED_E1)
    found = len(level) > 0 and np.abs(e2 - 1).max() > _RANDOM_E2
    return Cao(tuple(range(1, max_dimension + 1)), e1, e2, int(level[0]) + 1 if found else None)


def _parting(series: Floats, delay: int, dimension: int, references: int) -> tuple[float, float]:
    longer = embed(series, delay, dimension + 1)
    queries = evenly_spaced(len(longer), references)
    path = trajectory(series, delay, dimension)
    partners = nearest(path, queries, 1, apart=delay, before=len(longer), at_least=_DISTINCT)[:, 0]
    if (partners < 0).any():
        raise UnusableSignalError(Reason.FLAT, "the signal has too few distinct states to embed")
    gaps = longer[queries] - longer[partners]
    stretch = np.linalg.norm(gaps, axis=1) / np.linalg.norm(gaps[:, :-1], axis=1)
    return float(stretch.mean()), float(np.abs(gaps[:, -1]).mean())
