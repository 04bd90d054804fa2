"""Cross-validation by subject, with everything that is learnt kept inside each fold."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ppgmon.cohort.classifiers import DiscriminantClassifier, FuzzyClassifier
from ppgmon.cohort.selection import Selection, select_features
from ppgmon.errors import InputError, MissingExtraError
from ppgmon.nonlinear.checks import require_counts
from ppgmon.records import Floats

# With fewer, a fold could leave a class too small to have a variance.
MIN_SUBJECTS = 3
_RESAMPLINGS = 1000
_CLASSIFIERS: dict[str, type[FuzzyClassifier | DiscriminantClassifier]] = {
    "fuzzy": FuzzyClassifier,
    "discriminant": DiscriminantClassifier,
}


@dataclass(frozen=True, slots=True)
class Score:
    """Held-out rows by true class (rows of ``confusion``) and predicted class (columns).

    ``balanced_accuracy`` is the mean share recognised of each class, and ``interval`` its 95%
    range when subjects are resampled.
    """

    confusion: list[list[int]]
    balanced_accuracy: float
    interval: tuple[float, float]


@dataclass(frozen=True, slots=True)
class Validation:
    """Each classifier's score, the selection made in each fold, and the score of guessing."""

    classes: tuple[str, ...]
    scores: dict[str, Score]
    selections: list[Selection]
    chance: float


def cross_validate(
    features: ArrayLike,
    labels: Sequence[str],
    subjects: Sequence[str],
    *,
    folds: int = 5,
    seed: int = 0,
    progress: Callable[[float], None] | None = None,
) -> Validation:
    """Score both classifiers on subjects that they never saw.

    NaN is a missing feature, and takes the median of the fold's training rows.
    """
    require_counts(2, folds=folds)
    require_counts(0, seed=seed)
    # The classifiers answer in text, and the text "False" would be stored as True.
    tags, who = np.asarray(labels, str), np.asarray(subjects)
    try:
        table = np.asarray(features, float)
    except (TypeError, ValueError):
        raise InputError("features must be a table of numbers") from None
    if table.ndim != 2 or not len(table) == len(tags) == len(who):
        raise InputError("features must be a table with one row for each label and subject")
    splits = _splits(tags, who, folds, seed)
    guesses = {name: np.empty_like(tags) for name in _CLASSIFIERS}
    selections = []
    for train, test in splits:
        filled, known = _filled(table, train), tags[train].tolist()
        selections.append(select_features(filled[train], known, seed=seed))
        chosen = filled[:, selections[-1].chosen]
        for name, classifier in _CLASSIFIERS.items():
            guesses[name][test] = classifier(chosen[train], known).predict(chosen[test])
        if progress:
            progress(len(selections) / len(splits))
    scores = {name: _score(tags, guess, who, seed) for name, guess in guesses.items()}
    classes = tuple(np.unique(tags).tolist())
    return Validation(classes, scores, selections, 1 / len(classes))


def _splits(
    tags: np.ndarray, who: np.ndarray, folds: int, seed: int
) -> list[tuple[np.ndarray, np.ndarray]]:
    try:
        from sklearn.model_selection import StratifiedGroupKFold
    except ImportError:
        raise MissingExtraError("cross-validation", "cohort") from None
    sizes = {tag: len(set(who[tags == tag])) for tag in np.unique(tags).tolist()}
    if len(sizes) < 2:
        raise InputError("every row has the same label: classifying needs two classes or more")
    rarest = min(sizes, key=sizes.__getitem__)
    if sizes[rarest] < MIN_SUBJECTS:
        raise InputError(
            f"the class {rarest!r} has {sizes[rarest]} subject(s): each needs {MIN_SUBJECTS}"
        )
    count = min(folds, sizes[rarest])
    splitter = StratifiedGroupKFold(count, shuffle=True, random_state=seed % 2**32)
    return [(train, test) for train, test in splitter.split(tags, tags, who) if len(test)]


def _filled(table: Floats, train: np.ndarray) -> Floats:
    known = [column[~np.isnan(column)] for column in table[train].T]
    return np.where(np.isnan(table), [np.median(k) if len(k) else 0.0 for k in known], table)


def _score(tags: np.ndarray, guesses: np.ndarray, who: np.ndarray, seed: int) -> Score:
    classes, truth = np.unique(tags, return_inverse=True)
    guess, subject = np.searchsorted(classes, guesses), np.unique(who, return_inverse=True)[1]
    by_subject = np.zeros((subject.max() + 1, len(classes), len(classes)), np.int64)
    np.add.at(by_subject, (subject, truth, guess), 1)

    def accuracy(confusion: np.ndarray) -> float:
        sizes = confusion.sum(axis=1)
        return float((confusion.diagonal()[sizes > 0] / sizes[sizes > 0]).mean())

    random, count = np.random.default_rng(seed), len(by_subject)
    draws = (by_subject[random.integers(count, size=count)] for _ in range(_RESAMPLINGS))
    low, high = np.percentile([accuracy(draw.sum(axis=0)) for draw in draws], (2.5, 97.5))
    confusion = by_subject.sum(axis=0)
    return Score(confusion.tolist(), accuracy(confusion), (float(low), float(high)))
