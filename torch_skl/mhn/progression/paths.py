"""How single tumours progress: what comes next, whole trajectories, and orders of past events.

Every function takes a classical MHN's (d, d) θ. An observation MHN makes the same choices as its
classical equivalent, on a clock that runs faster by the observation rate.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from torch_skl.mhn.simulation import sample_orders

#: The search for likeliest orders visits all 2^k subsets of a tumour's k events.
MAX_ORDERED_EVENTS = 22
_BATCH_ENTRIES = 2**20


class Trajectory(NamedTuple):
    """One simulated tumour. Time is in units of an event-free tumour's mean wait to be observed."""

    events: list[str]
    times: list[float]
    observed_at: float


class Order(NamedTuple):
    """An order of a tumour's events, and its probability among all orders of those events."""

    events: list[str]
    probability: float


def log_rates(theta: Tensor, states: Tensor) -> Tensor:
    """Return the log rate of each event, and last of observation: (n, d) -> (n, d + 1)."""
    rates = (theta.diagonal() + states.to(theta.dtype) @ theta.T).masked_fill(states, -torch.inf)
    return torch.cat([rates, rates.new_zeros(len(states), 1)], 1)


def order_log_prob(theta: Tensor, order: Tensor) -> Tensor:
    """Return the log probability that these events occur in this order, and then observation."""
    d = len(theta)
    steps = torch.arange(len(order) + 1, device=theta.device)
    states = torch.zeros(len(steps), d, dtype=torch.bool, device=theta.device)
    states[:, order] = steps[:, None] > steps[:-1]
    choices = torch.cat([order, order.new_full((1,), d)])
    return log_rates(theta, states).log_softmax(1)[steps, choices].sum()


def sample_trajectories(
    theta: Tensor,
    omega: Tensor,
    names: Sequence[str],
    start: Tensor,
    n: int,
    generator: torch.Generator | None,
) -> list[Trajectory]:
    """Run n tumours from the (d,) state ``start``; ``omega`` is the (d,) observation row."""
    # The events still to come form an MHN of their own, with other base rates.
    left = (~start).nonzero()[:, 0]
    theta = theta[left][:, left] + theta[left][:, start].sum(1).diag()
    start_speed, omega = omega[start].sum(), omega[left]
    names = [names[event] for event in left.tolist()]

    steps = sample_orders(theta, n, generator)  # (n, events left)
    lengths = (steps > 0).sum(1)
    # A wait depends on the state alone, not on the event that ends it.
    waits = theta.new_empty(n, max(lengths.tolist(), default=0) + 1)
    waits.exponential_(generator=generator)
    for step in range(waits.shape[1]):
        growing = lengths >= step
        states = (steps[growing] > 0) & (steps[growing] <= step)
        log_speed = start_speed + states.to(theta.dtype) @ omega
        waits[growing, step] /= (log_rates(theta, states).logsumexp(1) + log_speed).exp()

    orders = steps.masked_fill(steps == 0, len(left) + 1).argsort(1)[:, : waits.shape[1]]
    return [
        Trajectory([names[event] for event in order[:k]], times[:k], times[k])
        for order, times, k in zip(
            orders.tolist(), waits.cumsum(1).tolist(), lengths.tolist(), strict=True
        )
    ]


def likeliest_orders(theta: Tensor, names: Sequence[str], state: Tensor, n: int) -> list[Order]:
    """Return the n likeliest orders of the events in the (d,) ``state``, likeliest first."""
    events = state.nonzero()[:, 0]
    k = len(events)
    if k > MAX_ORDERED_EVENTS:
        raise ValueError(
            f"this tumour has {k} events, and the exact search for likeliest orders takes at "
            f"most {MAX_ORDERED_EVENTS}; compare orders of your choice with order_log_prob"
        )
    lattice = _Subsets(theta, events)
    best, log_total = lattice.completions()

    # Ranked with its best completion, a prefix of one of the n likeliest orders is always among
    # the n best prefixes, so a beam of n is exact.
    subsets, scores, orders = events.new_zeros(1), theta.new_zeros(1), events.new_zeros(1, 0)
    for step in range(k):
        extended = scores[:, None] + lattice.log_steps(subsets)  # (beam, k)
        ranking = extended + best[subsets[:, None] | lattice.bits]
        kept = ranking.flatten().topk(min(n, len(subsets) * (k - step))).indices
        parent, event = kept // k, kept % k
        subsets, scores = subsets[parent] | lattice.bits[event], extended[parent, event]
        orders = torch.cat([orders[parent], event[:, None]], 1)
    return [
        Order([names[event] for event in order], min(1.0, math.exp(score - log_total)))
        for order, score in zip(events[orders].tolist(), scores.tolist(), strict=True)
    ]


class _Subsets:
    """The subsets of k events, each numbered by its bits."""

    def __init__(self, theta: Tensor, events: Tensor) -> None:
        self.events = events
        self.bits = 1 << torch.arange(len(events), device=theta.device)
        # An event that has occurred cannot occur again. The number is finite so that 0 × it is 0.
        self.effects = theta.clone().fill_diagonal_(-1e300)[:, events].T  # (k, d)
        self.base = theta.diagonal()

    def log_steps(self, subsets: Tensor) -> Tensor:
        """Return the log probability that each of the k events comes next: (n,) -> (n, k)."""
        present = (subsets[:, None] & self.bits) > 0
        rates = self.base + present.to(self.base.dtype) @ self.effects  # (n, d)
        log_exit = rates.logsumexp(1, keepdim=True).logaddexp(rates.new_zeros(()))
        return (rates[:, self.events] - log_exit).masked_fill(present, -torch.inf)

    def completions(self) -> tuple[Tensor, float]:
        """Return each subset's best log probability to reach the full set, and the log total."""
        sizes = self.bits.new_zeros(1, dtype=torch.int8)
        for _ in self.bits:
            sizes = torch.cat([sizes, sizes + 1])
        best, total = self.base.new_zeros(2, len(sizes))
        for size in reversed(range(len(self.bits))):
            layer = (sizes == size).nonzero()[:, 0]
            for subsets in layer.split(max(1, _BATCH_ENTRIES // len(self.base))):
                steps, successors = self.log_steps(subsets), subsets[:, None] | self.bits
                best[subsets] = (steps + best[successors]).amax(1)
                total[subsets] = (steps + total[successors]).logsumexp(1)
        return best, total[0].item()
