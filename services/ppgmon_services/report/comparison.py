"""Does a measure differ between conditions? The page behind ``ppgmon compare``."""

from typing import TYPE_CHECKING

import numpy as np

from ppgmon.cohort import Contrast, Significance, compare_conditions
from ppgmon.measures import MEASURES
from ppgmon.records import Floats
from ppgmon_services.report.colors import ACCENT, GREY
from ppgmon_services.report.features import LIVE
from ppgmon_services.report.page import Chapter, Page, Panel, number
from ppgmon_services.report.study import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TESTS = ("Welch", "Paired", "1-factor", "2-factor: condition", "subject", "interaction")
_READING = (
    "Welch's test pools the conditions named, and the one- and two-factor analyses of variance "
    "keep them apart. All three take a subject's repeats as independent, which flatters them; the "
    "paired test counts each subject once. No p-value is corrected for the number of tests. "
    "A dash is a test that the data cannot carry: the paired and two-factor tests need subjects "
    "seen in both conditions, and the interaction needs repeats."
)
_LABEL_LENGTH = 24
# More lines than this only blacken the plot.
_TRACED_SUBJECTS = 100


def comparison(title: str, study: Study, *, every_measure: bool) -> Page:
    """Of recordings only the live measures are tested, unless ``every_measure`` is set."""
    names = list(study.measures)
    if study.from_recordings and not every_measure:
        names = [name for name in names if name in LIVE] or names
    chapters, results = [], {}
    for name in names:
        panels = [_levels(study, name), _tests(study, study.measures[name])]
        chapters.append(Chapter(MEASURES[name].label if name in MEASURES else name, panels))
        results[name] = {**panels[0].values, **panels[1].values}
    facts = {
        "Rows": str(len(study.subjects)),
        "Subjects": str(len(set(study.subjects))),
        "Conditions": ", ".join(study.order),
        "Baseline": study.order[0],
    }
    rows = {"subject": study.subjects, "condition": study.groups}
    values = {
        "conditions": study.order,
        "measures": results,
        "rows": rows | {name: study.measures[name] for name in names},
    }
    return Page("Comparison of conditions", title, facts, study.notes, chapters, values)


def _levels(study: Study, name: str) -> Panel:
    values, groups = study.measures[name], np.array(study.groups)
    by_group = [values[(groups == group) & ~np.isnan(values)] for group in study.order]
    summary = {
        group: {
            "count": len(found),
            "mean": found.mean() if len(found) else None,
            "sd": found.std(ddof=1) if len(found) > 1 else None,
            "median": np.median(found) if len(found) else None,
        }
        for group, found in zip(study.order, by_group, strict=True)
    }

    def draw(figure: "Figure") -> None:
        axes, places = figure.subplots(), np.arange(len(study.order))
        if len(set(study.subjects)) <= _TRACED_SUBJECTS:
            axes.plot(places, _subject_means(study, values).T, color=GREY, linewidth=0.6)
        for place, found in enumerate(by_group):
            axes.scatter(place + np.linspace(-0.04, 0.04, len(found)), found, s=8, linewidths=0)
        means = np.array([row["mean"] for row in summary.values()], float)
        axes.plot(places, means, "D-", color=ACCENT, linewidth=1.6)
        axes.set_xticks(places, [g[:_LABEL_LENGTH] for g in study.order], parse_math=False)
        axes.set_ylabel(name[:_LABEL_LENGTH], parse_math=False)

    table = [["Condition", "Values", "Mean", "SD", "Median"]]
    for group, row in summary.items():
        count, *figures = row.values()
        table.append([group, str(count), *map(number, figures)])
    reading = (
        "Dots are single values, grey lines each subject's mean, and diamonds the mean of all."
    )
    return Panel("By condition", reading, "", {"levels": summary}, draw, table, True, 2.2)


def _subject_means(study: Study, values: Floats) -> Floats:
    """By subject and condition; NaN where a subject has no value."""
    known = ~np.isnan(values)
    people, subject = np.unique(study.subjects, return_inverse=True)
    cells = subject[known], np.array([study.order.index(g) for g in study.groups])[known]
    sums, counts = np.zeros((2, len(people), len(study.order)))
    np.add.at(sums, cells, values[known])
    np.add.at(counts, cells, 1)
    return sums / np.where(counts > 0, counts, np.nan)


def _tests(study: Study, values: Floats) -> Panel:
    baseline, *others = study.order
    # Rising doses are also pooled from each level up, since an effect may have a threshold.
    rising = study.levels is not None and study.levels == sorted(study.levels)
    pools = [others[first:] for first in range(len(others) - 1)]
    sets = [[other] for other in others] + (pools[::-1] if rising else pools[:1])
    contrasts = [
        compare_conditions(values, study.groups, study.subjects, baseline=baseline, against=against)
        for against in sets
    ]
    table = [[f"{baseline} against", *_TESTS]]
    table += [[" + ".join(c.conditions), *map(_p_value, _results(c))] for c in contrasts]
    return Panel("p-values", _READING, values={"contrasts": contrasts}, table=table, wide=True)


def _results(contrast: Contrast) -> tuple[Significance | None, ...]:
    two = contrast.two_factor
    effects = (two.condition, two.subject, two.interaction) if two else (None, None, None)
    return contrast.welch, contrast.paired, contrast.one_factor, *effects


def _p_value(test: Significance | None) -> str:
    return number(test.p_value if test else None, 2)
