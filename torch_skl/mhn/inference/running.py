"""Steps chains side by side. Each has its own random numbers, so threads change no result."""

import threading
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from torch_skl.mhn.compiled.arrays import Floats
from torch_skl.mhn.compiled.threads import in_parallel
from torch_skl.mhn.inference.draws import Draws

Chain = TypeVar("Chain")


class Sample(NamedTuple):
    draws: Draws
    #: Under a prior with zeros: each effect's mean and standard deviation where it is not 0.
    if_present: tuple[Floats, Floats] | None = None
    #: ArviZ's ``sample_stats``, each (chains, draws).
    statistics: dict[str, Any] | None = None
    #: β in each draw, chain by chain: (chains × draws, d, c).
    betas: Floats | None = None


class Size(NamedTuple):
    """How long a run is."""

    chains: int
    draws: int
    warm_up: int
    #: One step's time, estimated from the cohort alone so that all machines take as many steps.
    seconds: float
    quick: bool

    @property
    def steps(self) -> int:
        return self.chains * (self.warm_up + self.draws)


class Sampler(Protocol):
    def size(self, *, quick: bool, chains: int | None, draws: int | None) -> Size:
        """Fill in what the user left open."""

    def run(self, generators: list[np.random.Generator], size: Size, bar: Any) -> Sample:
        """Run a chain for each generator."""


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
