"""Runs chains under the sparse prior, for as long as the cohort's size allows."""

from typing import Any

import numpy as np

from torch_skl.mhn.inference.draws import Draws, Floats, Ints
from torch_skl.mhn.inference.problem import Problem
from torch_skl.mhn.inference.running import advance, generators
from torch_skl.mhn.inference.sparse.chain import Chain

#: The first sweeps, which fit the base rates, ω and β before any effect may stand in for them.
_SETTLING = 8


class Recorder:
    """A chain with its draws."""

    def __init__(self, problem: Problem, random: np.random.Generator) -> None:
        self.chain = Chain(problem, random)
        self.draws: list[tuple[Ints, Floats]] = []

    def warm_up(self) -> None:
        self.chain.sweep(settling=self.chain.sweeps < _SETTLING)
        self.chain.moments[:] = 0

    def draw(self) -> None:
        self.chain.sweep()
        self.draws.append(self.chain.theta())


def sweep_seconds(problem: Problem) -> float:
    """Estimate a sweep's time from the cohort alone, so that all machines take the same number."""
    lengths = problem.present.sum(1) + 1.0
    return float(1e-3 + 1e-9 * (problem.counts @ (300 * lengths + 40 * lengths**2)))


def sample(
    problem: Problem, *, quick: bool, draws: int | None, chains: int | None, seed: int, bar: Any
) -> tuple[Draws, tuple[Floats, Floats]]:
    chains = chains or (2 if quick else 4)
    draws = draws or int(
        np.clip(
            (1 if quick else 20) / sweep_seconds(problem), *((60, 300) if quick else (500, 2000))
        )
    )
    warm_up = _SETTLING + max(draws // 4, 30)
    bar.reset(chains * (warm_up + draws))
    runs = [Recorder(problem, random) for random in generators(seed, chains)]
    advance(runs, Recorder.warm_up, warm_up, bar)
    advance(runs, Recorder.draw, draws, bar)
    d = problem.n_events
    kept = Draws.from_nonzero(
        [draw for run in runs for draw in run.draws], (chains, draws, d + 1, d)
    )
    weight, first, second = sum(run.chain.moments for run in runs).T
    with np.errstate(invalid="ignore"):
        mean = first / weight
        return kept, (mean, np.sqrt(np.maximum(second / weight - mean**2, 0)))
