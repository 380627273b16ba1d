"""q_θ by importance sampling over the orders in which a genotype's events may have occurred."""

import math
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from torch_skl.mhn.solvers.base import AccuracyWarning, Report, Solver
from torch_skl.mhn.solvers.paths_proposal import Proposal
from torch_skl.mhn.solvers.paths_weights import Rates

# Past this standard error a few paths carry all the weight, and the true error may be far larger.
_POOR_ERROR = 0.2
# A round draws at most this many paths for one genotype, and about this many steps in all.
_ROUND_PATHS = 1024
_CPU_ROUND_STEPS = 2**16
_GPU_ROUND_STEPS = 2**22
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
    `AccuracyWarning` is raised if one is above 0.2.

    Args:
        paths: the orders drawn for each genotype. Errors shrink as 1 / √paths.
        max_paths: a genotype gets more paths, up to this many, until its effective sample size
            reaches half of ``paths``. Default: 16 · paths.
        seed: seeds a generator of the solver's own.
    """

    name = "path"
    #: These describe the latest call.
    report: PathReport
    standard_errors: Tensor

    def __init__(self, paths: int = 256, *, max_paths: int | None = None, seed: int = 0) -> None:
        self.paths = _integer("paths", paths, 2)
        self.max_paths = _integer(
            "max_paths", 16 * paths if max_paths is None else max_paths, paths
        )
        self.seed = _integer("seed", seed, -(2**63))
        self.standard_errors = torch.zeros(0, dtype=torch.float64)

    def __repr__(self) -> str:
        limit = "" if self.max_paths == 16 * self.paths else f", max_paths={self.max_paths}"
        return f"PathSolver(paths={self.paths}{limit}, seed={self.seed})"

    def log_prob(self, theta: Tensor, states: Tensor) -> Tensor:
        rates = Rates(theta.detach(), states)
        draw = partial(_draw, rates, states.clone(), self.paths, self.max_paths, self.seed)
        tally = _Tally(states)
        kept: list[_Round] = []
        room = _KEPT_STEPS if theta.requires_grad and torch.is_grad_enabled() else 0
        for drawn in draw(tally):
            room -= drawn.orders.numel()
            if room >= 0:
                kept.append(drawn._replace(orders=drawn.orders.int()))
        log_q = tally.log_sums - tally.counts.log()
        rounding = torch.finfo(rates.dtype).eps * (1 + states.sum(1) + log_q.abs())
        self._report(tally, rounding)
        rounds = partial(iter, kept) if room >= 0 else lambda: draw(_Tally(draw.args[1]))
        return _WithGradient.apply(theta, log_q, tally.log_sums, rates, rounds)

    def costs(self, states: Tensor) -> Tensor:
        """Estimate the nanoseconds of value and gradient for each state."""
        lengths = states.sum(1).double()
        return self.paths * (1 + lengths) * (200 + 10 * lengths + 1.0 * states.shape[1])

    def _report(self, tally: "_Tally", rounding: Tensor) -> None:
        sizes = tally.effective_sizes()
        variances = (tally.counts / sizes - 1).clamp(min=0) / (tally.counts - 1)
        errors = self.standard_errors = variances.sqrt().hypot(rounding)
        report = self.report = PathReport(
            standard_error=max(errors.tolist(), default=0.0),
            effective_sample_size=min(sizes.tolist(), default=float(self.paths)),
            paths=int(tally.counts.sum()),
            n_poor=int((errors > _POOR_ERROR).sum()),
        )
        if report.n_poor:
            warnings.warn(
                f"{report.n_poor:,} of {len(errors):,} sampled probabilities are poor, with a "
                f"standard error of log q up to {report.standard_error:.2g}, and are more likely "
                f"too low than too high; raise paths above {self.paths}",
                AccuracyWarning,
                stacklevel=3,
            )


class _Round(NamedTuple):
    rows: Tensor  # (G,): which states
    orders: Tensor  # (G, P, K)
    log_weights: Tensor  # (G, P)


class _Tally:
    """The count, sum and sum of squares of each state's importance weights."""

    def __init__(self, states: Tensor) -> None:
        self.counts = states.new_zeros(len(states), dtype=torch.float64)
        self.log_sums = torch.full_like(self.counts, -torch.inf)
        self.log_squares = self.log_sums.clone()

    def add(self, rows: Tensor, log_weights: Tensor) -> None:
        self.counts[rows] += log_weights.shape[1]
        self.log_sums[rows] = self.log_sums[rows].logaddexp(log_weights.logsumexp(1))
        self.log_squares[rows] = self.log_squares[rows].logaddexp((2 * log_weights).logsumexp(1))

    def effective_sizes(self, rows: Tensor | slice = slice(None)) -> Tensor:
        return (2 * self.log_sums[rows] - self.log_squares[rows]).exp()


def _draw(
    rates: Rates, states: Tensor, paths: int, max_paths: int, seed: int, tally: _Tally
) -> Iterator[_Round]:
    """Draw rounds of paths, and add them to the tally, until every state has enough."""
    generator = torch.Generator(states.device).manual_seed(seed % 2**64)
    size = math.ceil(paths / math.ceil(paths / _ROUND_PATHS))
    for rows, events in _batches(states, size):
        proposal = Proposal.of(rates, events)
        for count in range(0, max_paths, size):
            if count >= paths:
                short = tally.effective_sizes(rows) < paths / 2
                if not short.any():
                    break
                rows, proposal = rows[short], proposal.select(short)
            orders, log_weights = proposal.draw(min(size, max_paths - count), generator)
            tally.add(rows, log_weights)
            yield _Round(rows, orders, log_weights)


def _batches(states: Tensor, paths: int) -> Iterator[tuple[Tensor, Tensor]]:
    """Yield row numbers (G,) and their events (G, K), longest first and padded with d."""
    d = states.shape[1]
    steps = _CPU_ROUND_STEPS if states.is_cpu else _GPU_ROUND_STEPS
    lengths, rows = states.count_nonzero(1).sort(descending=True, stable=True)
    start = 0
    while start < len(rows):
        width = max(1, int(lengths[start]))
        stop = start + max(1, min(steps // (paths * width), 32 * steps // max(d, width**2)))
        real = torch.arange(width, device=states.device) < lengths[start:stop, None]
        events = rows.new_full(real.shape, d)
        events[real] = states[rows[start:stop]].nonzero()[:, 1]
        yield rows[start:stop], events
        start = stop


class _WithGradient(torch.autograd.Function):
    """Gives log q the weighted mean of its paths' gradients. The sampler itself is not taped."""

    @staticmethod
    def forward(
        ctx: Any,
        theta: Tensor,
        log_q: Tensor,
        log_sums: Tensor,
        rates: Rates,
        rounds: Callable[[], Iterable[_Round]],
    ) -> Tensor:
        ctx.log_sums, ctx.rates, ctx.rounds = log_sums, rates, rounds
        return log_q.clone()

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, None, None, None, None]:
        total = grad.new_zeros(ctx.rates.d, ctx.rates.d)
        for rows, orders, log_weights in ctx.rounds():
            weights = grad[rows, None] * (log_weights - ctx.log_sums[rows, None]).exp()
            ctx.rates.add_gradient(total, orders.flatten(0, 1).long(), weights.flatten())
        return total.T, None, None, None, None


def _integer(name: str, value: int, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or value < least:
        bound = f" of at least {least}" if least > 0 else ""
        raise ValueError(f"{name} must be an integer{bound}, got {value!r}")
    return int(value)
