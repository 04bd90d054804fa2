"""The correlation integral and dimension of Grassberger and Procaccia (1983)."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ppgmon.nonlinear.checks import require_counts, standardized
from ppgmon.nonlinear.neighbors import evenly_spaced, scratch, trajectory, within
from ppgmon.records import Floats

_SMALLEST_RADIUS = 1e-3
_RADII = 48
_MIN_POINTS = 100
# The straight part of the curve lies between these shares of all pairs: under the first, or with
# too few pairs, the counts are erratic, and over the second the attractor's edge bends it.
_FITTED_SHARES = (1e-4, 0.03)
_MIN_PAIRS = 100
_MIN_FITTED_RADII = 3


@dataclass(frozen=True, slots=True)
class CorrelationIntegral:
    """The ``share`` of pairs within each ``radius`` (in standard deviations).

    ``dimension`` is the slope of their logarithms over ``fit``, and None where too few radii lie
    in the straight part. It describes an attractor only if it holds as the embedding grows.
    """

    radius: Floats
    share: Floats
    fit: slice
    dimension: float | None


def correlation_dimension(
    x: ArrayLike, *, delay: int, dimension: int = 4, references: int = 1000
) -> CorrelationIntegral:
    """Count pairs by distance, leaving out those within one embedding span in time."""
    require_counts(delay=delay, dimension=dimension, references=references)
    apart = int(dimension * delay)
    path = trajectory(standardized(x, 3 * apart + _MIN_POINTS), delay, dimension)
    radius = np.geomspace(_SMALLEST_RADIUS, 2 * math.sqrt(dimension), _RADII)
    limits, counts = radius**2, np.zeros(_RADII)
    times, squares = scratch(path)
    queries = evenly_spaced(path.size, references)
    for query in queries:
        found = within(path, query, 0.0, limits[-1], apart, path.size, times, squares)
        counts += np.searchsorted(np.sort(squares[:found]), limits, side="right")
    pairs = np.maximum(queries - apart, 0) + np.maximum(path.size - 1 - queries - apart, 0)
    share = counts / pairs.sum()

    low, high = _FITTED_SHARES
    fitted = np.flatnonzero((counts >= _MIN_PAIRS) & (share >= low) & (share <= high))
    if len(fitted) < _MIN_FITTED_RADII:
        return CorrelationIntegral(radius, share, slice(0), None)
    fit = slice(int(fitted[0]), int(fitted[-1]) + 1)
    slope = np.polyfit(np.log(radius[fit]), np.log(share[fit]), 1)[0]
    return CorrelationIntegral(radius, share, fit, float(slope))
