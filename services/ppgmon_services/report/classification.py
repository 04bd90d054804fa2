"""Can the features tell the classes apart? The page behind ``ppgmon cohort``."""

from collections import Counter
from typing import TYPE_CHECKING

import numpy as np

from ppgmon.cohort import Score, Validation, cross_validate
from ppgmon.cohort.selection import FISHER_THRESHOLD
from ppgmon_services.report.colors import ACCENT, GREY, MAIN
from ppgmon_services.report.page import Chapter, Page, Panel, Progress
from ppgmon_services.report.study import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def classification(title: str, study: Study, *, folds: int, seed: int, progress: Progress) -> Page:
    table = np.column_stack(list(study.measures.values()))
    found = cross_validate(
        table, study.groups, study.subjects, folds=folds, seed=seed, progress=progress
    )
    features = _features(study, found)
    scores = [_confusion(name, score, found) for name, score in found.scores.items()]
    facts = {
        "Rows": str(len(table)),
        "Subjects": str(len(set(study.subjects))),
        "Classes": ", ".join(f"{name} ({n})" for name, n in sorted(Counter(study.groups).items())),
        "Folds": f"{len(found.selections)}, split by subject",
    }
    values = {
        "classes": found.classes,
        "chance": found.chance,
        "folds": len(found.selections),
        **features.values,
        "classifiers": found.scores,
        "rows": {"subject": study.subjects, "label": study.groups, **study.measures},
    }
    chapters = [Chapter("Features", [features]), Chapter("Held-out subjects", scores)]
    return Page("Classification of a cohort", title, facts, study.notes, chapters, values)


def _features(study: Study, found: Validation) -> Panel:
    folds = len(found.selections)
    fisher = np.mean([selection.fisher for selection in found.selections], axis=0)
    chosen = Counter(column for selection in found.selections for column in selection.chosen)
    columns, order = list(study.measures.items()), np.argsort(-fisher, kind="stable").tolist()
    rows = {
        columns[i][0]: {
            "fisher": float(fisher[i]),
            "folds_chosen": chosen[i],
            "given_share": float(np.isfinite(columns[i][1]).mean()),
        }
        for i in order
    }
    unmet = sum(not selection.threshold_met for selection in found.selections)

    def draw(figure: "Figure") -> None:
        axes = figure.subplots()
        axes.bar(
            range(len(rows)), fisher[order], color=[MAIN if chosen[i] else GREY for i in order]
        )
        axes.axhline(FISHER_THRESHOLD, color=ACCENT, linestyle="--")
        labels = [name[:24] for name in rows]
        axes.set_xticks(range(len(rows)), labels, rotation=40, ha="right", parse_math=False)
        axes.set_ylabel("Fisher criterion")

    table = [["Feature", "Fisher criterion", "Folds that chose it", "Rows that have it"]]
    table += [
        [name, f"{row['fisher']:.3f}", f"{row['folds_chosen']}", f"{row['given_share']:.0%}"]
        for name, row in rows.items()
    ]
    return Panel(
        "Selection",
        "In each fold a genetic algorithm picks among the features whose criterion on the training "
        "rows is above 0.5, the dashed line. Criteria are means over the folds, and a grey feature "
        "was never picked. A missing value takes the training rows' median.",
        f"In {unmet} of {folds} folds no feature passed {FISHER_THRESHOLD}, so all were searched."
        if unmet
        else f"Some feature passed {FISHER_THRESHOLD} in every fold.",
        {"features": rows, "folds_under_threshold": unmet},
        draw,
        table,
        wide=True,
    )


def _confusion(name: str, score: Score, found: Validation) -> Panel:
    table = [["True class, taken for:", *found.classes, "Recognised"]]
    for i, (label, row) in enumerate(zip(found.classes, score.confusion, strict=True)):
        table.append([label, *map(str, row), f"{row[i] / sum(row):.0%}"])
    low, high = score.interval
    verdict = "above" if low > found.chance else "not shown to beat"
    return Panel(
        f"{name.capitalize()} classifier",
        "Balanced accuracy is the mean share recognised of each class. Its range comes from "
        "resampling subjects, and is too narrow when they are few.",
        f"Balanced accuracy {score.balanced_accuracy:.0%} (95% range {low:.0%} to {high:.0%}), "
        f"{verdict} the {found.chance:.0%} of chance.",
        table=table,
        wide=True,
    )
