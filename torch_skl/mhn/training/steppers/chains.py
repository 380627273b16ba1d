"""Persistent chains: each tumour keeps one order of its events, which moves as θ does.

A sweep of the chains gives a noisy gradient, and no value. Three things take the noise out:

- Each effect has a position, of which it is the soft threshold. Noise moves the position about
  inside the threshold while the effect stays exactly 0, and the fixed point is the L1 minimum.
- The fit returns the threshold of a running mean of the positions, which favours later sweeps.
- The objective's change is the integral of the running mean of the gradients.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from torch_skl.mhn.solvers.chains import Chains
from torch_skl.mhn.solvers.compiling import kernel
from torch_skl.mhn.training import distributed
from torch_skl.mhn.training.likelihood import unless_overflowing
from torch_skl.mhn.training.objective import Evaluation, Objective
from torch_skl.mhn.training.options import Options
from torch_skl.mhn.training.shrinkage import soft_threshold
from torch_skl.mhn.training.steppers.base import Step, Stepper, Stop

SWEEPS_PER_STEP = 10
REFRESH = 1 / 16
NEWTON, RATE, MOMENTUM, RECENCY, WIDTH, DECAY = 1.0, 0.1, 0.8, 3, 1.0, 1e9
_POSITION, _MOMENTUM, _SQUARE, _MEAN_POSITION, _MEAN_GRADIENT = range(5)


class PersistentChains(Stepper):
    """Sweeps until ``patience`` steps together lower the objective by ``tol`` or less."""

    def __init__(self, objective: Objective, start: Tensor, options: Options) -> None:
        super().__init__(objective, start, options)
        likelihood, shrinkage = objective.likelihood, objective.shrinkage
        counts = likelihood.counts
        copies = counts.where(likelihood.states.sum(1) > 2, 1) if likelihood.unknown is None else counts
        rows = torch.repeat_interleave(copies)
        own = distributed.own_shard(1.0 + likelihood.states.sum(1)[rows])
        self.tumours = likelihood.part(rows[own])
        self.weights = -self.tumours.weights / copies[rows[own]]
        self.chains = Chains(self.tumours.states, self.tumours.unknown, seed=options.seed, streams=own)

        self.curvature = likelihood.curvature(start).float()
        l1 = torch.zeros_like(start) if shrinkage.l1 is None else shrinkage.l1
        self.thresholds = WIDTH * l1.float() / self.curvature
        self.state = start.new_zeros(5, *start.shape, dtype=torch.float32)
        self.state[_POSITION] = start + self.thresholds * start.sign()

    @staticmethod
    def defaults(options: Options) -> Options:
        return options.with_defaults(max_steps=500, patience=5, tol=1e-3)

    def step(self) -> None:
        shrinkage, before = self.objective.shrinkage, self.latest
        if before is None:
            return self._record(self.start, self._gradient(self.start), 0.0)
        parameters = self._thresholded(_POSITION)
        first = (len(self.history) - 1) * SWEEPS_PER_STEP + 1
        for sweep in range(first, first + SWEEPS_PER_STEP):
            gradient = self._gradient(parameters)
            slope, bend = shrinkage.smoothed(parameters)[1], shrinkage.curvature(parameters)
            slow = 1 / math.sqrt(1 + sweep / DECAY)
            flat = (parameters, gradient, slope, bend, self.curvature, self.thresholds)
            _move(*(part.numpy().ravel() for part in flat), self.state.numpy().reshape(5, -1), sweep,
                  NEWTON * slow, RATE * slow * min(1, sweep / 5), MOMENTUM, float(RECENCY), WIDTH)
            parameters = shrinkage.pinned(parameters)
        parameters, gradient = self._thresholded(_MEAN_POSITION), self.state[_MEAN_GRADIENT].double()
        change = float(((gradient + before.gradient) * (parameters - before.parameters)).sum()) / 2
        self._record(parameters, gradient, before.nll + change)

    def _thresholded(self, which: int) -> Tensor:
        values = soft_threshold(self.state[which], self.thresholds).double()
        return self.objective.shrinkage.pinned(values)

    def _gradient(self, parameters: Tensor) -> Tensor:
        tumours = self.tumours
        theta, beta = tumours.classical(parameters)
        g = self.chains.sweep(theta, self.weights, covariates=tumours.design, beta=beta, refresh=REFRESH)
        return distributed.total(tumours.pull_back(torch.empty_like(parameters), g.theta, g.beta))

    def _record(self, parameters: Tensor, gradient: Tensor, nll: float) -> None:
        value = nll + self.objective.shrinkage.value(parameters)
        self.record(Evaluation(parameters=parameters, objective=value, smoothed=value, gradient=gradient, nll=nll), keep=True)


@kernel
def _move(parameters, gradient, slope, bend, curvature, thresholds, state, sweep, newton, rate, momentum, recency, width):
    share = (recency + 1) / (sweep + recency)
    forget = max(1 / sweep, 0.02)
    for i in range(len(parameters)):
        position, edge = state[0, i], thresholds[i]
        force = gradient[i] + slope[i] + min(max(position, -edge), edge) * curvature[i] / width
        state[1, i] += (1 - momentum) * (force - state[1, i])
        state[2, i] += forget * (force * force - state[2, i])
        position -= state[1, i] / (curvature[i] / newton + bend[i] + math.sqrt(state[2, i]) / rate)
        state[0, i] = position
        state[3, i] += share * (position - state[3, i])
        state[4, i] += share * (gradient[i] - state[4, i])
        parameters[i] = position - min(max(position, -edge), edge)
