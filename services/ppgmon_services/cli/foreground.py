"""Runs a service in the foreground until it is told to stop."""

import logging
import signal
import sys
from collections.abc import Callable

from ppgmon_services.api.server import Server
from ppgmon_services.service import Service


def run_service(service: Service, on_ready: Callable[[str], None]) -> None:
    logging.basicConfig(level=logging.WARNING, format="%(asctime)s %(levelname)s %(message)s")
    server = Server(service, on_ready)
    print("Starting. The first start compiles the analysis, which takes a while.", file=sys.stderr)
    # uvicorn raises the signal again once it has shut down; being asked to stop is no failure.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: setattr(server, "should_exit", True))
    server.run()
    if not server.started:
        sys.exit(1)
