"""Draws orders of each genotype's events, roughly in proportion to their probability.

The next event j should be drawn in proportion to its rate times the chance of going on to x and
being observed there. That chance is approximated in continuous time, with τ left until the
observation and each remaining event independent of the others at its mean rate r̄:

- Once present, j adds c_j to the rates of the events outside x, which must not occur. Its time so
  has density ∝ exp(−(r̄_j − c_j) t) on [0, τ], and its hazard now is ∝ ψ((r̄_j − c_j) τ), where
  ψ(z) = z / (1 − e^−z). That is scaled from j's mean rate to its present one.
- j's effect on a remaining event i counts only as far as i is in doubt. The doubt
  a / (e^a − 1), with a = r̄_i τ, is 1 for a rare event and 0 for one that would occur anyway.
- The likeliest τ is 1 plus all the doubt, over the rate of observation and of events outside x.

A step touches only x's own events. Any error here costs variance, never correctness.

The draw is a race. Each event has an exponential clock that runs down at the event's chance, and
the first to reach 0 is next. Paths come in antithetic pairs: a clock that is long in one is short
in the other. Their orders are nearly opposite, so most of the noise in who came first cancels.

Shapes: G genotypes, P paths for each, K events. Matrices are indexed [cause, effect].
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import embedding, embedding_bag, softplus

from torch_skl.mhn.solvers.paths.weights import Rates

# Keeps every order within reach where ψ is too confident.
_SMALLEST_HAZARD = 0.02
# With the log range of `Rates`, this keeps a step's chances finite.
_LARGEST_LOG_PULL = 18


@dataclass(frozen=True, eq=False)
class Proposal:
    """A distribution over the orders of each of G genotypes, sorted longest first."""

    rates: Rates
    events: Tensor  # (G, K), padded with d
    log_mean_rates: Tensor  # (G, 1, K): log r̄ before any event
    mean_effects: Tensor  # (G, K, K): what an event still to come adds to log r̄
    effects: Tensor  # (G, K, K): what it adds further when it occurs
    pulls: Tensor  # (G, K, K): [i, j] is the log gain from taking j next, for each doubt in i
    costs: Tensor  # (G, 1, K): c
    exit_rate: Tensor  # (G, 1, 1)
    duration: Tensor  # (G, 1, 1): τ before any event
    bias: Tensor  # (G, 1, K): log factors on the chances, learnt from earlier draws

    @classmethod
    def of(cls, rates: Rates, events: Tensor) -> "Proposal":
        real = (events < rates.d)[:, None].to(rates.dtype)  # (G, 1, K)
        log_base = rates.log_base[events][:, None]  # (G, 1, K)
        effects = rates.effects[events[:, :, None], events[:, None, :]]  # (G, K, K)
        exit_rate, costs = _outside_events(rates, events)

        # Start with each event present half of the time, then move it towards its mean under ψ.
        halves = softplus(effects) - math.log(2)
        mean_rates = (log_base + halves.sum(1, keepdim=True)).exp()
        z = ((mean_rates - costs) * _duration(mean_rates, real, exit_rate)).mT  # (G, K, 1)
        presence = 0.5 + 0.4 * z / z.hypot(z.new_tensor(6))
        mean_effects = (presence * effects.expm1()).log1p()
        log_mean_rates = log_base + mean_effects.sum(1, keepdim=True)

        # Of two events, only the earlier acts on the other, though their mean rates count both.
        overcount = halves + halves.mT - effects.logaddexp(effects.mT) + math.log(2)
        effects -= mean_effects
        return cls(
            rates=rates,
            events=events,
            log_mean_rates=log_mean_rates,
            mean_effects=mean_effects,
            effects=effects,
            pulls=overcount.add_(effects.mT),
            costs=costs,
            exit_rate=exit_rate,
            duration=_duration(log_mean_rates.exp(), real, exit_rate),
            bias=torch.zeros_like(costs),
        )

    def select(self, rows: Tensor) -> "Proposal":
        """Return the proposal for some of the genotypes."""
        tables = {name: table[rows] for name, table in vars(self).items() if name != "rates"}
        return Proposal(rates=self.rates, **tables)

    def draw(self, paths: int, generator: torch.Generator) -> tuple[Tensor, Tensor]:
        """Return orders (G, P, K) and their log importance weights (G, P), and learn from them.

        P is even, and paths p and p + P/2 are a pair.
        """
        n, width = self.events.shape
        real = self.events < self.rates.d
        left = real[:, None].to(self.rates.dtype).repeat(1, paths, 1)  # (G, P, K)
        log_mean_rates = self.log_mean_rates.repeat(1, paths, 1)
        # The log of each event's present rate over its mean rate.
        log_ratios = (-self.mean_effects.sum(1, keepdim=True)).repeat(1, paths, 1)
        duration = self.duration
        effects, mean_effects = self.effects.flatten(0, 1), self.mean_effects.flatten(0, 1)
        offsets = width * torch.arange(n, device=left.device)[:, None, None]
        clocks = _clocks(real, paths, generator)  # (G, P, K)
        picks = self.events.new_zeros(width, n, paths, 1)
        step_weights = left.new_zeros(width, n, paths, 1)
        exposure = torch.zeros_like(left)  # each event's chances, summed over the steps

        for step, live in enumerate(real.sum(0).tolist()):
            if not live:
                break
            left, log_mean_rates, log_ratios = left[:live], log_mean_rates[:live], log_ratios[:live]
            mean_rates = log_mean_rates.exp()
            doubt = _doubt(mean_rates * duration[:live], left)
            duration = doubt.sum(2, keepdim=True).add_(1).div_(self.exit_rate[:live])
            # ψ(z) ≈ log2(1 + 2^z)
            z = mean_rates.sub_(self.costs[:live]).mul_(duration)
            hazards = z.clamp(-20, 20).exp2_().add_(1).log2_()
            hazards = torch.maximum(hazards, z, out=hazards).add_(_SMALLEST_HAZARD)
            log_pulls = (log_ratios + self.bias[:live]).baddbmm_(doubt, self.pulls[:live])
            chances = log_pulls.clamp_(-self.rates.log_range, _LARGEST_LOG_PULL).exp_()
            chances.mul_(hazards).mul_(left)

            clocks, speeds = clocks[:live], chances.double()
            wait, pick = (clocks / speeds).min(2, keepdim=True)  # (G, P, 1)
            clocks.addcmul_(speeds, wait, value=-1).scatter_(2, pick, torch.inf)
            total = chances.sum(2, keepdim=True)
            exposure[:live].addcdiv_(chances, total)
            log_rate = log_mean_rates.gather(2, pick) + log_ratios.gather(2, pick)
            step_weights[step, :live] = log_rate + total.log() - chances.gather(2, pick).log_()
            picks[step, :live] = pick

            left.scatter_(2, pick, 0)
            rows = (pick + offsets[:live]).flatten()
            log_mean_rates += effects.index_select(0, rows).view_as(left)
            log_ratios += mean_effects.index_select(0, rows).view_as(left)

        orders = self.events[:, None].expand(-1, paths, -1).gather(2, picks[..., 0].movedim(0, 2))
        orders.masked_fill_(~real[:, None], self.rates.d)
        log_weights = step_weights.sum(0, dtype=torch.float64)[..., 0]
        log_weights -= self.rates.log_exit_rates(orders.flatten(0, 1)).view(n, paths)
        self._learn(log_weights, exposure)
        return orders, log_weights

    def _learn(self, log_weights: Tensor, exposure: Tensor) -> None:
        """Take a damped Newton step in the bias towards log weights that do not vary."""
        paths, width = exposure.shape[1:]
        # The derivative of a path's log chance in an event's bias is 1 − exposure.
        scores = exposure.mean(1, keepdim=True) - exposure  # (G, P, K)
        residuals = (log_weights - log_weights.mean(1, keepdim=True)).clamp(-10, 10)  # (G, P)
        slopes = residuals[:, None].to(scores.dtype) @ scores  # (G, 1, K)
        curvatures = scores.square_().sum(1, keepdim=True) + 0.2 * paths + width
        self.bias.add_((slopes / curvatures).clamp_(-1, 1))


def _clocks(real: Tensor, paths: int, generator: torch.Generator) -> Tensor:
    """Draw antithetic Exp(1) clocks for the events (G, K): (G, P, K), infinite for the padding."""
    shape = (len(real), paths // 2, real.shape[1])
    uniforms = torch.rand(shape, generator=generator, dtype=torch.float64, device=real.device)
    uniforms.clamp_(min=2**-53)
    clocks = torch.cat([uniforms, 1 - uniforms], 1).log_().neg_()
    return clocks.masked_fill_(~real[:, None], torch.inf)


def _outside_events(rates: Rates, events: Tensor) -> tuple[Tensor, Tensor]:
    """Return the mean rate of leaving x's subsets (G, 1, 1), and each event's part (G, 1, K)."""
    log_factors = embedding_bag(events, rates.log_means, mode="sum")  # (G, d)
    outside = log_factors.add_(rates.log_base[:-1]).exp_()[:, None]  # (G, 1, d)
    size = max(1, rates.block_size // events.shape[1])
    costs = [
        rate @ embedding(block, rates.contrasts).mT  # (g, 1, d) @ (g, d, K)
        for rate, block in zip(outside.split(size), events.split(size), strict=True)
    ]
    return 1 + outside.sum(2, keepdim=True), torch.cat(costs)


def _doubt(expected: Tensor, left: Tensor) -> Tensor:
    """Approximate a / (e^a − 1) for the events that are left, where a is the expected count."""
    return left / (0.1 * expected).add_(0.5).mul_(expected).add_(1)


def _duration(mean_rates: Tensor, left: Tensor, exit_rate: Tensor) -> Tensor:
    duration = (1 + left.sum(2, keepdim=True)) / exit_rate
    for _ in range(4):
        duration = (1 + _doubt(mean_rates * duration, left).sum(2, keepdim=True)) / exit_rate
    return duration
