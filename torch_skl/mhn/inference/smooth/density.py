"""The posterior's density over the parameters that are free, as one vector."""

import copy
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torch_skl.mhn.inference.draws import Floats
from torch_skl.mhn.inference.problem import Problem
from torch_skl.mhn.inference.smooth.orders import OrderLikelihood
from torch_skl.mhn.parameters import pull_back
from torch_skl.mhn.solvers.exact import ExactSolver
from torch_skl.mhn.training.likelihood import Likelihood
from torch_skl.mhn.training.penalties import make_penalty
from torch_skl.mhn.training.shrinkage import Shrinkage


class Density:
    """exp(−n × the objective of `fit`), with the same priors on β and on constant events."""

    def __init__(
        self, problem: Problem, penalty: str | Callable[[Tensor], Tensor], lam: float
    ) -> None:
        self.problem = problem
        self._layout = Likelihood(problem.tumours, ExactSolver())
        self._free = np.concatenate([problem.free, np.ones(problem.beta.T.shape, bool)])
        self.start = np.concatenate([problem.theta, problem.beta.T])[self._free]
        theta = torch.from_numpy(problem.theta)
        nothing_held = torch.full(self._free.shape, math.nan, dtype=torch.float64, device="cpu")
        self._prior = Shrinkage(make_penalty(penalty, lam, theta), self._layout, nothing_held)

        self._likelihood: Any = problem.exact
        self.is_exact = problem.exact is not None
        steps = problem.counts @ (problem.present.sum(1) + problem.unknown.sum(1) / 4 + 1)
        by_orders = float(steps * (30 + problem.n_events)) + 30 * self._free.size
        #: An estimate, from the cohort alone, of a gradient's time.
        self.seconds = 3e-4 + 1e-9 * (problem.exact.cost if problem.exact else by_orders)

    def for_chain(self, random: np.random.Generator) -> "Density":
        own = copy.copy(self)
        own._likelihood = self._likelihood or OrderLikelihood(self.problem, random)
        return own

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        """Return the log density and its gradient, or −∞ and NaNs where rates overflow."""
        parameters, n = self._unpack(point), self.problem.n_tumours
        try:
            value, by_theta, by_offsets = self._likelihood(*self._classical(parameters))
        except ValueError:
            return -math.inf, np.full_like(point, math.nan)
        by_beta = by_offsets.T @ self.problem.design
        gradient = pull_back(np.empty_like(parameters), by_theta, by_beta)
        as_tensor = torch.from_numpy(parameters)
        gradient -= n * self._prior.slope(as_tensor).numpy()
        if self._prior.l1 is not None:
            gradient -= n * self._prior.l1.numpy() * np.sign(parameters)
        return value - n * self._prior.smoothed(as_tensor), gradient[self._free]

    def move_orders(self, point: Floats) -> None:
        self._likelihood.move(*self._classical(self._unpack(point)))

    def scales(self) -> Floats:
        """Guess each parameter's standard deviation, given the others."""
        typical, n = torch.from_numpy(np.full(self._free.shape, 0.2)), self.problem.n_tumours
        curvature = self._layout.curvature(typical) + self._prior.curvature(typical)
        if self._prior.l1 is not None:
            curvature += n * self._prior.l1**2 / 2
        return (n * curvature).numpy()[self._free] ** -0.5

    def theta(self, point: Floats) -> Floats:
        theta, beta = self._layout.split(self._unpack(point))
        if beta is not None:
            np.fill_diagonal(theta, theta.diagonal() + self.problem.base_shift(beta))
        return theta

    def _unpack(self, point: Floats) -> Floats:
        parameters = np.zeros(self._free.shape)
        parameters[self._free] = point
        return parameters

    def _classical(self, parameters: Floats) -> tuple[Floats, Floats]:
        """Return the classical θ, and each group's offsets."""
        offsets = self.problem.design @ parameters[len(self.problem.theta) :]
        return self._layout.classical(parameters)[0], offsets
