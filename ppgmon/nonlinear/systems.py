"""Chaotic systems with known properties, to set a recording beside.

Each gives ``size`` values of its first variable once on the attractor. The flows are integrated by
the fourth-order Runge-Kutta method. ``noise`` adds Gaussian noise of that share of the series'
standard deviation to what is observed: 0.07 for the usual comparison with a pulse.
"""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ppgmon.errors import InputError
from ppgmon.nonlinear.checks import require_counts, require_positive
from ppgmon.records import Floats

_Flow: TypeAlias = Callable[[float, float, float], tuple[float, float, float]]

# A longer time step is split, so that it thins the samples without changing the system.
_LONGEST_STEP = 0.01
_SETTLING_TIME = 100.0
_SETTLING_ITERATIONS = 1000
_MAX_STEPS = 10_000_000


def rossler(size: int, *, step: float = 0.01, noise: float = 0.0, seed: int = 0) -> Floats:
    """Rössler's single band (a 0.398, b 2, c 4). Its largest exponent is 0.057."""

    def flow(x: float, y: float, z: float) -> tuple[float, float, float]:
        return -y - z, x + 0.398 * y, 2 + z * (x - 4)

    return observed(_integrate(flow, size, step), noise, seed)


def lorenz(size: int, *, step: float = 0.01, noise: float = 0.0, seed: int = 0) -> Floats:
    """Lorenz's system (10, 28, 8/3). Its largest exponent is 0.906, its dimension 2.05."""

    def flow(x: float, y: float, z: float) -> tuple[float, float, float]:
        return 10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z

    return observed(_integrate(flow, size, step), noise, seed)


def duffing(size: int, *, step: float = 0.01, noise: float = 0.0, seed: int = 0) -> Floats:
    """Duffing's forced oscillator (k 0.05, B 7.5, ω 1). Its largest exponent is 0.10."""

    def flow(x: float, speed: float, phase: float) -> tuple[float, float, float]:
        return speed, 7.5 * math.cos(phase) - 0.05 * speed - x * x * x, 1.0

    return observed(_integrate(flow, size, step), noise, seed)


def henon(size: int, *, noise: float = 0.0, seed: int = 0) -> Floats:
    """Hénon's map (1.4, 0.3). It embeds in 2 dimensions, and its own is 1.2."""
    require_counts(size=size)
    _require_affordable(size)
    series, x, y = np.empty(size + _SETTLING_ITERATIONS), 0.1, 0.1
    for i in range(len(series)):
        x, y = 1 - 1.4 * x * x + y, 0.3 * x
        series[i] = x
    return observed(series[_SETTLING_ITERATIONS:], noise, seed)


def _integrate(flow: _Flow, size: int, step: float) -> Floats:
    # Plain Python: a report's worth takes less time than compiling would.
    require_counts(size=size)
    require_positive(step=step)
    parts, settling = math.ceil(step / _LONGEST_STEP), math.ceil(_SETTLING_TIME / step)
    _require_affordable((size + settling) * parts)
    h, series = step / parts, np.empty(size + settling)
    x = y = z = 1.0
    for i in range(len(series) * parts):
        ax, ay, az = flow(x, y, z)
        bx, by, bz = flow(x + h / 2 * ax, y + h / 2 * ay, z + h / 2 * az)
        cx, cy, cz = flow(x + h / 2 * bx, y + h / 2 * by, z + h / 2 * bz)
        dx, dy, dz = flow(x + h * cx, y + h * cy, z + h * cz)
        x += h / 6 * (ax + 2 * bx + 2 * cx + dx)
        y += h / 6 * (ay + 2 * by + 2 * cy + dy)
        z += h / 6 * (az + 2 * bz + 2 * cz + dz)
        series[i // parts] = x
    return series[settling:]


def _require_affordable(steps: int) -> None:
    if steps > _MAX_STEPS:
        raise InputError(f"this would take {steps:,} steps; ask for {_MAX_STEPS:,} at most")


def observed(series: Floats, noise: float, seed: int = 0) -> Floats:
    """The series with Gaussian noise of that share of its standard deviation."""
    if not 0 <= noise < math.inf:
        raise InputError(f"noise must be a share of 0 or more, not {noise!r}")
    return series + np.random.default_rng(seed).normal(0, noise * series.std(), len(series))
