"""Views of the attractor in three dimensions, in standard deviations about the mean."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ppgmon.errors import InputError
from ppgmon.nonlinear.checks import require_counts, standardized
from ppgmon.nonlinear.neighbors import embed, nearest, trajectory
from ppgmon.records import Floats


@dataclass(frozen=True, slots=True)
class Section:
    """Where the trajectory pierces a half-plane: the distance from its hinge, and the height."""

    angle_deg: float
    radius: Floats
    height: Floats


@dataclass(frozen=True, slots=True)
class TracedPair:
    """Two stretches of trajectory that begin side by side, at the two ``starts``."""

    starts: tuple[int, int]
    first: Floats
    second: Floats
    distance: Floats


def poincare_section(x: ArrayLike, *, delay: int, angle_deg: float) -> Section:
    """Cut the trajectory (x[t], x[t + delay], x[t + 2 delay]) with a rotating half-plane.

    The plane is hinged on the third axis and turned clockwise from the first, which is the way
    the trajectory travels. Only crossings in that direction count.
    """
    require_counts(delay=delay)
    if not math.isfinite(angle_deg):
        raise InputError(f"angle_deg must be a finite number, not {angle_deg!r}")
    points = embed(standardized(x, 2 * delay + 2), delay, 3)
    turned = (points[:, 0] + 1j * points[:, 1]) * np.exp(1j * math.radians(angle_deg))
    before = np.flatnonzero((turned.imag[:-1] > 0) & (turned.imag[1:] <= 0))
    at = before + turned.imag[before] / (turned.imag[before] - turned.imag[before + 1])
    times = np.arange(len(points))
    radius, height = np.interp(at, times, turned.real), np.interp(at, times, points[:, 2])
    return Section(float(angle_deg), radius[radius > 0], height[radius > 0])


def trace_neighbors(
    x: ArrayLike, *, delay: int, start: int, steps: int, dimension: int = 4
) -> TracedPair:
    """Follow the point at ``start`` and its nearest neighbour on another pass for ``steps``."""
    require_counts(delay=delay, steps=steps, dimension=dimension)
    require_counts(0, start=start)
    series = standardized(x, (dimension - 1) * delay + max(start, 2 * delay + 1) + steps + 1)
    points = embed(series, delay, dimension)
    path = trajectory(series, delay, dimension)
    other = int(nearest(path, np.array([start]), 1, apart=delay, before=len(points) - steps)[0, 0])
    first, second = points[start : start + steps + 1], points[other : other + steps + 1]
    return TracedPair((start, other), first, second, np.linalg.norm(first - second, axis=1))
