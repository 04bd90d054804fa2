"""The fuzzy and the discriminant classifier. Both give every class the same prior."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ppgmon.cohort.selection import Classes, summarize
from ppgmon.errors import InputError
from ppgmon.records import Floats


class FuzzyClassifier:
    """Gives a row to the class in which it has the greatest mean membership.

    Membership in one feature is a Gaussian bell with the class's mean and deviation.
    """

    def __init__(self, features: ArrayLike, labels: Sequence[str]) -> None:
        self._classes = summarize(features, labels)
        self.classes = self._classes.names

    def memberships(self, features: ArrayLike) -> Floats:
        """From 0 to 1, by row and class."""
        squares = _offsets(self._classes, features) ** 2 / self._classes.variances
        return np.asarray(np.exp(-squares / 2).mean(axis=2))

    def predict(self, features: ArrayLike) -> list[str]:
        return [self.classes[i] for i in self.memberships(features).argmax(axis=1)]


class DiscriminantClassifier:
    """Gives a row to the class with the nearest centroid in Fisher's discriminant space."""

    def __init__(self, features: ArrayLike, labels: Sequence[str]) -> None:
        self._classes = summarize(features, labels)
        self.classes = self._classes.names

    def predict(self, features: ArrayLike) -> list[str]:
        offsets = _offsets(self._classes, features)
        distances = (offsets @ np.linalg.inv(self._classes.within) * offsets).sum(axis=2)
        return [self.classes[i] for i in distances.argmin(axis=1)]


def _offsets(classes: Classes, features: ArrayLike) -> Floats:
    """From each class's mean, by row, class and feature."""
    table = np.asarray(features, float)
    if table.shape[1:] != classes.centre.shape or not np.isfinite(table).all():
        raise InputError(f"features must be rows of {len(classes.centre)} finite numbers")
    return np.asarray(((table - classes.centre) / classes.scale)[:, np.newaxis] - classes.means)
