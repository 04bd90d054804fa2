"""Feature selection by a genetic algorithm on the Fisher criterion."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ppgmon.errors import InputError
from ppgmon.records import Flags, Floats

FISHER_THRESHOLD = 0.5
MAX_FEATURES = 200

_POPULATION = 40
_GENERATIONS = 60
_STALE_GENERATIONS = 15
_CROSSOVER = 0.8
# Keeps the scatter invertible when features are collinear, as shares that add up to 1 are.
_RIDGE = 1e-6


@dataclass(frozen=True, slots=True)
class Classes:
    """Checked training data, summarised in units of each feature's overall deviation."""

    names: tuple[str, ...]
    counts: Floats
    centre: Floats
    scale: Floats
    means: Floats  # (class, feature)
    variances: Floats  # (class, feature)
    within: Floats  # the mean covariance of the classes


@dataclass(frozen=True, slots=True)
class Selection:
    """The ``chosen`` columns, and each column's own Fisher criterion.

    Only columns above the threshold are searched. Where none is, ``threshold_met`` is False and
    all are: expect such a selection to classify poorly.
    """

    chosen: tuple[int, ...]
    fisher: Floats
    threshold_met: bool


def summarize(features: ArrayLike, labels: Sequence[str]) -> Classes:
    table, tags = np.asarray(features, float), np.asarray(labels, str)
    if table.ndim != 2 or len(table) != len(tags) or not np.isfinite(table).all():
        raise InputError("features must be a table of finite numbers, with one row for each label")
    if not 1 <= table.shape[1] <= MAX_FEATURES:
        raise InputError(f"there are {table.shape[1]} features; give 1 to {MAX_FEATURES}")
    names, counts = np.unique(tags, return_counts=True)
    if len(names) < 2 or counts.min() < 2:
        raise InputError("classifying needs two classes or more, with two rows or more in each")
    centre, scale = table.mean(axis=0), np.where(np.ptp(table, axis=0) > 0, table.std(axis=0), 1)
    groups = [(table[tags == name] - centre) / scale for name in names]
    within = np.mean([np.atleast_2d(np.cov(group.T)) for group in groups], axis=0)
    return Classes(
        tuple(names.tolist()),
        counts.astype(float),
        centre,
        scale,
        np.array([group.mean(axis=0) for group in groups]),
        np.array([group.var(axis=0, ddof=1) for group in groups]) + _RIDGE,
        within + _RIDGE * np.eye(len(within)),
    )


def fisher_criterion(features: ArrayLike, labels: Sequence[str]) -> Floats:
    """Return (m1 - m2)² / (s1² + s2²) of each column, or its like for more than two classes."""
    return _fisher(summarize(features, labels))


def select_features(
    features: ArrayLike,
    labels: Sequence[str],
    *,
    threshold: float = FISHER_THRESHOLD,
    seed: int = 0,
) -> Selection:
    """Evolve the set of columns that together separate the classes best.

    Fitness is the set's joint Fisher criterion, less twice what each column would add by chance.
    """
    classes = summarize(features, labels)
    fisher = _fisher(classes)
    threshold_met = bool((fisher > threshold).any())
    pool = np.flatnonzero(fisher > threshold) if threshold_met else np.arange(len(fisher))
    best = _evolve(classes, pool, np.random.default_rng(seed))
    chosen = pool[best].tolist() or [int(fisher.argmax())]
    return Selection(tuple(chosen), fisher, threshold_met)


def _fisher(classes: Classes) -> Floats:
    return np.asarray(2 * classes.means.var(axis=0) / np.diag(classes.within))


def _fitness(classes: Classes, columns: np.ndarray) -> float:
    spread = (classes.means - classes.means.mean(axis=0))[:, columns].T
    joint = (spread * np.linalg.solve(classes.within[np.ix_(columns, columns)], spread)).sum()
    k = len(classes.names)
    by_chance = 2 * (k - 1) / k * (1 / classes.counts).mean()
    return float(2 * joint / k - 2 * by_chance * len(columns))


def _evolve(classes: Classes, pool: np.ndarray, random: np.random.Generator) -> Flags:
    """Tournament selection, uniform crossover and bit mutation; the fittest always survives."""
    shape = (_POPULATION, len(pool))
    population = random.random(shape) < 0.5
    record, stale = -np.inf, 0
    for _ in range(_GENERATIONS):
        fitness = np.array([_fitness(classes, pool[genes]) for genes in population])
        best: Flags = population[fitness.argmax()]
        record, stale = fitness.max(), 0 if fitness.max() > record else stale + 1
        if stale >= _STALE_GENERATIONS:
            break
        one, other = random.integers(_POPULATION, size=(2, 2, _POPULATION))
        mothers, fathers = population[np.where(fitness[one] >= fitness[other], one, other)]
        crossed = (random.random((_POPULATION, 1)) < _CROSSOVER) & (random.random(shape) < 0.5)
        population = np.where(crossed, fathers, mothers) ^ (random.random(shape) < 1 / len(pool))
        population[0] = best
    return best
