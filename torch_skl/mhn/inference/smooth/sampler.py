"""Runs Hamiltonian chains, which learn one metric together while they warm up."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from torch import Tensor

from torch_skl.mhn.compiled.arrays import Floats
from torch_skl.mhn.inference.draws import Draws, dtype_for
from torch_skl.mhn.inference.hamiltonian import Metric, State, StepSize, Transition, step
from torch_skl.mhn.inference.problem import Problem
from torch_skl.mhn.inference.running import Sample, Size, advance
from torch_skl.mhn.inference.smooth.density import Density

#: Past this, paths need so many steps that no chain mixes.
MOST_EVENTS = 300
#: More parameters get a diagonal metric.
_MOST_DENSE = 1000
#: A path lasts for a random time in this range, where a normal posterior's period is 2π.
_DURATION = (1.0, 3.0)
_MOST_STEPS, _TYPICAL_STEPS = 48, 16
#: The shares of the warm-up. The metric is refined after each but the first and the last.
_WINDOWS = (0.1, 0.1, 0.15, 0.2, 0.3, 0.15)


class Chain:
    def __init__(self, density: Density, metric: Metric, random: np.random.Generator) -> None:
        self.density, self.metric, self.random = density.for_chain(random), metric, random
        point = density.start + metric.velocity(random.standard_normal(len(density.start))) / 2
        with np.errstate(all="ignore"):
            self.state = State(point, *self.density(point))
        if not np.isfinite(self.state.log_density + self.state.gradient.sum()):
            raise ValueError(
                "the posterior's density is not finite at the model's θ; start from a fitted "
                "model, with a prior that is finite everywhere"
            )
        self.size = StepSize(0.1)
        self.visited: list[State] = []
        self.draws: list[Floats] = []
        self.betas: list[Floats] = []
        self.statistics: list[tuple[float, bool, float]] = []

    def warm_up(self) -> None:
        transition = self._move(self.size.trial)
        self.size.update(transition.acceptance_rate)
        self.visited += transition.path[::-3]

    def draw(self, dtype: Any) -> None:
        _, acceptance_rate, diverging = self._move(self.size.settled)
        theta, beta = self.density.theta_and_beta(self.state.point)
        self.draws.append(theta.astype(dtype))
        self.betas.append(beta.copy())
        self.statistics.append((acceptance_rate, diverging, self.size.settled))

    def _move(self, size: float) -> Transition:
        size *= self.random.uniform(0.8, 1.2)
        n_steps = min(math.ceil(self.random.uniform(*_DURATION) / size), _MOST_STEPS)
        with np.errstate(all="ignore"):  # A path on which rates overflow is rejected.
            if not self.density.is_exact:
                self.density.move_orders(self.state.point)
                self.state = State(self.state.point, *self.density(self.state.point))
            transition = step(self.density, self.state, self.metric, size, n_steps, self.random)
        self.state = transition.path[-1]
        return transition


class SmoothSampler:
    def __init__(
        self, problem: Problem, penalty: str | Callable[[Tensor], Tensor], lam: float
    ) -> None:
        if problem.n_events > MOST_EVENTS:
            raise ValueError(
                f"this prior leaves all effects of {problem.n_events:,} events to be drawn, and "
                f'works for up to {MOST_EVENTS}; use prior="sparse", or fewer events'
            )
        self.density = Density(problem, penalty, lam)

    def size(self, *, quick: bool, chains: int | None, draws: int | None) -> Size:
        seconds = _TYPICAL_STEPS * self.density.seconds
        draws = draws or (int(np.clip(1 / seconds, 60, 150)) if quick else 700)
        warm_up = int(np.clip(draws // 2, 60 if seconds > 0.02 else 120, 300))
        return Size(chains or (2 if quick else 4), draws, warm_up, seconds, quick)

    def run(self, generators: list[np.random.Generator], size: Size, bar: Any) -> Sample:
        scales = self.density.scales()
        dense = self.density.is_exact and len(scales) <= _MOST_DENSE
        metric = Metric(np.diag(scales) if dense else scales)
        chains = [Chain(self.density, metric, random) for random in generators]
        ends = np.round(np.cumsum(_WINDOWS) * size.warm_up).astype(int)
        for window, steps in enumerate(np.diff(ends, prepend=0)):
            advance(chains, Chain.warm_up, steps, bar)
            if refine := 0 < window < len(_WINDOWS) - 1:
                metric = metric.refined([state for chain in chains for state in chain.visited])
            for chain in chains:
                chain.metric, chain.visited = metric, []
                if refine:
                    chain.size = StepSize(chain.size.settled)
        dtype = dtype_for((size.chains, size.draws, *self.density.problem.theta.shape))
        advance(chains, lambda chain: chain.draw(dtype), size.draws, bar)
        rates, diverging, sizes = np.moveaxis(
            np.array([chain.statistics for chain in chains]), 2, 0
        )
        return Sample(
            Draws.from_dense(np.array([chain.draws for chain in chains])),
            statistics={"acceptance_rate": rates, "diverging": diverging > 0, "step_size": sizes},
            betas=np.array([beta for chain in chains for beta in chain.betas]),
        )
