"""The largest Lyapunov exponent by the method of Wolf, Swift, Swinney and Vastano (1985)."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ppgmon._jit import kernel
from ppgmon.nonlinear.checks import (
    UnusableSignalError,
    require_counts,
    require_positive,
    standardized,
)
from ppgmon.nonlinear.neighbors import BLOCK, Trajectory, block_squares, box_squares, trajectory
from ppgmon.records import Floats, Reason

# Separations, in standard deviations of the signal. Below the first lies noise; above the second
# the attractor folds. The result on a real pulse depends on both, so they are not settings.
MIN_SEPARATION = 0.01
MAX_SEPARATION = 0.5
# A replacement may turn the separation by this angle, Wolf's own limit.
_MIN_COSINE = math.cos(0.3)
# Fewer steps than this average over too little of the attractor.
_MIN_STEPS = 10


def lyapunov_wolf(x: ArrayLike, fs_hz: float, *, delay: int, dimension: int = 4) -> float:
    """Return the largest Lyapunov exponent in nats per second, by Wolf's method.

    A neighbour is followed beside the trajectory, one ``delay`` (in samples) at a step. When the
    two are over 0.5 standard deviations apart it is replaced by the nearest point that is at
    least 0.01 away and keeps the separation's direction. Noise alone gives a positive value.

    Raises `InputError` for a signal that is too short, not finite, or nearly constant.
    """
    require_positive(fs_hz=fs_hz)
    require_counts(delay=delay, dimension=dimension)
    series = standardized(x, samples_needed(delay, dimension))
    return path_exponent(trajectory(series, delay, dimension), delay) * fs_hz


def samples_needed(delay: int, dimension: int) -> int:
    return (dimension - 1 + _MIN_STEPS) * delay + 1


def path_exponent(path: Trajectory, delay: int) -> float:
    """The exponent per sample, on the indexed trajectory of a standardised series."""
    scratch = np.empty(path.low.shape[1]), np.empty(BLOCK)
    growth, steps = _follow(path.points, path.low, path.high, path.size, int(delay), *scratch)
    if steps == 0:
        raise UnusableSignalError(
            Reason.NOISY, "the signal never returns near an earlier state; pass a longer stretch"
        )
    return growth / (steps * delay)


@kernel
def _square(points: Floats, i: int, j: int) -> float:
    total = 0.0
    for axis in range(len(points)):
        total += (points[axis, i] - points[axis, j]) ** 2
    return total


@kernel
def _follow(
    points: Floats, low: Floats, high: Floats, size: int, delay: int, boxes: Floats, inside: Floats
) -> tuple[float, int]:
    """Return the summed log growth of the separation, and the steps it took."""
    stop = size - delay
    growth, steps, partner = 0.0, 0, np.int64(-1)
    for here in range(0, stop, delay):
        if partner < 0 or partner >= stop or _square(points, here, partner) > MAX_SEPARATION**2:
            box_squares(points, low, high, here, boxes)
            partner = _replacement(points, here, partner, delay, stop, boxes, inside)
            if partner < 0:
                continue
        before = _square(points, here, partner)
        partner += delay
        after = _square(points, here + delay, partner)
        if after > 0:
            growth += 0.5 * math.log(after / before)
            steps += 1
        else:
            partner = np.int64(-1)
    return growth, steps


@kernel
def _replacement(
    points: Floats, here: int, old: int, apart: int, stop: int, boxes: Floats, inside: Floats
) -> np.int64:
    """The nearest point in the old partner's direction, else the nearest of all, else -1."""
    old_square = _square(points, here, old) if old >= 0 else 0.0
    aligned, aligned_square = -1, MAX_SEPARATION**2
    closest, closest_square = -1, MAX_SEPARATION**2
    for block in range((stop + BLOCK - 1) // BLOCK):
        if boxes[block] >= aligned_square:
            continue
        block_squares(points, block, here, inside)
        for j in range(BLOCK):
            square, i = inside[j], block * BLOCK + j
            if not MIN_SEPARATION**2 <= square < aligned_square:
                continue
            if abs(i - here) <= apart or i >= stop:
                continue
            if square < closest_square:
                closest, closest_square = i, square
            # The law of cosines; either sense of the direction will do.
            dot = 0.5 * (square + old_square - _square(points, i, old)) if old >= 0 else 0.0
            if dot * dot >= _MIN_COSINE**2 * square * old_square:
                aligned, aligned_square = i, square
    return np.int64(aligned if aligned >= 0 else closest)
