"""A measured figure beside its target, and the timer that the rows share."""

import time
from collections.abc import Callable
from typing import NamedTuple


class Figure(NamedTuple):
    work: str
    measured: str
    target: str = ""
    met: bool | None = None
    """None where there is no target."""

    def __str__(self) -> str:
        verdict = {None: "", True: "met", False: "MISSED"}[self.met]
        return f"{self.work:<46}{self.measured:<44}{self.target:<18}{verdict}".rstrip()


def under(work: str, value: float, limit: float, unit: str) -> Figure:
    return Figure(work, amount(value, unit), f"under {limit:,g} {unit}", value < limit)


def amount(value: float, unit: str) -> str:
    return f"{value:,.0f} {unit}" if value >= 100 else f"{value:.3g} {unit}"


def best_ms(work: Callable[[], object], repeats: int = 7) -> float:
    """Processor time of the best run, which leaves out compiling and cold caches."""
    times_s = []
    for _ in range(repeats):
        start_s = time.process_time()
        work()
        times_s.append(time.process_time() - start_s)
    return 1000 * min(times_s)
