"""Sampled answers about a tumour's past, from independent Markov chains over its orders.

Orders are (n, longest) arrays of events, padded with −1.
"""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from torch_skl.mhn.compiled.kernels import kernel
from torch_skl.mhn.progression.estimates import Budget
from torch_skl.mhn.progression.tumours import Flags, Floats, Integers, Tumours
from torch_skl.mhn.tumours import Tumours as Record

_MOST_CHAINS = 32
_FEWEST_PASSES, _PASSES_A_SECOND = 3, 400
_BATCH_ENTRIES = 2**22


class Draws:
    """Several chains for each of n tumours. Row c·n + t of `tumours` is chain c of tumour t."""

    def __init__(self, tumours: Tumours, n_chains: int, passes: int, seed: int) -> None:
        from torch_skl.mhn.orders.chains import Chains

        self.n_chains, self.passes = n_chains, passes
        self.tumours = tumours = tumours[np.tile(np.arange(len(tumours)), n_chains)]
        self.random = np.random.default_rng(seed)
        unknown = torch.from_numpy(tumours.unknown) if tumours.unknown.any() else None
        self._chains = Chains(
            Record.of_states(torch.from_numpy(tumours.present), unknown=unknown), seed=seed
        )
        self._theta = torch.from_numpy(tumours.theta).contiguous()
        self._offsets = None if tumours.offsets is None else torch.from_numpy(tumours.offsets)

    def __iter__(self) -> Iterator[Integers]:
        """Let the chains forget their start, and then yield their orders after every pass."""
        for _ in range(self.passes // 5):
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
    tumours: Tumours, chosen: Flags, budget: Budget, *, fewest_chains: int = 4, extra: float = 0
) -> Iterator[tuple[Integers, Draws]]:
    """Yield the chosen tumours' rows and chains, in batches of like size.

    Standard errors need several chains. ``extra`` is the nanoseconds that the caller spends on a
    draw, for each of its events.
    """
    d, gaps = tumours.n_events, tumours.unknown.sum(1)
    # Unknown events are about as often present as known ones.
    sizes = (1 + tumours.present.sum(1)) * (1 + gaps / (d - gaps + 10))
    nanoseconds = (1 + sizes) * (sizes * step_cost(d) + extra) + 5 * d
    classes, seeds = np.log2(sizes).astype(int), np.random.default_rng(budget.seed)
    # Each class of sizes gets the same time, so that a few heavy tumours do not starve the others.
    groups = [np.flatnonzero(chosen & (classes == each)) for each in np.unique(classes[chosen])]
    for rows in groups:
        seconds = budget.seconds / len(groups)
        n_draws = 1e9 * seconds / nanoseconds[rows].sum()
        n_chains = int(np.clip(n_draws // 20, fewest_chains, _MOST_CHAINS))
        passes = int(max(min(n_draws / n_chains - 2, _PASSES_A_SECOND * seconds), _FEWEST_PASSES))
        entries = n_chains * len(rows) * int(d + sizes[rows].max() ** 2)
        for batch in np.array_split(rows, min(len(rows), 1 + entries // _BATCH_ENTRIES)):
            yield batch, Draws(tumours[batch], n_chains, passes, int(seeds.integers(2**62)))


def step_cost(n_events: int) -> float:
    """Estimate the nanoseconds that a compiled loop takes for one step of an order."""
    return 30 + n_events / 5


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
    events, causes = np.unique(orders, return_inverse=True)
    steps, causes = np.ascontiguousarray(orders), causes.reshape(orders.shape)
    log_probs, log_exits = np.zeros(len(steps)), np.full((len(steps), steps.shape[1] + 1), np.inf)
    rates, factors = np.exp(tumours.first_log_rates()), np.exp(tumours.effects(events))
    _follow(rates, factors, steps, np.ascontiguousarray(causes), log_probs, log_exits)
    return log_probs, log_exits


@kernel
def _follow(
    rates: Floats,
    factors: Floats,
    orders: Integers,
    causes: Integers,
    log_probs: Floats,
    log_exits: Floats,
) -> None:
    for t in range(len(orders)):
        total = 0.0
        for i in range(rates.shape[1]):
            total += rates[t, i]
        for step in range(orders.shape[1] + 1):
            event = orders[t, step] if step < orders.shape[1] else -1  # −1 is the observation.
            log_exits[t, step] = math.log(total)
            log_probs[t] += math.log(rates[t, event] / total)
            if event < 0:
                break
            total, cause = 0.0, causes[t, step]
            for i in range(rates.shape[1]):
                rates[t, i] *= factors[cause, i]
                total += rates[t, i]
