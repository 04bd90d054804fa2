"""The largest Lyapunov exponent by the method of Rosenstein, Collins and De Luca (1993)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ppgmon.nonlinear.checks import require_counts, require_positive, standardized
from ppgmon.nonlinear.neighbors import nearest, trajectory
from ppgmon.records import Floats

_PAIRS = 3000
_MAX_DELAYS = 60
_MIN_DELAYS = 20
_STEPS_PER_DELAY = 4
_FLOOR = 1e-6
_SATURATION_MARGIN = 1.5


@dataclass(frozen=True, slots=True)
class Divergence:
    """The mean log distance of neighbouring pairs over time, and the line fitted to it."""

    t_s: Floats
    log_distance: Floats
    fit: slice
    exponent_per_s: float


def lyapunov_rosenstein(x: ArrayLike, fs_hz: float, *, delay: int, dimension: int = 4) -> float:
    """Return the largest Lyapunov exponent in nats per second, by Rosenstein's method."""
    return divergence(x, fs_hz, delay=delay, dimension=dimension).exponent_per_s


def divergence(x: ArrayLike, fs_hz: float, *, delay: int, dimension: int = 4) -> Divergence:
    """Return the curve behind `lyapunov_rosenstein`."""
    require_positive(fs_hz=fs_hz)
    require_counts(delay=delay, dimension=dimension)
    series = standardized(x, (dimension - 1 + _MIN_DELAYS) * delay + 1)
    path = trajectory(series, delay, dimension)
    reach = min(_MAX_DELAYS * delay, path.size // 4)
    usable = path.size - reach
    starts = np.linspace(0, usable - 1, min(_PAIRS, usable)).astype(np.int64)
    partners = nearest(path, starts, 1, apart=dimension * delay, before=usable)[0][:, 0]
    steps = np.arange(0, reach + 1, max(1, delay // _STEPS_PER_DELAY))
    curve = np.empty(len(steps))
    for k, step in enumerate(steps):
        gap = path.points[:, starts + step] - path.points[:, partners + step]
        curve[k] = 0.5 * np.log(np.maximum((gap**2).sum(axis=0), _FLOOR**2)).mean()
    first = min(int(np.searchsorted(steps, dimension * delay)), len(steps) // 2)
    over = np.flatnonzero(curve > 0.5 * np.log(2 * dimension) - _SATURATION_MARGIN)
    fit = slice(first, max(int(over[0]) if len(over) else len(steps), 2 * first))
    t_s = steps / fs_hz
    return Divergence(t_s, curve, fit, float(np.polyfit(t_s[fit], curve[fit], 1)[0]))
