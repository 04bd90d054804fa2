"""Imported once by the fork server, so that each `ppgmon serve` forked from it starts at once."""

import gc
import importlib
import pkgutil

import ppgmon.engine
import tests.support.faults  # noqa: F401
from ppgmon_services.api import routes
from ppgmon_services.cli import main

ppgmon.engine.compile_kernels()
main.build()
for module in pkgutil.iter_modules(routes.__path__, f"{routes.__name__}."):
    importlib.import_module(module.name)
for name in ("anyio._backends._asyncio", "httpcore", "uvicorn.protocols.http.auto"):
    importlib.import_module(name)  # each would otherwise be imported on first use
gc.freeze()
