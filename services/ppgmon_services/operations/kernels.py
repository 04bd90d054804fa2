"""Loads the compiled kernels, even after a power cut has torn their cache."""

import logging
import os
import pickle
from pathlib import Path

import ppgmon
from ppgmon import EngineSettings
from ppgmon.engine import compile_kernels

log = logging.getLogger(__name__)


def load_kernels(settings: EngineSettings) -> None:
    try:
        compile_kernels(settings)
    except (EOFError, pickle.UnpicklingError):  # numba does not sync what it writes
        log.warning("the kernel cache is damaged; compiling afresh")
        cache = Path(os.environ.get("NUMBA_CACHE_DIR") or Path(ppgmon.__file__).parent)
        for path in list(cache.rglob("*.nb[ic]")):
            path.unlink(missing_ok=True)
        compile_kernels(settings)
