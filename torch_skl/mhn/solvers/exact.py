"""Exact probabilities by substitution on the subsets of the given genotypes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from torch_skl.mhn.solvers.base import Report, Solver, StatesCache
from torch_skl.mhn.solvers.lattice import substitution
from torch_skl.mhn.solvers.lattice.cover import SETUP_STATES, Batch, cover, whole_space
from torch_skl.mhn.solvers.lattice.substitution import Floats, Rates

# q and the adjoint, with room for the rate tables.
_BYTES_PER_STATE = 24
# Below this, q or its gradient may have lost digits to underflow.
_SMALLEST_Q = 1e-200
_OUT_OF_RANGE = (
    "theta gives rates outside the range of float64; keep every log rate within about ±700, "
    "for example with a penalty or a lower learning rate"
)


@dataclass(frozen=True, kw_only=True)
class ExactReport(Report):
    genotypes: int
    #: How many states were solved for.
    states: int

    def __str__(self) -> str:
        return f"exact: {self.genotypes:,} genotypes through {self.states:,} states"


class ExactSolver(Solver):
    """Computes q_θ and its gradient to rounding error, for any number of events.

    A genotype with k events takes 2^k states, and genotypes that overlap share them. The work runs
    on the CPU, and the result returns to θ's device.

    Args:
        memory_limit: the bytes that one genotype may take, at 24 for each state. A genotype that
            needs more raises a ValueError before any work. The default of 2 GiB allows 26 events.
    """

    name = "exact"

    def __init__(self, *, memory_limit: float = 2 * 2**30) -> None:
        if not 0 < memory_limit < 2**62:
            raise ValueError(f"memory_limit must be a positive number of bytes, got {memory_limit}")
        self.memory_limit = memory_limit
        self._plans: StatesCache[list[Batch]] = StatesCache()

    @classmethod
    def up_to(cls, max_events: int) -> "ExactSolver":
        """Make a solver whose memory limit allows just this many events."""
        return cls(memory_limit=_BYTES_PER_STATE * 2**max_events)

    def __repr__(self) -> str:
        return "ExactSolver()"

    @property
    def max_events(self) -> int:
        """The most events that one genotype may have."""
        return max(int(self.memory_limit // _BYTES_PER_STATE).bit_length() - 1, 0)

    def prob(self, theta: Tensor, states: Tensor) -> Tensor:
        batches = self._plans.get(states, self._plan)
        self.report = ExactReport(genotypes=len(states), states=_count_states(batches))
        return _Substitution.apply(theta, batches, None)

    def log_prob(self, theta: Tensor, states: Tensor) -> Tensor:
        q = self.prob(theta, states)
        underflown = q < _SMALLEST_Q
        if not underflown.any():
            return q.log()
        rescued = torch.cat([_log_of_tiny_q(theta, state) for state in states[underflown]])
        return q.masked_fill(underflown, 1).log().masked_scatter(underflown, rescued)

    def distribution(self, theta: Tensor) -> Tensor:
        """Return all of q_θ for a classical θ: (2,) * d, with one axis for each event."""
        d = len(theta)
        if d > self.max_events:
            raise ValueError(
                f"the full distribution of {d} events needs {_memory(d)}, over the limit of "
                f"{self.max_events} events; raise memory_limit, or evaluate chosen genotypes"
            )
        q = _Substitution.apply(theta.double(), [whole_space(d)], None)
        return q.reshape((2,) * d).permute(*reversed(range(d)))

    def is_exact(self, states: Tensor) -> bool:
        return True

    def costs(self, states: Tensor) -> Tensor:
        """Estimate the nanoseconds of value and gradient for each state on its own."""
        return (states.sum(1).double().exp2() + SETUP_STATES) * _state_cost(states)

    def total_cost(self, states: Tensor) -> float:
        """Estimate the nanoseconds for all states together; infinite past the memory limit."""
        if (states.sum(1) > self.max_events).any():
            return torch.inf
        batches = self._plans.get(states, self._plan)
        setup = SETUP_STATES * sum(len(batch.members) for batch in batches)
        return (_count_states(batches) + setup) * _state_cost(states)

    def _plan(self, states: Tensor) -> list[Batch]:
        present = states.cpu().contiguous().numpy()
        sizes = present.sum(1)
        if (sizes > self.max_events).any():
            row = sizes.argmax()
            raise ValueError(
                f"genotype {row} has {sizes[row]} events (columns "
                f"{', '.join(map(str, np.flatnonzero(present[row])))}) and needs "
                f"{_memory(sizes[row])} to solve exactly, but memory_limit allows "
                f"{self.max_events} events; use AutoSolver (--solver auto), which samples such "
                "genotypes, or raise memory_limit"
            )
        return cover(present, self.max_events)


def _count_states(batches: list[Batch]) -> int:
    return sum(int(batch.starts[-1]) for batch in batches)


def _state_cost(states: Tensor) -> float:
    return 15 + 0.25 * states.shape[1]


def _memory(n_events: int) -> str:
    if n_events > 60:
        return f"2^{n_events} states"
    return f"{_BYTES_PER_STATE * 2.0 ** (n_events - 30):,.3g} GiB"


def _log_of_tiny_q(theta: Tensor, state: Tensor) -> Tensor:
    """Return log q of one state as (1,), with gains that give one likely path a weight near 1."""
    values = theta.detach().cpu().numpy()
    log_rates = values.diagonal().copy()
    log_gains = np.zeros_like(log_rates)
    present = state.cpu().contiguous().numpy()
    left = present.copy()
    while left.any():
        event = np.where(left, log_rates, -np.inf).argmax()
        log_gains[event] = np.logaddexp.reduce(log_rates, initial=0) - log_rates[event]
        log_rates += values[:, event]
        log_rates[event], left[event] = -np.inf, False
    with np.errstate(over="ignore"):
        gains = np.exp(log_gains)
    scaled_q = _Substitution.apply(theta, cover(present[None], len(state)), gains)
    if not scaled_q > 0:
        raise ValueError(_OUT_OF_RANGE)
    return scaled_q.log() - log_gains.sum()


class _Substitution(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, theta: Tensor, batches: list[Batch], gains: Floats | None) -> Tensor:
        ctx.rates, ctx.batches = Rates.of(theta.detach().cpu().numpy(), gains), batches
        values = np.empty(sum(len(batch.rows) for batch in batches))
        for batch in batches:
            # Only the last batch's q is kept for the backward pass, which bounds the memory.
            ctx.last_q = None
            ctx.last_q = substitution.solve(ctx.rates, batch)
            values[batch.rows] = ctx.last_q[batch.positions]
        return _finite_tensor(values, theta.device)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, grad_q: Tensor) -> tuple[Tensor, None, None]:
        weights = grad_q.cpu().numpy()
        total = np.zeros_like(ctx.rates.factors)
        q, ctx.last_q = getattr(ctx, "last_q", None), None
        for batch in reversed(ctx.batches):
            if q is None:
                q = substitution.solve(ctx.rates, batch)
            total += substitution.gradient(ctx.rates, batch, q, weights[batch.rows])
            q = None
        return torch.from_numpy(total).to(grad_q.device), None, None


def _finite_tensor(values: Floats, device: torch.device) -> Tensor:
    if not np.isfinite(values).all():
        raise ValueError(_OUT_OF_RANGE)
    return torch.from_numpy(values).to(device)
