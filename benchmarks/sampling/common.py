"""What the sampler's benchmarks share."""

import torch
from torch import Tensor

from torch_skl.mhn import Cohort
from torch_skl.mhn.solvers.base import Solver

#: Comparisons with exact values leave out tumours with more events.
MOST_EXACT_EVENTS = 22


def solve(solver: Solver, theta: Tensor, cohort: Cohort) -> tuple[Tensor, Tensor]:
    """Return log q at the cohort's genotypes, and the gradient of the mean log-likelihood."""
    theta = theta.clone().requires_grad_()
    log_q = solver.log_prob(theta, cohort.states.bool())
    return log_q.detach(), torch.autograd.grad(cohort.weights @ log_q, theta)[0]


def relative_error(estimate: Tensor, truth: Tensor) -> float:
    return float((estimate - truth).norm() / truth.norm())
