"""What the speed benchmarks share: their cohorts and a training step."""

from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from benchmarks.cohorts import simulate
from torch_skl import shifted_kl_div
from torch_skl.mhn import MHN, Cohort, ExactSolver, fit

LAM = 1e-3


def load(data: Path, name: str) -> tuple[Tensor, np.ndarray]:
    """Return θ and the samples: a simulated cohort's truth, or a real one's exact fit."""
    if not name.startswith("luad"):
        return simulate(name)
    cohort = Cohort.read(data / f"{name}.csv")
    return exact_fit(cohort), cohort.states.repeat_interleave(cohort.counts, 0).numpy()


def exact_fit(cohort: Cohort, lam: float = LAM) -> Tensor:
    model = MHN.from_cohort(cohort, ExactSolver())
    fit(model, cohort, lam, progress=False)
    return model.theta.detach()


def value_and_gradient(model: MHN, cohort: Cohort, theta: Tensor) -> tuple[float, Tensor]:
    """Return the dynamic sKL at θ and its gradient, as a plain PyTorch loop computes them."""
    model.theta.data = theta
    loss = shifted_kl_div(model(cohort.states), cohort.weights)
    return loss.item(), torch.autograd.grad(loss, model.theta)[0]


def descend(theta: Tensor, gradient: Tensor) -> Tensor:
    """One clipped gradient step."""
    return theta - 0.5 * gradient * min(1.0, 0.3 / float(gradient.norm()))
