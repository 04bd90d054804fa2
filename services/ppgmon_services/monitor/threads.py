"""Long-lived threads that stop in the reverse of the order they started in."""

import logging
import os
import threading
from collections.abc import Callable

log = logging.getLogger(__name__)

_EXIT_SOFTWARE = 70


class Threads:
    def __init__(self) -> None:
        self._running: list[tuple[threading.Thread, Callable[[], None], float | None]] = []

    def start(
        self,
        name: str,
        run: Callable[[], None],
        stop: Callable[[], None],
        wait_s: float | None = None,
    ) -> None:
        """With ``wait_s``, a thread that takes longer than that to stop is left behind."""
        thread = threading.Thread(target=_run_or_exit, args=(run,), name=name, daemon=True)
        self._running.append((thread, stop, wait_s))
        thread.start()

    def stop(self) -> None:
        while self._running:
            thread, stop, wait_s = self._running.pop()
            stop()
            thread.join(wait_s)


def _run_or_exit(run: Callable[[], None]) -> None:
    """A service with a dead thread would look well and watch nobody. A restart loses nothing."""
    try:
        run()
    except BaseException:
        log.critical("the %s thread failed", threading.current_thread().name, exc_info=True)
        os._exit(_EXIT_SOFTWARE)
