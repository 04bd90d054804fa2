"""Comparisons and classifiers over many recordings. No trained model ships here."""

from ppgmon.cohort.classifiers import DiscriminantClassifier, FuzzyClassifier
from ppgmon.cohort.features import pulse_features
from ppgmon.cohort.selection import Selection, fisher_criterion, select_features
from ppgmon.cohort.statistics import (
    Contrast,
    Significance,
    TwoFactorAnova,
    compare_conditions,
    one_factor_anova,
    two_factor_anova,
    welch_test,
)
from ppgmon.cohort.validation import Score, Validation, cross_validate

__all__ = [
    "Contrast",
    "DiscriminantClassifier",
    "FuzzyClassifier",
    "Score",
    "Selection",
    "Significance",
    "TwoFactorAnova",
    "Validation",
    "compare_conditions",
    "cross_validate",
    "fisher_criterion",
    "one_factor_anova",
    "pulse_features",
    "select_features",
    "two_factor_anova",
    "welch_test",
]
