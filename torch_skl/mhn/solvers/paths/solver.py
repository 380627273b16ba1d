"""q_θ by importance sampling over the orders in which a genotype's events may have occurred."""

import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from torch_skl.mhn.checks import whole_number
from torch_skl.mhn.solvers.base import AccuracyWarning, Report, Solver
from torch_skl.mhn.solvers.paths.rounds import Round, Tally, draw_rounds
from torch_skl.mhn.solvers.paths.weights import Rates

# Past this standard error a few paths carry all the weight, and the true error may be far larger.
_POOR_ERROR = 0.2
# So it may if the effective sample size is both small and a small share of the paths.
_POOR_SIZE = 256
_POOR_SHARE = 1 / 32
# The backward pass draws the same paths again if they have more steps than this.
_KEPT_STEPS = 2**25


@dataclass(frozen=True, kw_only=True)
class PathReport(Report):
    """The accuracy of the least accurate state, and the work done for all of them."""

    #: The largest standard error of log q.
    standard_error: float
    #: The smallest effective sample size.
    effective_sample_size: float
    #: How many paths were drawn in all.
    paths: int
    #: How many estimates are too poor to trust.
    n_poor: int

    def __str__(self) -> str:
        return (
            f"{self.paths:,} paths; standard error of log q at most {self.standard_error:.2g}, "
            f"effective sample size at least {self.effective_sample_size:,.0f}"
        )


class PathSolver(Solver):
    """Estimates q_θ and its gradient by sampling orders of each genotype's events.

    A genotype with k of d events costs about paths · k · (k + d) operations, so k may be in the
    hundreds. Estimates are positive and never underflow in `log_prob`. Equal calls give equal
    results. After a call, `standard_errors` holds the standard error of log q at each state, and an
    `AccuracyWarning` is raised if any estimate rests on too few paths.

    Args:
        paths: the orders drawn for each genotype, in pairs. Errors shrink as 1 / √paths.
        max_paths: a genotype gets more paths, up to this many, until its effective sample size
            reaches half of ``paths``. Default: 16 · paths.
        seed: seeds a generator of the solver's own.
    """

    name = "path"
    #: These describe the latest call.
    report: PathReport
    standard_errors: Tensor

    def __init__(self, paths: int = 512, *, max_paths: int | None = None, seed: int = 0) -> None:
        self.paths = whole_number("paths", paths, least=4)
        limit = 16 * self.paths if max_paths is None else max_paths
        self.max_paths = whole_number("max_paths", limit, least=self.paths)
        self.seed = whole_number("seed", seed)
        self.standard_errors = torch.zeros(0, dtype=torch.float64)

    def __repr__(self) -> str:
        return f"PathSolver(paths={self.paths}, max_paths={self.max_paths}, seed={self.seed})"

    def log_prob(self, theta: Tensor, states: Tensor) -> Tensor:
        rates = Rates(theta.detach(), states)
        draw = partial(draw_rounds, paths=self.paths, max_paths=self.max_paths, seed=self.seed)
        states, tally = states.clone(), Tally(states)
        kept: list[Round] = []
        room = _KEPT_STEPS if theta.requires_grad and torch.is_grad_enabled() else 0
        for drawn in draw(rates, states, tally):
            room -= drawn.orders.numel()
            if room >= 0:
                kept.append(drawn._replace(orders=drawn.orders.int()))
            else:
                kept.clear()

        def rounds() -> Iterable[Round]:
            return kept if room >= 0 else draw(rates, states, Tally(states))

        log_q = tally.log_sums - tally.counts.log()
        rounding = torch.finfo(rates.dtype).eps * (1 + states.sum(1) + log_q.abs())
        self._report(tally, rounding)
        return _WithGradient.apply(theta, log_q, tally.log_sums, rates, rounds)

    def coarse(self, seed: int) -> "PathSolver":
        """Return a solver for one step of a fit: 1/32 of the paths, at least 16, drawn anew."""
        paths = max(self.paths // 32, min(self.paths, 16))
        max_paths = paths * self.max_paths // self.paths
        return PathSolver(paths, max_paths=max_paths, seed=hash((self.seed, seed)))

    def costs(self, states: Tensor) -> Tensor:
        """Estimate the nanoseconds of value and gradient for each state."""
        lengths = states.sum(1).double()
        return self.paths * (1 + lengths) * (200 + 10 * lengths + states.shape[1])

    def _report(self, tally: Tally, rounding: Tensor) -> None:
        errors = self.standard_errors = tally.standard_errors().hypot(rounding)
        sizes = tally.effective_sizes()
        uneven = sizes < (_POOR_SHARE * tally.counts).clamp(max=_POOR_SIZE)
        report = self.report = PathReport(
            standard_error=max(errors.tolist(), default=0.0),
            effective_sample_size=min(sizes.tolist(), default=float(self.paths)),
            paths=int(tally.counts.sum()),
            n_poor=int((uneven | (errors > _POOR_ERROR)).sum()),
        )
        if report.n_poor:
            warnings.warn(
                f"{report.n_poor:,} of {len(errors):,} sampled probabilities are poor: they rest "
                "on a few paths, and may be too low by more than their standard errors (up to "
                f"{report.standard_error:.2g} in log q); raise paths (--paths) above {self.paths}",
                AccuracyWarning,
                stacklevel=3,
            )


class _WithGradient(torch.autograd.Function):
    """Gives log q the weighted mean of its paths' gradients. The sampler itself is not taped."""

    @staticmethod
    def forward(
        ctx: Any,
        theta: Tensor,
        log_q: Tensor,
        log_sums: Tensor,
        rates: Rates,
        rounds: Callable[[], Iterable[Round]],
    ) -> Tensor:
        ctx.log_sums, ctx.rates, ctx.rounds = log_sums, rates, rounds
        return log_q.clone()

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, None, None, None, None]:
        total = grad.new_zeros(ctx.rates.d, ctx.rates.d)
        for rows, orders, log_weights in ctx.rounds():
            weights = grad[rows, None] * (log_weights - ctx.log_sums[rows, None]).exp()
            ctx.rates.add_gradient(total, orders.long(), weights)
        return total.T, None, None, None, None
