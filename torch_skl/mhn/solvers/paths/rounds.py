"""Draws paths in rounds of bounded size, until every genotype has enough.

Shapes: G genotypes, P paths for each, K events.
"""

import math
from collections.abc import Iterable, Iterator
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from torch_skl.mhn.orders.annealing.estimates import Estimates
from torch_skl.mhn.solvers.paths.proposal import Proposal
from torch_skl.mhn.solvers.paths.weights import Rates

# A round draws at most this many paths for one genotype, and about this many steps in all.
_ROUND_PATHS = 1024
_CPU_ROUND_STEPS = 2**16
_GPU_ROUND_STEPS = 2**22
# The backward pass draws the same paths again if they have more steps than this.
_KEPT_STEPS = 2**25


class Round(NamedTuple):
    rows: Tensor  # (G,): which states
    orders: Tensor  # (G, P, K)
    log_weights: Tensor  # (G, P)


class Tally:
    """The count of each state's importance weights, and the logs of sums over them."""

    def __init__(self, states: Tensor) -> None:
        self.counts = states.new_zeros(len(states), dtype=torch.float64)
        self.log_sums = torch.full_like(self.counts, -torch.inf)
        self._log_squares = self.log_sums.clone()
        self._log_pair_squares = self.log_sums.clone()

    def add(self, rows: Tensor, log_weights: Tensor) -> None:
        self.counts[rows] += log_weights.shape[1]
        log_pairs = torch.logaddexp(*log_weights.chunk(2, 1))
        for total, terms in (
            (self.log_sums, log_weights),
            (self._log_squares, 2 * log_weights),
            (self._log_pair_squares, 2 * log_pairs),
        ):
            total[rows] = total[rows].logaddexp(terms.logsumexp(1))

    def effective_sizes(self) -> Tensor:
        return (2 * self.log_sums - self._log_squares).exp()

    def standard_errors(self) -> Tensor:
        """Return the standard error of each log mean weight. Only pairs are independent."""
        pairs = self.counts / 2
        spread = pairs * (self._log_pair_squares - 2 * self.log_sums).exp() - 1
        return (spread.clamp(min=0) / (pairs - 1)).sqrt()


def sample(
    theta: Tensor, states: Tensor, *, paths: int, max_paths: int, seed: int, keep: bool
) -> Estimates:
    """Estimate log q at each state. With ``keep``, paths are kept for the gradient if they fit."""
    rates, states, tally = Rates(theta, states), states.clone(), Tally(states)
    draw = partial(_draw_rounds, paths=paths, max_paths=max_paths, seed=seed)
    kept: list[Round] = []
    room = _KEPT_STEPS if keep else 0
    for drawn in draw(rates, states, tally):
        room -= drawn.orders.numel()
        if room >= 0:
            kept.append(drawn._replace(orders=drawn.orders.int()))
        else:
            kept.clear()

    def pullback(slopes: Tensor, with_offsets: bool) -> tuple[Tensor, None]:
        rounds: Iterable[Round] = kept if room >= 0 else draw(rates, states, Tally(states))
        total = slopes.new_zeros(rates.d, rates.d)
        for rows, orders, log_weights in rounds:
            weights = slopes[rows, None] * (log_weights - tally.log_sums[rows, None]).exp()
            rates.add_gradient(total, orders.long(), weights)
        return total.T, None

    log_q = tally.log_sums - tally.counts.log()
    rounding = torch.finfo(rates.dtype).eps * (1 + states.sum(1) + log_q.abs())
    errors, sizes = tally.standard_errors().hypot(rounding), tally.effective_sizes()
    return Estimates(log_q, errors, sizes, tally.counts, int(tally.counts.sum()), pullback)


def _draw_rounds(
    rates: Rates, states: Tensor, tally: Tally, *, paths: int, max_paths: int, seed: int
) -> Iterator[Round]:
    """Yield rounds of paths, and add them to the tally. Equal arguments give equal rounds."""
    generator = torch.Generator(states.device).manual_seed(seed % 2**64)
    full_precision = partial(torch.autocast, states.device.type, enabled=False)
    size = _even(paths / math.ceil(paths / _ROUND_PATHS))
    for rows, events in _batches(states, size):
        with full_precision():
            proposal = Proposal.of(rates, events)
        for count in range(0, max_paths, size):
            if count >= paths:
                short = tally.effective_sizes()[rows] < paths / 2
                if not short.any():
                    break
                rows, proposal = rows[short], proposal.select(short)
            with full_precision():
                orders, log_weights = proposal.draw(min(size, _even(max_paths - count)), generator)
            tally.add(rows, log_weights)
            yield Round(rows, orders, log_weights)


def _even(paths: float) -> int:
    return 2 * math.ceil(paths / 2)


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
