"""Keeps the kernels' matrix products on one thread.

They are too small to gain from more, and OpenBLAS's idle threads spin against torch's, which made a
training step twice as slow.
"""

import threading
from functools import cache
from typing import Any


@cache
def _libraries() -> list[Any]:
    import scipy.linalg.cython_blas  # noqa: F401  (the BLAS that numba calls)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


class _OneBlasThread:
    """A context that several threads may be in. The last to leave restores the limits."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        self._limits: list[tuple[Any, int]] = []

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limits = [(library, library.num_threads) for library in _libraries()]
                for library, _ in self._limits:
                    library.set_num_threads(1)
            self._users += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                for library, limit in self._limits:
                    library.set_num_threads(limit)


one_blas_thread = _OneBlasThread()
