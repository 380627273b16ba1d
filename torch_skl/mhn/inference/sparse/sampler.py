"""Runs chains under the sparse prior.

The posterior can have distant modes, such as "A promotes B" and "B promotes A", each with its own
effects on third events. So there are as many chains as time allows, and each tries other directions
while it warms up. Where chains end in different modes, their pooled draws leave the direction open.
"""

from typing import Any

import numpy as np

from torch_skl.mhn.compiled.arrays import Floats, Ints
from torch_skl.mhn.inference.draws import Draws
from torch_skl.mhn.inference.problem import Problem
from torch_skl.mhn.inference.running import Sample, Size, advance
from torch_skl.mhn.inference.sparse.chain import Chain
from torch_skl.mhn.inference.sparse.marginal import PATH_STEPS, Marginal

#: The first sweeps, which fit the base rates, ω and β before any effect may stand in for them.
_SETTLING = 6
#: How much worse, in log density, a direction may be and still be tried early in the warm-up.
_SLACK = 5.0


class Recorder:
    """A chain with its schedule and its draws. Every ``glides``-th sweep also glides, if any."""

    def __init__(
        self, problem: Problem, random: np.random.Generator, warm_up: int, glides: int
    ) -> None:
        self.chain, self.warm_up, self.glides = Chain(problem, random), warm_up, glides
        self.marginal: Marginal | None = None
        self.draws: list[tuple[Ints, Floats]] = []
        self.betas: list[Floats] = []

    def step(self) -> None:
        chain, done = self.chain, self.chain.sweeps
        warming = done < self.warm_up
        if self.glides and done in (self.warm_up // 3, 2 * self.warm_up // 3):
            self.marginal = Marginal(chain.problem, chain.rates, chain.free[:, -1])
        if self.marginal is not None and done % self.glides == 0:
            chain.glide(self.marginal, tuning=warming)
        chain.sweep(settling=done < _SETTLING, slack=_SLACK * (done < self.warm_up / 2))
        if not warming:
            self.draws.append(chain.theta())
            self.betas.append(chain.beta())
        elif done >= _SETTLING:
            chain.focus(done + 1 - _SETTLING)
        if done + 1 == self.warm_up:
            chain.moments[:] = 0


class SparseSampler:
    def __init__(self, problem: Problem) -> None:
        self.problem, d = problem, problem.n_events
        tumours = problem.tumours
        lengths = tumours.present.sum(1).numpy() + 1.0
        n_unknown = tumours.possible.sum(1).numpy() + 1 - lengths
        per_tumour = (200 + 40 * lengths) * lengths + (30 + 3 * lengths) * n_unknown
        nanoseconds = tumours.counts.numpy() @ per_tumour
        nanoseconds += 100 * d * d + 30 * len(problem.design) * d
        self._sweep_seconds = 1e-3 + 1e-9 * float(nanoseconds)

    def size(self, *, quick: bool, chains: int | None, draws: int | None) -> Size:
        seconds = self._sweep_seconds
        if quick:
            sweeps = int(min(160 + 1.3 / seconds, 720))
            usual = 2 * min(sweeps // 140, 3)
            draws = draws or sweeps // usual - 30
        else:
            usual, draws = 8 if seconds < 0.02 else 4, draws or 500
            seconds *= 2 if self._glides() else 1
        return Size(chains or usual, draws, max(draws // 3, 30), seconds, quick)

    def run(self, generators: list[np.random.Generator], size: Size, bar: Any) -> Sample:
        glides, d = 0 if size.quick else self._glides(), self.problem.n_events
        runs = [Recorder(self.problem, random, size.warm_up, glides) for random in generators]
        advance(runs, Recorder.step, size.warm_up + size.draws, bar)
        nonzero = [draw for run in runs for draw in run.draws]
        weight, first, second = sum((run.chain.moments for run in runs), np.zeros(())).T
        with np.errstate(invalid="ignore"):
            mean = first / weight
            spread = np.sqrt(np.maximum(second / weight - mean**2, 0))
        draws = Draws.from_nonzero(nonzero, (size.chains, size.draws, d + 1, d))
        betas = np.array([beta for run in runs for beta in run.betas])
        return Sample(draws, (mean, spread), betas=betas)

    def _glides(self) -> int:
        """Return the sweeps that take as long as a glide, or 0 if gliding would not pay."""
        if self.problem.n_events > 32 or self.problem.exact is None:
            return 0
        sweeps = round(PATH_STEPS * (3e-4 + 1e-9 * self.problem.exact.cost) / self._sweep_seconds)
        return max(sweeps, 1) if sweeps <= 8 else 0
