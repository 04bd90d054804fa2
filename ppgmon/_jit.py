"""How kernels are compiled. Each is cached on disk."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

_F = TypeVar("_F", bound=Callable[..., Any])


def kernel(function: _F) -> _F:
    """Free of the GIL. Floating point is strict, so that results do not depend on chunking."""
    return cast(_F, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


def brief_kernel(function: _F) -> _F:
    """For a step of microseconds. It keeps the GIL, which can take milliseconds to get back."""
    return cast(_F, numba.njit(cache=True, error_model="numpy")(function))


def inner(function: _F) -> _F:
    """For what only kernels call. It needs no way in from Python, and so compiles sooner."""
    return cast(_F, register_jitable(error_model="numpy")(function))
