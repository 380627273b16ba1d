"""q_θ by importance sampling over the orders in which a genotype's events may have occurred."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from torch_skl.mhn.solvers.base import AccuracyWarning, Report, Solver
from torch_skl.mhn.solvers.paths_proposal import draw_orders
from torch_skl.mhn.solvers.paths_weights import Rates

# Below this effective sample size, neither an estimate nor its standard error can be trusted.
_POOR_SAMPLE_SIZE = 10
_BATCH = 2**18


@dataclass(frozen=True, kw_only=True)
class PathReport(Report):
    """The accuracy of the least accurate state, and the work done for all of them."""

    standard_error: float  #: of log q, the largest
    effective_sample_size: float  #: the smallest
    paths: int  #: drawn in all
    n_poor: int  #: states whose estimate cannot be trusted

    def __str__(self) -> str:
        return (
            f"{self.paths:,} paths; standard error of log q at most {self.standard_error:.2g}, "
            f"effective sample size at least {self.effective_sample_size:.0f}"
        )


class PathSolver(Solver):
    """Estimates q(x) by sampling orders of x's events, however many there are."""

    name = "path"

    def __init__(self, paths: int = 256, *, max_paths: int | None = None, seed: int = 0) -> None:
        self.paths = paths
        self.max_paths = 16 * paths if max_paths is None else max_paths
        self.seed = seed
        self.standard_errors: Tensor | None = None

    def __repr__(self) -> str:
        return f"PathSolver(paths={self.paths}, seed={self.seed})"

    def log_prob(self, theta: Tensor, states: Tensor) -> Tensor:
        generator = torch.Generator(theta.device).manual_seed(self.seed)
        rates = Rates(theta.detach(), states)
        log_q, sizes = theta.new_zeros(2, len(states))
        kept = []
        for rows, events in _batches(states, self.paths):
            orders, log_weights = draw_orders(rates, events, self.paths, generator)
            log_q[rows] = log_weights.logsumexp(1) - math.log(self.paths)
            shares = log_weights.softmax(1)
            sizes[rows] = 1 / shares.square().sum(1)
            kept.append((rows, orders, shares))
        self.standard_errors = (1 / sizes - 1 / self.paths).clamp(min=0).sqrt()
        n_poor = int((sizes < min(_POOR_SAMPLE_SIZE, self.paths / 2)).sum())
        self.report = PathReport(
            standard_error=max(self.standard_errors.tolist(), default=0.0),
            effective_sample_size=min(sizes.tolist(), default=float(self.paths)),
            paths=self.paths * len(states),
            n_poor=n_poor,
        )
        if n_poor:
            warnings.warn("some estimates are poor; raise paths", AccuracyWarning, stacklevel=2)
        return _WithGradient.apply(theta, log_q, rates, kept)


class _WithGradient(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, theta: Tensor, log_q: Tensor, rates: Rates, kept: Any) -> Tensor:
        ctx.rates, ctx.kept = rates, kept
        return log_q.clone()

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, None, None, None]:
        total = grad.new_zeros(ctx.rates.d, ctx.rates.d)
        for rows, orders, shares in ctx.kept:
            total += ctx.rates.gradient(orders.flatten(0, 1), (grad[rows, None] * shares).flatten())
        return total, None, None, None


def _batches(states: Tensor, paths: int) -> Iterator[tuple[Tensor, Tensor]]:
    lengths, rows = states.sum(1).sort(descending=True, stable=True)
    start = 0
    while start < len(rows):
        width = max(1, int(lengths[start]))
        batch = rows[start : start + max(1, _BATCH // (paths * width))]
        absent, events = (~states[batch]).sort(dim=1, stable=True)
        yield batch, events[:, :width].masked_fill(absent[:, :width], states.shape[1])
        start += len(batch)
