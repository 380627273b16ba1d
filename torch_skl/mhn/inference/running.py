"""Steps chains side by side. Each has its own random numbers, so threads change no result."""

import threading
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from torch_skl.mhn.solvers.threads import in_parallel

Chain = TypeVar("Chain")


def generators(seed: int, n: int) -> list[np.random.Generator]:
    return [np.random.default_rng(each) for each in np.random.SeedSequence(seed).spawn(n)]


def advance(chains: Sequence[Chain], step: Callable[[Chain], object], steps: int, bar: Any) -> None:
    """Step each chain so many times. After an error or Ctrl-C, all stop within a step."""
    stopped, lock = threading.Event(), threading.Lock()

    def run(chain: Chain) -> None:
        try:
            for _ in range(steps):
                if stopped.is_set():
                    return
                step(chain)
                with lock:
                    bar.update()
        except BaseException:
            stopped.set()
            raise

    try:
        in_parallel(run, chains)
    finally:
        stopped.set()
