"""Mini-batch steps for a noisy objective: sampled likelihoods, or batches of a large cohort.

One step of the fit is one pass over the cohort. The lowest of many noisy values is only the
luckiest, so no iterate is picked by its value. The step size is halved whenever progress stalls,
which averages the noise away, and the last iterate is returned.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torch_skl.mhn.training.first_order import Descent
from torch_skl.mhn.training.method import Method, Stop
from torch_skl.mhn.training.objective import Objective
from torch_skl.mhn.training.options import Options

#: How often the step size is halved before the next stall ends the fit.
HALVINGS = 4


class Stochastic(Method):
    """Halves the step size when ``patience`` passes have gained ``tol`` or less."""

    def __init__(self, objective: Objective, start: Tensor, options: Options) -> None:
        super().__init__(objective, start, options)
        self.descent = Descent(objective, start, options)
        #: The steps at which the step size was halved.
        self.halved: list[int] = []

    @staticmethod
    def defaults(options: Options) -> Options:
        if isinstance(options.optimizer, str):
            options = options.with_defaults(lr=0.5 if options.optimizer == "sgd" else 0.05)
        return options.with_defaults(clip=1.0, max_steps=200, patience=3, tol=1e-3, batch_size=512)

    def step(self) -> None:
        if self.latest is None:
            return self.record(self.objective(self.start), keep=True)
        self._slow_down_if_stalled()
        theta, objective, negatives = self.latest.theta, 0.0, 0
        for batch in self._batches():
            evaluation = self.objective(theta, batch)
            if not evaluation.finite:
                raise Stop("not_finite")
            objective += evaluation.objective * len(batch) / len(self.objective.states)
            negatives += evaluation.negatives
            theta = self.descent.step(theta, evaluation.gradient)
        # The values are those met on the way, so the loop scores the returned θ afresh.
        summary = replace(evaluation, theta=theta, objective=objective, negatives=negatives)
        return self.record(summary, keep=True)

    def state_dict(self) -> dict[str, Any]:
        own = {"descent": self.descent.state_dict(), "halved": list(self.halved)}
        return super().state_dict() | own

    def load_state_dict(self, state: dict[str, Any]) -> None:
        super().load_state_dict(state)
        self.descent.load_state_dict(state["descent"])
        self.halved = list(state["halved"])

    def _slow_down_if_stalled(self) -> None:
        # Step 0 is left out: it is the only value that is not met on the way.
        if not self.stalled(since=self.halved[-1] if self.halved else 1):
            return
        if len(self.halved) == HALVINGS:
            raise Stop("converged")
        self.halved.append(len(self.history))
        for group in self.descent.optimizer.param_groups:
            group["lr"] /= 2

    def _batches(self) -> tuple[Tensor, ...]:
        """Shuffle the genotypes, alike in every process and after a resume."""
        n = len(self.objective.states)
        order = np.random.default_rng([self.options.seed, len(self.history)]).permutation(n)
        count = math.ceil(n / (self.options.batch_size or n))
        return torch.as_tensor(order, device=self.start.device).tensor_split(count)
