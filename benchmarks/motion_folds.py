"""Heart rate in motion, each subject scored with constants chosen on the other subjects alone.

Usage: python -m benchmarks.motion_folds [FOLDER], with FOLDER as for benchmarks/accuracy.py.
"""

import sys
from collections import Counter, defaultdict
from itertools import product
from pathlib import Path

import numpy as np

from benchmarks.accuracy import MOVING, TOLERANCE, analyse, rate_errors, table
from ppgmon.pulse import motion, motion_evidence

CHOICES = {
    (motion_evidence, "_NEUTRAL_SNR"): (1.6, 1.8, 2.0),
    (motion_evidence, "_HARMONIC_WEIGHT"): (0.5, 0.75),
    (motion, "_FADE"): (0.003, 0.01),
    (motion, "_GIVE"): (0.5, 0.75),
}
WRONG_COSTS = 10  # seconds of silence that are as bad as one with a wrong rate


def counts(shared: Path, values: tuple[float, ...]) -> dict[tuple[str, str], np.ndarray]:
    """Each subject's seconds: with a reference, with a rate, and with a wrong rate."""
    for (module, name), value in zip(CHOICES, values, strict=True):
        setattr(module, name, value)
    found: dict[tuple[str, str], np.ndarray] = defaultdict(lambda: np.zeros(3))
    for name in MOVING:
        for result in analyse(shared / "data" / name):
            errors = rate_errors(result)
            found[name, result.subject] += len(errors), sum(errors >= 0), sum(errors > TOLERANCE)
    return found


def row(label: str, seconds: float, given: float, wrong: float) -> list[str]:
    right = f"{100 - 100 * wrong / given:.1f}%" if given else ""
    return [label, f"{100 * given / seconds:.1f}%", right]


def main(shared: Path) -> None:
    trials = {values: counts(shared, values) for values in product(*CHOICES.values())}
    subjects = sorted(next(iter(trials.values())))
    scored, chosen = {}, Counter()
    for left_out in subjects:
        merits = {
            values: sum(found[s][1] - WRONG_COSTS * found[s][2] for s in subjects if s != left_out)
            for values, found in trials.items()
        }
        best = max(merits, key=merits.__getitem__)
        scored[left_out] = trials[best][left_out]
        chosen[best] += 1
    rows = [row(f"`{name}` {subject}", *scored[name, subject]) for name, subject in subjects]
    for name in MOVING:
        rows.append(row(f"All `{name}`", *sum(scored[s] for s in subjects if s[0] == name)))
    table("Subjects left out", ["Subject", "Given", "Right"], rows)
    header = [*(name for _, name in CHOICES), "Folds"]
    table("Chosen", header, ([*map(str, each), str(n)] for each, n in chosen.most_common()))


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parents[2] / "shared")
