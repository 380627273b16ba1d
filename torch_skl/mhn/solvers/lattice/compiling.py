"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first use, and cache the result beside the source or in the user's cache."""
    # Reassociation lets sums vectorise. Full fastmath would also assume away inf and NaN.
    options: dict[str, Any] = {
        "fastmath": {"reassoc", "contract"},
        "error_model": "numpy",
        "nogil": True,
    }
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # No cache folder is writable.
        return numba.njit(**options)(function)
