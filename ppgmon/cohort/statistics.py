"""Welch's test and analysis of variance, for a measure taken under several conditions."""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ppgmon.errors import InputError
from ppgmon.nonlinear.checks import finite_series
from ppgmon.records import Floats

_T = TypeVar("_T")

# A sum of squares under this share of the total is rounding error.
_NEGLIGIBLE = 1e-20
# The additive model is solved as one dense system with a row a cell and a column a level.
_MAX_DESIGN_ENTRIES = 20_000_000


@dataclass(frozen=True, slots=True)
class Significance:
    """A t (one entry in ``df``) or F (two) statistic, and its p-value; two-sided for t."""

    statistic: float
    df: tuple[float, ...]
    p_value: float


@dataclass(frozen=True, slots=True)
class TwoFactorAnova:
    """``interaction`` is None where no cell has repeats; the model is then additive."""

    condition: Significance
    subject: Significance
    interaction: Significance | None


@dataclass(frozen=True, slots=True)
class Contrast:
    """The baseline against ``conditions``. A test that the data cannot carry is None.

    The two t-tests pool the conditions; the analyses of variance keep them apart. Only ``paired``
    counts each subject once: the others take a subject's repeats as independent.
    """

    baseline: str
    conditions: tuple[str, ...]
    welch: Significance | None
    paired: Significance | None
    one_factor: Significance | None
    two_factor: TwoFactorAnova | None


def welch_test(first: ArrayLike, second: ArrayLike) -> Significance:
    """Test two means without assuming equal variances. t is positive if the second is higher."""
    a, b = finite_series(first, 2), finite_series(second, 2)
    if np.ptp(a) == np.ptp(b) == 0:
        raise InputError("neither group varies, so their means cannot be tested")
    error_a, error_b = a.var(ddof=1) / len(a), b.var(ddof=1) / len(b)
    share = error_a / (error_a + error_b)
    df = 1 / (share**2 / (len(a) - 1) + (1 - share) ** 2 / (len(b) - 1))
    return _t_test((b.mean() - a.mean()) / math.sqrt(error_a + error_b), df)


def one_factor_anova(values: ArrayLike, conditions: Sequence[Hashable]) -> Significance:
    """Test whether the mean differs between conditions."""
    y = _centred(values, conditions)
    within, levels = _residual(y, _codes(conditions))
    total = float(y @ y)
    return _f_test(total - within, levels - 1, within, len(y) - levels, total)


def two_factor_anova(
    values: ArrayLike, conditions: Sequence[Hashable], subjects: Sequence[Hashable]
) -> TwoFactorAnova:
    """Test condition, subject and their interaction as fixed effects.

    Sums of squares are of type II, so cells may be unequal or empty.
    """
    y = _centred(values, conditions, subjects)
    condition, subject = _codes(conditions), _codes(subjects)
    cell = _codes(list(zip(conditions, subjects, strict=True)))
    by_condition, n_conditions = _residual(y, condition)
    by_subject, n_subjects = _residual(y, subject)
    by_cell, n_cells = _residual(y, cell)
    if n_cells * (n_conditions + n_subjects) > _MAX_DESIGN_ENTRIES:
        raise InputError(f"{n_subjects:,} subjects in {n_conditions:,} conditions are too many")

    first, counts = np.unique(cell, return_index=True)[1], np.bincount(cell)
    columns = (
        condition[first, None] == range(n_conditions),
        subject[first, None] == range(n_subjects),
    )
    design = np.hstack(columns) * np.sqrt(counts)[:, None]
    target = np.bincount(cell, y) / np.sqrt(counts)
    effects, _, rank, _ = np.linalg.lstsq(design, target)
    additive = by_cell + float(((target - design @ effects) ** 2).sum())

    crossed, total = len(y) > n_cells > rank, float(y @ y)
    error = (by_cell, len(y) - n_cells) if crossed else (additive, len(y) - int(rank))
    return TwoFactorAnova(
        _f_test(by_subject - additive, rank - n_subjects, *error, total),
        _f_test(by_condition - additive, rank - n_conditions, *error, total),
        _f_test(additive - by_cell, n_cells - rank, *error, total) if crossed else None,
    )


def compare_conditions(
    values: ArrayLike,
    conditions: Sequence[str],
    subjects: Sequence[str],
    *,
    baseline: str,
    against: Sequence[str],
) -> Contrast:
    """Run every test of one baseline against some conditions. Rows with NaN are left out."""
    against = [against] if isinstance(against, str) else against
    y, where, who = np.asarray(values, float), np.asarray(conditions), np.asarray(subjects)
    if not y.shape == where.shape == who.shape:
        raise InputError("values, conditions and subjects must be of one length")
    kept = np.isin(where, [baseline, *against]) & ~np.isnan(y)
    y, where, who = y[kept], where[kept], who[kept]
    quiet = where == baseline
    people, person = np.unique(who, return_inverse=True)
    sums, counts = np.zeros((2, len(people), 2))
    np.add.at(sums, (person, quiet.astype(int)), y)
    np.add.at(counts, (person, quiet.astype(int)), 1)
    in_both = counts.all(axis=1)
    shifts = np.subtract(*(sums[in_both] / counts[in_both]).T)
    return Contrast(
        baseline,
        tuple(against),
        _if_possible(lambda: welch_test(y[quiet], y[~quiet])),
        _if_possible(lambda: _paired_test(shifts)),
        _if_possible(lambda: one_factor_anova(y, where.tolist())),
        _if_possible(lambda: two_factor_anova(y, where.tolist(), who.tolist())),
    )


def _if_possible(test: Callable[[], _T]) -> _T | None:
    try:
        return test()
    except InputError:
        return None


def _paired_test(differences: ArrayLike) -> Significance:
    shifts = finite_series(differences, 2)
    if shifts.var() <= _NEGLIGIBLE * shifts.mean() ** 2:
        raise InputError("every subject changed alike, so the change cannot be tested")
    return _t_test(shifts.mean() / math.sqrt(shifts.var(ddof=1) / len(shifts)), len(shifts) - 1)


def _t_test(t: float, df: float) -> Significance:
    return Significance(float(t), (float(df),), float(2 * special.stdtr(df, -abs(t))))


def _f_test(effect: float, df: int, error: float, error_df: int, total: float) -> Significance:
    if df < 1 or error_df < 1:
        raise InputError("too few values: each factor needs two levels, with values to spare")
    if error <= _NEGLIGIBLE * total:
        raise InputError("the values do not vary within their groups, so they cannot be tested")
    f = float(max(effect, 0) / df / (error / error_df))
    return Significance(f, (float(df), float(error_df)), float(special.fdtrc(df, error_df, f)))


def _centred(values: ArrayLike, *factors: Sequence[Hashable]) -> Floats:
    y = finite_series(values, 3)
    if any(len(factor) != len(y) for factor in factors):
        raise InputError(f"each factor needs one label for each of the {len(y)} values")
    return np.asarray(y - np.median(y) - (y - np.median(y)).mean())


def _codes(labels: Sequence[Hashable]) -> np.ndarray:
    known: dict[Hashable, int] = {}
    return np.array([known.setdefault(label, len(known)) for label in labels])


def _residual(y: Floats, codes: np.ndarray) -> tuple[float, int]:
    """The sum of squares about each level's mean, and the number of levels."""
    means = np.bincount(codes, y) / np.bincount(codes)
    return float(((y - means[codes]) ** 2).sum()), len(means)
