"""Surrogate data: could a linear random process have made this series?

Rejecting that hypothesis shows nonlinearity or non-stationarity. It does not show chaos.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ppgmon.nonlinear.checks import require_counts, standardized, varying_series
from ppgmon.nonlinear.neighbors import embed, nearest, trajectory
from ppgmon.nonlinear.prediction import Prediction, nonlinear_prediction
from ppgmon.records import Floats

_MIN_VALUES = 8
# Steadies a local fit whose neighbours are collinear, as repeated quantised intervals are.
_RIDGE = 1e-8


@dataclass(frozen=True, slots=True)
class PredictionTest:
    """Prediction of a signal beside that of its surrogates (one row of ``surrogate_cc`` each).

    ``p_value`` is the signal's rank by mean CC, so it is never under 1 / (surrogates + 1).
    """

    original: Prediction
    surrogate_cc: Floats
    p_value: float


@dataclass(frozen=True, slots=True)
class SurrogateTest:
    """The mean absolute prediction error ``q``, in standard deviations, beside the surrogates'.

    ``chi`` is |q - mean| / deviation over the surrogates, and ``p_value`` is erfc(chi / √2).
    """

    q: float
    surrogate_q: Floats
    chi: float
    p_value: float


def phase_surrogate(x: ArrayLike, *, seed: int | np.random.Generator = 0) -> Floats:
    """Return a random series with the same power spectrum."""
    series = varying_series(x, _MIN_VALUES)
    spectrum = np.fft.rfft(series)
    # The mean and the Nyquist term are real, and have no phase to change.
    free = slice(1, (len(series) + 1) // 2)
    spectrum[free] *= np.exp(2j * np.pi * np.random.default_rng(seed).random(free.stop - 1))
    return np.fft.irfft(spectrum, len(series))


def amplitude_adjusted_surrogate(x: ArrayLike, *, seed: int | np.random.Generator = 0) -> Floats:
    """Return the same values in a random order that nearly keeps the power spectrum (AAFT)."""
    series, random = varying_series(x, _MIN_VALUES), np.random.default_rng(seed)
    gaussian = np.empty(len(series))
    # Ties are broken at random: in order of time they would add a trend.
    order = np.lexsort((random.random(len(series)), series))
    gaussian[order] = np.sort(random.standard_normal(len(series)))
    surrogate = np.empty(len(series))
    surrogate[np.argsort(phase_surrogate(gaussian, seed=random))] = series[order]
    return surrogate


def prediction_surrogate_test(
    x: ArrayLike,
    *,
    delay: int,
    steps: ArrayLike,
    dimension: int = 4,
    surrogates: int = 50,
    seed: int = 0,
) -> PredictionTest:
    """Test `nonlinear_prediction` of a signal against that of phase-randomised copies."""
    require_counts(surrogates=surrogates)
    random = np.random.default_rng(seed)

    def predict(series: ArrayLike) -> Prediction:
        return nonlinear_prediction(series, delay=delay, steps=steps, dimension=dimension)

    original = predict(x)
    others = np.array([predict(phase_surrogate(x, seed=random)).cc for _ in range(surrogates)])
    as_good = np.count_nonzero(others.mean(axis=1) >= original.cc.mean())
    return PredictionTest(original, others, float(as_good + 1) / (surrogates + 1))


def surrogate_test(
    x: ArrayLike,
    *,
    delay: int = 1,
    dimension: int = 3,
    neighbors: int = 15,
    surrogates: int = 128,
    seed: int = 0,
) -> SurrogateTest:
    """Test local linear prediction of a series against that of amplitude-adjusted copies.

    Each point of the second half is predicted one step ahead, by a plane fitted to its nearest
    ``neighbors`` in the first half.
    """
    require_counts(delay=delay, dimension=dimension)
    require_counts(2, surrogates=surrogates)
    require_counts(dimension + 2, neighbors=neighbors)
    series = standardized(x, (dimension - 1) * delay + 1 + 4 * neighbors)
    random = np.random.default_rng(seed)
    copies = (amplitude_adjusted_surrogate(series, seed=random) for _ in range(surrogates))
    others = np.array([_linear_error(copy, delay, dimension, neighbors) for copy in copies])
    q = _linear_error(series, delay, dimension, neighbors)
    chi = abs(q - float(others.mean())) / max(float(others.std(ddof=1)), _RIDGE)
    return SurrogateTest(q, others, chi, chi_probability(chi))


def chi_probability(chi: float) -> float:
    """The chance that a Gaussian lies ``chi`` deviations or more from its mean."""
    return math.erfc(chi / math.sqrt(2))


def _linear_error(series: Floats, delay: int, dimension: int, neighbors: int) -> float:
    points, following = embed(series, delay, dimension), series[(dimension - 1) * delay + 1 :]
    half = len(following) // 2
    tested = np.arange(half, len(following))
    found = nearest(trajectory(series, delay, dimension), tested, neighbors, apart=0, before=half)
    centre, level = points[found].mean(axis=1), following[found].mean(axis=1)
    inputs = points[found] - centre[:, np.newaxis]
    outputs = following[found] - level[:, np.newaxis]
    normal = np.einsum("tka,tkb->tab", inputs, inputs) + _RIDGE * np.eye(dimension)
    slopes = np.linalg.solve(normal, np.einsum("tka,tk->ta", inputs, outputs)[..., np.newaxis])
    predicted = level + (slopes[..., 0] * (points[tested] - centre)).sum(axis=1)
    return float(np.abs(predicted - following[tested]).mean())
