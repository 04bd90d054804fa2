"""Unix time that never runs backwards."""

# A smaller change of the host's clock is closed gently, so that it breaks no measurement.
STEP_S = 2.0
SLEW = 0.001


class HostClock:
    """Follows the host's clock forwards at once, and backwards by running slow or in a pause."""

    def __init__(self) -> None:
        self._offset_s: float | None = None
        self._last_s = 0.0
        self.ahead_s = 0.0
        """How far this clock is ahead of the host's, after the host's stepped back."""

    def resume(self, monotonic_s: float, unix_s: float, reached_s: float) -> None:
        """After a pause, go back to the host's clock as far as the last reading allows."""
        self._offset_s = (reached_s if reached_s - unix_s > STEP_S else unix_s) - monotonic_s
        self._last_s = monotonic_s
        self.observe(monotonic_s, unix_s)

    def observe(self, monotonic_s: float, unix_s: float) -> None:
        wanted_s = unix_s - monotonic_s
        if self._offset_s is None or wanted_s - self._offset_s > STEP_S:
            self._offset_s = wanted_s
        most_s = SLEW * max(0.0, monotonic_s - self._last_s)
        self._offset_s += min(max(wanted_s - self._offset_s, -most_s), most_s)
        self._last_s = monotonic_s
        self.ahead_s = self._offset_s - wanted_s

    def unix_s(self, monotonic_s: float) -> float:
        assert self._offset_s is not None, "observe comes first"
        return monotonic_s + self._offset_s
