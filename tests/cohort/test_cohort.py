from itertools import combinations

import numpy as np
import pytest
from scipy import stats

from ppgmon import InputError, cohort
from ppgmon.cohort.selection import _fitness, summarize
from tests.support.dynamics import noise


def two_classes(shifts, rows=120):
    labels = np.array(["a", "b"] * (rows // 2))
    features = noise((rows, len(shifts))) + np.outer(labels == "b", shifts)
    return features, labels.tolist()


def test_welch_paired_and_one_factor_equal_scipy():
    a, b, c = noise(9), 1 + 3 * noise(9, 1), noise(14, 2)
    assert cohort.welch_test(a, c).p_value == pytest.approx(
        stats.ttest_ind(a, c, equal_var=False)[1]
    )
    groups = ["a"] * 9 + ["b"] * 9 + ["c"] * 14
    found = cohort.one_factor_anova(np.r_[a, b, c], groups)
    assert (found.statistic, found.p_value) == pytest.approx(tuple(stats.f_oneway(a, b, c)))
    subjects = list("123456789" * 2 + "x" * 14)
    paired = cohort.compare_conditions(
        np.r_[a, b, c], groups, subjects, baseline="a", against=["b"]
    )
    assert paired.paired.p_value == pytest.approx(stats.ttest_rel(a, b).pvalue)
    # With one value a cell and two conditions, the additive model is the paired test.
    assert paired.two_factor.condition.p_value == pytest.approx(paired.paired.p_value)
    assert paired.two_factor.interaction is None


def test_unbalanced_two_factor_anova_equals_nested_regressions():
    a, b = np.random.default_rng(0).integers((3, 4), size=(50, 2)).T
    y = noise(50) + 0.5 * a + 0.2 * a * b

    def residual(*factors):
        design = np.hstack([f[:, None] == np.unique(f) for f in factors]).astype(float)
        return ((y - design @ np.linalg.lstsq(design, y)[0]) ** 2).sum()

    found, cells = cohort.two_factor_anova(y, a, b), residual(4 * a + b)
    sums = residual(b) - residual(a, b), residual(a) - residual(a, b), residual(a, b) - cells
    effects = found.condition, found.subject, found.interaction
    for effect, total, df in zip(effects, sums, (2, 3, 6), strict=True):
        assert effect.p_value == pytest.approx(stats.f.sf(total / df / (cells / 38), df, 38))


def test_tests_that_the_data_cannot_carry_are_absent():
    def compare(values, subjects):
        return cohort.compare_conditions(
            values, list("aabb"), list(subjects), baseline="a", against=["b"]
        )

    flat, unpaired = compare([0.1, 0.1, 0.3, 0.3], "1212"), compare([1, 2, 4, 6], "1234")
    assert flat.welch is flat.paired is flat.one_factor is flat.two_factor is None
    assert unpaired.welch and unpaired.paired is unpaired.two_factor is None


def test_the_fisher_criterion_by_hand():
    found = cohort.fisher_criterion(
        [[1, 5], [2, 5], [3, 5], [4, 5], [6, 5], [8, 5]], list("aaabbb")
    )
    assert found == pytest.approx([16 / 5, 0], rel=0.01)


def test_the_genetic_search_finds_the_best_subset_and_heeds_the_threshold():
    features, labels = two_classes([2, 0, 0, 1.5, 0, 0.5, 0, 0, 0, 0])
    features[:, 9] = features[:, 0] + 0.3 * noise(120, 5)
    classes = summarize(features, labels)
    subsets = (c for size in range(1, 11) for c in combinations(range(10), size))
    best = max(subsets, key=lambda columns: _fitness(classes, np.array(columns)))
    assert cohort.select_features(features, labels, threshold=0).chosen == best
    kept = cohort.select_features(features, labels)
    assert kept.threshold_met and 3 in kept.chosen and set(kept.chosen) <= {0, 3, 9}
    assert not cohort.select_features(features[:, 1:3], labels).threshold_met


def test_the_discriminant_equals_scikit_learn():
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

    labels = ["a", "b", "c"] * 50
    features = (noise((150, 3)) + np.tile(np.eye(3), (50, 1))) @ noise((3, 3), 3)
    expected = LinearDiscriminantAnalysis().fit(features, labels).predict(features)
    assert cohort.DiscriminantClassifier(features, labels).predict(features) == expected.tolist()


def test_fuzzy_memberships_by_hand():
    fuzzy = cohort.FuzzyClassifier([[-1], [0], [1], [2], [4], [6]], list("aaabbb"))
    np.testing.assert_allclose(fuzzy.memberships([[1]]), np.exp([[-1 / 2, -9 / 8]]), rtol=0.01)
    assert fuzzy.predict([[1], [1.5]]) == ["a", "b"]


def test_a_real_difference_is_found_despite_missing_values():
    features, labels = two_classes([3, 0, 0])
    features[::7, 1] = features[:, 2] = np.nan
    found = cohort.cross_validate(features, labels, list(map(str, range(120))))
    for score in found.scores.values():
        assert score.interval[0] > 0.75 and np.sum(score.confusion) == 120


def test_nothing_leaks_through_subjects_or_selection():
    # Forty features identify each subject, and none bears on the class.
    features = np.repeat(noise((30, 40)), 6, axis=0) + 0.01 * noise((180, 40), 1)
    labels = np.repeat(["a", "b"] * 15, 6).tolist()
    by_subject = cohort.cross_validate(features, labels, np.repeat(np.arange(30), 6).tolist())
    by_row = cohort.cross_validate(features, labels, list(range(180)))
    honest = by_subject.scores["discriminant"]
    assert honest.interval[0] < 0.5
    assert by_row.scores["discriminant"].balanced_accuracy > honest.balanced_accuracy + 0.1


def test_too_few_subjects_are_refused():
    with pytest.raises(InputError, match="'b' has 2 subject"):
        cohort.cross_validate(noise((8, 2)), list("aaaabbbb"), list("12345566"))


def test_true_and_false_serve_as_labels():
    ill = np.arange(12) % 2 > 0
    features = np.random.default_rng(0).normal(10 * ill, 1)[:, np.newaxis]
    found = cohort.cross_validate(features, ill, range(12), folds=2)
    assert found.classes == ("False", "True")
    assert found.scores["discriminant"].confusion == [[6, 0], [0, 6]]
    with pytest.raises(InputError, match="numbers"):
        cohort.cross_validate([["high"]] * 12, ill, range(12))


def test_one_condition_needs_no_list():
    study = [1, 2, 4, 7], ["42", "42", "87", "87"], list("abab")
    found = cohort.compare_conditions(*study, baseline="42", against="87")
    assert found.conditions == ("87",) and found.welch == cohort.welch_test([1, 2], [4, 7])
