"""Sampled answers about a tumour's past, from independent Markov chains over its orders.

Orders are (n, longest) arrays of events, padded with −1.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from torch_skl.mhn.progression.estimates import Budget
from torch_skl.mhn.progression.tumours import Flags, Floats, Integers, Tumours, log_sum

_FEWEST_CHAINS, _MOST_CHAINS = 4, 32
_FEWEST_PASSES, _PASSES_A_SECOND = 3, 300
_BATCH_ENTRIES = 2**22


class Draws:
    """Several chains for each of n tumours. Row c·n + t of `tumours` is chain c of tumour t."""

    def __init__(self, tumours: Tumours, n_chains: int, passes: int, seed: int) -> None:
        from torch_skl.mhn.solvers.chains import Chains

        self.n_chains, self.passes = n_chains, passes
        self.tumours = tumours = tumours[np.tile(np.arange(len(tumours)), n_chains)]
        self.random = np.random.default_rng(seed)
        unknown = torch.from_numpy(tumours.unknown) if tumours.unknown.any() else None
        self._chains = Chains(torch.from_numpy(tumours.present), unknown, seed=seed)
        self._theta = torch.from_numpy(tumours.theta).contiguous()
        self._offsets = None if tumours.offsets is None else torch.from_numpy(tumours.offsets)

    def __iter__(self) -> Iterator[Integers]:
        """Let the chains forget their start, and then yield their orders after every pass."""
        for _ in range(1 + self.passes // 5):
            self.move()
        for _ in range(self.passes):
            yield self.move()

    def move(self, temperature: float = 1.0) -> Integers:
        """Take each event out and put it back: at temperature 0, in its likeliest place."""
        self._chains.move(self._theta, offsets=self._offsets, temperature=temperature)
        return self._chains.orders().numpy()

    def presence(self) -> Floats:
        """Move, and return each unknown event's chance given the rest of its order."""
        return self._chains.presence(self._theta, offsets=self._offsets).numpy()

    def average(self, each_pass: Iterable[NDArray[Any]]) -> tuple[Floats, Floats]:
        """Return each tumour's mean and its standard error, for values within [0, 1]."""
        means = np.divide(sum(each_pass), self.passes)
        by_chain = means.reshape(self.n_chains, len(means) // self.n_chains, *means.shape[1:])
        return pooled(by_chain, self.n_chains * self.passes)

    def completed(self, orders: Integers) -> Tumours:
        """Return the tumours that these orders end in."""
        return self.tumours.completed(places(orders, self.tumours.n_events) >= 0)


def draws(
    tumours: Tumours, chosen: Flags, budget: Budget, *, extra: float = 0
) -> Iterator[tuple[Integers, Draws]]:
    """Yield the chosen tumours' rows and chains, in batches of like size.

    ``extra`` is the nanoseconds that the caller spends on a draw, for each step and event.
    """
    d, gaps = tumours.n_events, tumours.unknown.sum(1)
    # Unknown events are about as often present as known ones.
    sizes = (1 + tumours.present.sum(1)) * (1 + gaps / (d - gaps + 10))
    nanoseconds = sizes * ((3 + sizes) * (30 + d / 8) + extra * d) + 5 * d
    # Draws in inverse proportion to the root of their cost give the least total variance.
    scale = 1e9 * budget.seconds / max(np.sqrt(nanoseconds[chosen]).sum(), 1)
    classes, seeds = np.log2(sizes).astype(int), np.random.default_rng(budget.seed)
    for size_class in np.unique(classes[chosen]):
        rows = np.flatnonzero(chosen & (classes == size_class))
        n_draws = scale / np.sqrt(nanoseconds[rows].mean())
        n_chains = int(np.clip(n_draws // 20, _FEWEST_CHAINS, _MOST_CHAINS))
        most = max(_PASSES_A_SECOND * budget.seconds, _FEWEST_PASSES)
        passes = int(np.clip(n_draws / n_chains / 1.2 - 3, _FEWEST_PASSES, most))
        entries = n_chains * len(rows) * int(d + sizes[rows].max() ** 2)
        for batch in np.array_split(rows, min(len(rows), 1 + entries // _BATCH_ENTRIES)):
            yield batch, Draws(tumours[batch], n_chains, passes, int(seeds.integers(2**62)))


def pooled(means: Floats, n_draws: int) -> tuple[Floats, Floats]:
    """Return the mean of independent means, along the first axis, and its standard error."""
    # What no draw has shown may still be as likely as one draw.
    return means.mean(0), np.sqrt(means.var(0, ddof=1) / len(means) + n_draws**-2.0)


def places(orders: Integers, n_events: int) -> Integers:
    """Return the step, from 0, at which each event occurs, or −1: (n, d)."""
    steps = np.full((len(orders), n_events + 1), -1)
    np.put_along_axis(steps, orders, np.arange(orders.shape[1]), 1)
    return steps[:, :-1]


def follow(tumours: Tumours, orders: Integers) -> tuple[Floats, Floats]:
    """Return each order's log probability, (n,), and the log total rate before each step.

    The totals are (n, longest + 1), on the classical clock, and ∞ past the observation.
    """
    steps = np.column_stack([orders, np.full(len(orders), -1)])  # The first −1 is the observation.
    log_probs, log_exits = np.zeros(len(steps)), np.full(steps.shape, np.inf)
    rows, log_rates = np.arange(len(steps)), tumours.first_log_rates()
    for step in range(steps.shape[1]):
        events = steps[rows, step]
        log_exits[rows, step] = log_sum(log_rates)
        log_probs[rows] += log_rates[np.arange(len(rows)), events] - log_exits[rows, step]
        growing = events >= 0
        rows, log_rates = rows[growing], log_rates[growing] + tumours.effects(events[growing])
    return log_probs, log_exits
