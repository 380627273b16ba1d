"""The probability of an order of events, and its gradient.

A tumour that gains the events of x in the order σ passes through ∅ = y_0, ..., y_k = x and is then
observed. That has probability Π_t r_σt(y_t) / Π_t D(y_t), where D(y) = 1 + Σ_{i∉y} r_i(y).

Orders are the rows of an (N, K) tensor, longest first, padded with the event number d.
"""

from collections.abc import Iterator

import torch
from torch import Tensor
from torch.nn.functional import pad

# A block of paths keeps about this many rates, so that they stay in the CPU's cache.
_CPU_BLOCK = 2**17
_GPU_BLOCK = 2**24
# How far, in logs, the effects may lift a rate before it overflows, or before a rate that
# underflowed earlier on the path matters again.
_LOG_RANGE = {torch.float32: 60, torch.float64: 650}


class Rates:
    """θ as tables with one row for each event that may occur, and one for the padding.

    The tables are float32 where that is safe, since its rounding is far below the sampling error.
    """

    def __init__(self, theta: Tensor, states: Tensor) -> None:
        self.d = len(theta)
        self.block_size = max(1, (_CPU_BLOCK if theta.is_cpu else _GPU_BLOCK) // self.d)
        self.dtype = _narrowest_dtype(theta, states)
        self.log_range = _LOG_RANGE[self.dtype]
        theta = theta.to(self.dtype)
        self.log_base = pad(theta.diagonal(), (0, 1))  # (d + 1,)
        self.base = theta.diagonal().exp()  # (d,)
        # effects[j, i] = θ_ij
        self.effects = pad(theta.T, (0, 1, 0, 1)).contiguous().fill_diagonal_(0)  # (d + 1, d + 1)
        # An event sets its own rate to 0.
        self.factors = self.effects[:, :-1].exp().fill_diagonal_(0)  # (d + 1, d)
        # For an event that is present half of the time: the log of its mean factor, and the
        # change that its presence makes, relative to that mean.
        means = (1 + self.factors) / 2
        self.log_means = means.log().fill_diagonal_(-torch.inf)  # (d + 1, d)
        self.contrasts = (self.factors - 1) / means  # (d + 1, d)

    def log_exit_rates(self, orders: Tensor) -> Tensor:
        """Return Σ_t log D(y_t) of each order: (N, K) -> (N,) float64."""
        sums = self.base.new_zeros(orders.shape[1] + 1, len(orders))  # (K + 1, N)
        sums[0] = self.base.sum()
        for block in self._blocks(len(orders)):
            for step, (_, rates) in enumerate(self._walk(orders[block]), 1):
                torch.sum(rates, 1, out=sums[step, block.start : block.start + len(rates)])
        return sums.log1p_().sum(0, dtype=torch.float64)

    def add_gradient(self, total: Tensor, orders: Tensor, weights: Tensor) -> None:
        """Add ∂/∂θ_ij of Σ weights · log P(order) to total[j, i].

        The orders (G, P, K) and weights (G, P) are P for each of G genotypes.
        Let M_i(t) count event i (0 or 1) less its expected count Σ r_i / D over the first t jumps.
        Then ∂/∂θ_ii is M_i at the end, and ∂/∂θ_ij is what M_i gains after event j.
        """
        # The weights may be outside float32's range, as q itself often is.
        scale = float(weights.abs().max())
        if not scale:
            return
        n, paths = weights.shape
        flat, weights = orders.flatten(0, 1), (weights / scale).to(self.dtype).view(-1, 1)
        genotypes = torch.arange(n, device=orders.device).repeat_interleave(paths)
        by_cause = self.base.new_zeros(self.d + 1, self.d)  # [j, i]
        ends = self.base.new_zeros(n, self.d)  # Σ weight · M at the end, over a genotype's paths
        for block in self._blocks(len(flat)):
            weight = weights[block]
            surplus = -weight * (self.base / (1 + self.base.sum()))  # (B, d): weight · M
            for event, rates in self._walk(flat[block]):
                live, live_weight = surplus[: len(event)], weight[: len(event)]
                live.scatter_add_(1, event[:, None], live_weight)
                by_cause.index_add_(0, event, live, alpha=-1)
                live.addcmul_(rates, live_weight / rates.sum(1, keepdim=True).add_(1), value=-1)
            ends.index_add_(0, genotypes[block], surplus)
        for event in orders[:, 0].T:
            by_cause.index_add_(0, event, ends)
        by_cause.diagonal().copy_(ends.sum(0))
        total.add_(by_cause[:-1], alpha=scale)

    def _blocks(self, n: int) -> Iterator[slice]:
        return (slice(start, start + self.block_size) for start in range(0, n, self.block_size))

    def _walk(self, orders: Tensor) -> Iterator[tuple[Tensor, Tensor]]:
        """Yield each step's events and the rates after them, for the paths still under way."""
        rates = self.base.repeat(len(orders), 1)  # (B, d)
        factors = torch.empty_like(rates)
        steps = orders.T.contiguous()
        for event, n_live in zip(steps, (steps < self.d).sum(1).tolist(), strict=True):
            if not n_live:
                return
            event, rates, factors = event[:n_live], rates[:n_live], factors[:n_live]
            yield event, rates.mul_(torch.index_select(self.factors, 0, event, out=factors))


def _narrowest_dtype(theta: Tensor, states: Tensor) -> torch.dtype:
    boosts = theta.clamp(min=0)
    growth = float(boosts.sum(1).max())
    if growth > _LOG_RANGE[torch.float32]:
        # Only the events of one state ever act together.
        headroom = boosts.diagonal().clone()
        boosts.fill_diagonal_(0)
        blocks = states.split(max(1, 2**22 // len(theta)))
        growths = (headroom + block.to(theta.dtype) @ boosts.T for block in blocks if len(block))
        growth = max((float(block.max()) for block in growths), default=0)
    if growth > _LOG_RANGE[torch.float64]:
        raise ValueError(
            f"theta lets a rate grow by a factor of exp({growth:.0f}), outside the range of "
            "float64; if training caused that, lower the learning rate or raise the penalty"
        )
    narrow = max(growth, float(theta.abs().max())) <= _LOG_RANGE[torch.float32]
    return torch.float32 if narrow else torch.float64
