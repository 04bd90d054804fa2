"""The one way kernels are compiled: cached on disk, and free of the GIL."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_F = TypeVar("_F", bound=Callable[..., Any])


def kernel(function: _F) -> _F:
    """Compile with strict floating point, so that results do not depend on chunking."""
    return cast(_F, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


def vector_kernel(function: _F) -> _F:
    """Compile with sums free to be reordered, which vector code needs. Inputs must be finite."""
    return cast(
        _F, numba.njit(cache=True, nogil=True, error_model="numpy", fastmath=True)(function)
    )
