"""Runs kernels on several threads, with results that do not depend on how many there are."""

import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from contextvars import copy_context
from functools import cache
from typing import Any, TypeVar

import torch

Item = TypeVar("Item")
Result = TypeVar("Result")


def in_parallel(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Return ``[function(item) for item in items]``, using up to torch's number of threads.

    Each thread, the caller's included, takes the next item when it is free. Calls may be nested,
    or come from several threads. After an error or Ctrl-C no further item is begun, and those
    under way are awaited.
    """
    waiting = list(enumerate(items))[::-1]
    if len(waiting) == 1:
        return [function(waiting[0][1])]
    results: list[Any] = [None] * len(waiting)

    def work() -> None:
        try:
            while True:
                try:
                    index, item = waiting.pop()
                except IndexError:
                    return
                results[index] = function(item)
        finally:
            waiting.clear()

    helpers = []
    try:
        with suppress(RuntimeError):  # No thread can start, as when the interpreter is exiting.
            for _ in range(min(torch.get_num_threads(), len(results)) - 1):
                helpers.append(_pool().submit(copy_context().run, work))
        work()
    finally:
        waiting.clear()
        errors = [helper.exception() for helper in helpers if not helper.cancel()]
    for error in filter(None, errors):
        raise error
    return results


@cache
def _pool() -> ThreadPoolExecutor:
    # Threads start only when they are needed.
    return ThreadPoolExecutor(max(os.cpu_count() or 1, 8), thread_name_prefix="torch_skl")


@cache
def _libraries() -> list[Any]:
    import scipy.linalg.cython_blas  # noqa: F401  (the BLAS that numba calls)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


class _OneBlasThread:
    """Keeps the kernels' matrix products on the thread that calls them.

    They are too small to gain from more, and OpenBLAS's idle threads spin against ours. Several
    threads may be in this context. The last to leave restores the limits.
    """

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        self._limits: list[tuple[Any, int]] = []

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                limits = ((library, library.num_threads) for library in _libraries())
                self._limits = [(library, limit) for library, limit in limits if limit != 1]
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

if hasattr(os, "register_at_fork"):  # A child has none of its parent's threads.
    os.register_at_fork(after_in_child=_pool.cache_clear)
    os.register_at_fork(after_in_child=one_blas_thread.reset)
