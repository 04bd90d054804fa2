"""The translation error of Wayland et al. (1993): do neighbouring points move alike?"""

import numpy as np
from numpy.typing import ArrayLike

from ppgmon.nonlinear.checks import UnusableSignalError, require_counts, standardized
from ppgmon.nonlinear.neighbors import Trajectory, nearest, trajectory
from ppgmon.records import Reason

NEIGHBORS = 10
REFERENCES = 300


def translation_error(
    x: ArrayLike,
    *,
    delay: int,
    horizon: int,
    dimension: int = 4,
    neighbors: int = NEIGHBORS,
    references: int = REFERENCES,
) -> float:
    """Return the median translation error: near 0 for a smooth flow, near 1 for white noise.

    Each of ``references`` evenly spaced points is grouped with its exact nearest ``neighbors``
    more than one delay away in time. With v the move of each over ``horizon``, the group's
    error is mean |v - mean v|² / |mean v|². ``delay`` and ``horizon`` count samples.

    Raises `InputError` for a signal that is too short, not finite, or nearly constant.
    """
    require_counts(
        delay=delay,
        horizon=horizon,
        dimension=dimension,
        neighbors=neighbors,
        references=references,
    )
    series = standardized(x, samples_needed(delay, horizon, dimension, neighbors))
    path = trajectory(series, delay, dimension)
    return path_translation_error(path, delay, horizon, neighbors, references)


def samples_needed(delay: int, horizon: int, dimension: int, neighbors: int = NEIGHBORS) -> int:
    """The least length at which every point has its neighbours outside its own stretch."""
    return (dimension - 1) * delay + horizon + (2 * delay + 1) + neighbors


def path_translation_error(
    path: Trajectory,
    delay: int,
    horizon: int,
    neighbors: int = NEIGHBORS,
    references: int = REFERENCES,
) -> float:
    """`translation_error` on a trajectory that is already indexed."""
    usable = path.size - horizon
    queries = np.linspace(0, usable - 1, min(references, usable)).astype(np.int64)
    found, _ = nearest(path, queries, neighbors, apart=delay, before=usable)
    groups = np.vstack((queries, found.T))
    moves = path.points.take(groups + horizon, axis=1) - path.points.take(groups, axis=1)
    mean = moves.mean(axis=1)
    moves -= mean[:, np.newaxis]
    spread = np.einsum("agq,agq->q", moves, moves) / len(groups)
    length = np.einsum("aq,aq->q", mean, mean)
    moving = length > 0
    if 2 * np.count_nonzero(moving) <= len(queries):
        raise UnusableSignalError(
            Reason.FLAT, "the signal is constant for most of its length; pass a stretch that varies"
        )
    return float(np.median(spread[moving] / length[moving]))
