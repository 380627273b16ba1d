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


class Rates:
    """θ as tables that update all d rates with one row for each event that occurs."""

    def __init__(self, theta: Tensor, states: Tensor) -> None:
        self.d = len(theta)
        self.log_base = pad(theta.diagonal(), (0, 1))  # (d + 1,)
        # effects[j, i] = θ_ij. The padding event d has no effects.
        self.effects = pad(theta.T, (0, 1, 0, 1)).contiguous().fill_diagonal_(0)
        self.dtype = self._narrowest_dtype(states)
        self.base = theta.diagonal().exp().to(self.dtype)  # (d,)
        # An event sets its own rate to 0.
        self.factors = self.effects[:, :-1].to(self.dtype).exp().fill_diagonal_(0)  # (d + 1, d)

    def _narrowest_dtype(self, states: Tensor) -> torch.dtype:
        """Choose float32 unless a rate could overflow, or underflow and matter again later."""
        boosts = self.effects[:-1, :-1].clamp(min=0)
        headroom = self.log_base[:-1].clamp(min=0)
        growth = float((headroom + boosts.sum(0)).max())
        if growth > 60:
            rows = states.split(max(1, 2**22 // self.d))
            growth = max(float((headroom + x.double() @ boosts).max()) for x in rows)
        if growth > 650:
            raise ValueError(
                f"theta lets a rate grow by a factor of exp({growth:.0f}), which overflows "
                "float64; if training caused that, lower the learning rate or raise the penalty"
            )
        return torch.float32 if growth <= 60 else torch.float64

    def log_exit_rates(self, orders: Tensor) -> Tensor:
        """Return Σ_t log D(y_t) of each order: (N, K) -> (N,) float64."""
        sums = self.base.new_zeros(orders.shape[1] + 1, len(orders))  # (K + 1, N)
        sums[0] = self.base.sum()
        for block in self._blocks(len(orders)):
            for step, (_, rates) in enumerate(self._walk(orders[block]), 1):
                torch.sum(rates, 1, out=sums[step, block.start : block.start + len(rates)])
        return sums.log1p_().sum(0, dtype=torch.float64)

    def gradient(self, orders: Tensor, weights: Tensor) -> Tensor:
        """Return ∂/∂θ of Σ weights · log P(order): (d, d), in this table's dtype.

        Let M_i(t) count event i (0 or 1) less its expected count Σ r_i / D over the first t jumps.
        Then ∂/∂θ_ii is M_i at the end, and ∂/∂θ_ij is what M_i gains after event j.
        """
        d, weights = self.d, weights.to(self.dtype)[:, None]
        by_cause = self.base.new_zeros(d, d)  # [j, i]
        by_base = self.base.new_zeros(d)
        for block in self._blocks(len(orders)):
            weight = weights[block]
            surplus = -weight * (self.base / (1 + self.base.sum()))  # (B, d): weight · M
            for event, rates in self._walk(orders[block]):
                live, live_weight = surplus[: len(event)], weight[: len(event)]
                live.scatter_add_(1, event[:, None], live_weight)
                by_cause.index_add_(0, event, live, alpha=-1)
                live.addcmul_(rates, live_weight / rates.sum(1, keepdim=True).add_(1), value=-1)
            for event in orders[block].T:
                event = event[event < d]
                by_cause.index_add_(0, event, surplus[: len(event)])
            by_base += surplus.sum(0)
        by_cause.diagonal().copy_(by_base)
        return by_cause.T

    def _blocks(self, n: int) -> Iterator[slice]:
        size = max(1, (_CPU_BLOCK if self.base.is_cpu else _GPU_BLOCK) // self.d)
        return (slice(start, start + size) for start in range(0, n, size))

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
