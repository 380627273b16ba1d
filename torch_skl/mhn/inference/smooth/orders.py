"""Stands in for the exact likelihood where that is too slow: one order for each tumour.

Drawing the orders given θ, and θ given the orders, leaves θ's true posterior unchanged.
"""

import math

import numpy as np

from torch_skl.mhn.compiled.arrays import Floats
from torch_skl.mhn.compiled.kernels import kernel
from torch_skl.mhn.inference.problem import Problem
from torch_skl.mhn.inference.sparse.histories import move_orders
from torch_skl.mhn.inference.sparse.state import Histories, Rates


class OrderLikelihood:
    """The log probability of the current orders. It is called as an `ExactLikelihood` is."""

    def __init__(self, problem: Problem, random: np.random.Generator) -> None:
        self.histories = Histories.of(problem.tumours, problem.groups, random)
        self.stream = random.integers(2**64, size=1, dtype=np.uint64)

    def __call__(self, theta: Floats, offsets: Floats) -> tuple[float, Floats, Floats]:
        by_effects, by_offsets = np.zeros(theta.shape), np.zeros(offsets.shape)
        value = _log_prob(self.histories, Rates.of(theta, offsets), by_effects, by_offsets)
        np.fill_diagonal(by_effects, by_offsets.sum(0))
        return value, by_effects.T, by_offsets

    def move(self, theta: Floats, offsets: Floats) -> None:
        rates = Rates.of(theta, offsets)
        for _ in range(2):
            move_orders(self.histories, rates, rates.scales @ rates.base, self.stream)


@kernel
def _log_prob(histories: Histories, rates: Rates, by_effects: Floats, by_offsets: Floats) -> float:
    """Return the orders' log probability, and add its gradients; effects are [cause, target]."""
    starts, lengths, events, _, _, _, _, groups = histories
    base, factors, _, _, _, _, scales = rates
    d, value = len(base), 0.0
    table, stays, score = np.empty((d + 1, d)), np.empty(d + 1), np.empty(d)
    for n in range(len(lengths)):
        order, group = events[starts[n] : starts[n] + lengths[n]], groups[n]
        for i in range(d):
            table[0, i], score[i] = base[i] * scales[group, i], 0.0
        for t in range(len(order) + 1):
            total = 1.0
            for i in range(d):
                total += table[t, i]
            stays[t] = 1 / total
            value += math.log(stays[t] * (table[t, order[t]] if t < len(order) else 1.0))
            if t < len(order):
                before, after, factor = table[t], table[t + 1], factors[order[t]]
                for i in range(d):
                    after[i] = before[i] * factor[i]
        # Going back, the score holds each event's arrivals from step t on, less those expected.
        for t in range(len(order), -1, -1):
            if t < len(order):
                score[order[t]] += 1
            into, row, stay = (
                by_effects[order[t - 1]] if t else by_offsets[group],
                table[t],
                stays[t],
            )
            for i in range(d):
                score[i] -= row[i] * stay
                into[i] += score[i]
    return value
