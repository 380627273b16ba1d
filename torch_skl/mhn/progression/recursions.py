"""The two passes over a lattice of subsets: backward from the end, and forward from the start."""

import math
from typing import NamedTuple

import numpy as np

from torch_skl.mhn.compiled.arrays import Floats, Ints
from torch_skl.mhn.compiled.kernels import lean_kernel


class SubsetRates(NamedTuple):
    """The rates in all subsets of n tumours' m events. Bit j of a subset stands for event j.

    A table of every event's rate in every subset would be large. Instead, the log rate at which a
    subset gains event j is the sum of an entry for its low m // 2 bits and one for the others.
    """

    low: Floats  # (n, 2^(m // 2), m)
    high: Floats  # (n, 2^(m − m // 2), m)
    log_exits: Floats  # (n, 2^m): the log of the total rate of leaving a subset
    required: Ints  # (n,): the bits of the present events. Any superset of them may be the end.


def backward(rates: SubsetRates, *, best: bool = False) -> Floats:
    """Return the log weight of all ways from each subset to the end, or of the best: (n, 2^m)."""
    ahead = np.empty_like(rates.log_exits)
    _backward(rates, best, np.empty(rates.low.shape[2] + 1), ahead)
    return ahead


def forward(rates: SubsetRates, ahead: Floats) -> tuple[Floats, Floats]:
    """Return two probabilities given the tumour, from the result of `backward`.

    One is to pass through each subset, (n, 2^m). The other is to gain event a while b is absent,
    (n, m, m).
    """
    n, _, m = rates.low.shape
    visits = np.zeros_like(ahead)
    before = np.zeros((n, m, m))
    _forward(rates, ahead, np.empty(m), visits, before)
    return visits, before


@lean_kernel
def _backward(rates: SubsetRates, best: bool, ways: Floats, ahead: Floats) -> None:
    n, n_low, m = rates.low.shape
    for tumour in range(n):
        required = rates.required[tumour]
        for subset in range(ahead.shape[1] - 1, -1, -1):
            upper = subset >> (m // 2)
            lower = subset & (n_low - 1)
            # The first way on is the observation, at rate 1.
            ways[0] = 0.0 if subset & required == required else -np.inf
            n_ways = 1
            top = ways[0]
            for j in range(m):
                if not subset >> j & 1:
                    log_rate = rates.low[tumour, lower, j] + rates.high[tumour, upper, j]
                    way = log_rate + ahead[tumour, subset | 1 << j]
                    ways[n_ways] = way
                    n_ways += 1
                    if way > top:
                        top = way
            if not best:
                total = 0.0
                for j in range(n_ways):
                    total += math.exp(ways[j] - top)
                top += math.log(total)
            ahead[tumour, subset] = top - rates.log_exits[tumour, subset]


@lean_kernel
def _forward(
    rates: SubsetRates, ahead: Floats, absent: Floats, visits: Floats, before: Floats
) -> None:
    n, n_low, m = rates.low.shape
    for tumour in range(n):
        visits[tumour, 0] = 1.0
        for subset in range(ahead.shape[1]):
            upper = subset >> (m // 2)
            lower = subset & (n_low - 1)
            log_total = rates.log_exits[tumour, subset] + ahead[tumour, subset]
            for j in range(m):
                absent[j] = 1 - (subset >> j & 1)
            for j in range(m):
                if absent[j]:
                    log_rate = rates.low[tumour, lower, j] + rates.high[tumour, upper, j]
                    way = log_rate + ahead[tumour, subset | 1 << j]
                    flow = visits[tumour, subset] * math.exp(way - log_total)
                    visits[tumour, subset | 1 << j] += flow
                    for other in range(m):
                        before[tumour, j, other] += flow * absent[other]
