"""Draws small tumours' orders and unknown entries exactly, on the lattice of their subsets.

Bit b of a subset stands for the tumour's candidate b, so the known events are the lowest bits.
"""

from typing import NamedTuple

import numpy as np

from torch_skl.mhn.compiled.arrays import Floats, Ints
from torch_skl.mhn.compiled.kernels import inner_kernel, int64, lean_kernel
from torch_skl.mhn.compiled.random import uniform
from torch_skl.mhn.orders.calls import Calls
from torch_skl.mhn.orders.sparse.model import SparseMHN, write_base_rates
from torch_skl.mhn.orders.sparse.timelines import Counter, Timelines


class _Subsets(NamedTuple):
    #: (subsets, bits): the weight of reaching the subset with this candidate last.
    inflows: Floats
    #: (subsets,): the weight of being observed there.
    observed: Floats
    #: By size: the rates (d,) and the rate of observation in the latest subset of that size.
    rates: Floats
    stop_rates: Floats
    #: (d,): each candidate's bit.
    bits: Ints


def draw_orders(timelines: Timelines, model: SparseMHN, calls: Calls, counter: Counter) -> None:
    """Replace every order by an independent draw. Times and ``total_rates`` are left stale."""
    bits = int(np.diff(timelines.starts).max()) - 1
    d = len(model.base)
    subsets = _Subsets(
        inflows=np.empty((2**bits, bits)),
        observed=np.empty(2**bits),
        rates=np.empty((bits + 1, d)),
        stop_rates=np.ones(bits + 1),
        bits=np.zeros(d, np.int64),
    )
    _draw_orders(timelines, model, calls, subsets, counter)


@lean_kernel
def _draw_orders(
    timelines: Timelines, model: SparseMHN, calls: Calls, subsets: _Subsets, counter: Counter
) -> None:
    solved = 0
    for n in range(len(timelines.lengths)):
        # A run of tumours of one row shares its first tumour's lattice.
        if n == 0 or timelines.rows[n] != timelines.rows[solved]:
            solved = n
            _solve(timelines, model, calls, n, subsets)
        candidates = timelines.candidates[timelines.starts[solved] :]
        bits = int64(timelines.starts[n + 1]) - int64(timelines.starts[n]) - 1
        known = 1 << int64(timelines.n_known[n])

        # In both draws, each option replaces the choice so far with its share of the weight so far.
        subset = known - 1
        weight = 0.0
        for completion in range(known - 1, 1 << bits, known):
            weight += subsets.observed[completion]
            if uniform(counter) * weight <= subsets.observed[completion]:
                subset = completion
        length = 0
        for bit in range(bits):
            length += (subset >> bit) & 1
        timelines.lengths[n] = length
        for t in range(length - 1, -1, -1):
            last = 0
            weight = 0.0
            for bit in range(bits):
                if (subset >> bit) & 1:
                    weight += subsets.inflows[subset, bit]
                    if uniform(counter) * weight <= subsets.inflows[subset, bit]:
                        last = bit
            timelines.events[timelines.starts[n] + t] = candidates[last]
            subset -= 1 << last


@inner_kernel
def _solve(timelines: Timelines, model: SparseMHN, calls: Calls, n: int, subsets: _Subsets) -> None:
    """Write the inflows and the weights of observation for tumour n."""
    candidates = timelines.candidates[timelines.starts[n] : timelines.starts[n + 1] - 1]
    row = timelines.rows[n]
    rates = subsets.rates
    stop_rates = subsets.stop_rates
    for bit in range(len(candidates)):
        subsets.bits[candidates[bit]] = bit
    write_base_rates(model, timelines.groups[n], rates[0])
    for subset in range(1 << len(candidates)):
        size = 0
        lowest = 0
        inflow = 0.0 if subset else 1.0
        for bit in range(len(candidates) - 1, -1, -1):
            if (subset >> bit) & 1:
                size += 1
                lowest = bit
                inflow += subsets.inflows[subset, bit]
        # The latest subset of one size less is this one without its lowest bit.
        if size:
            stop_rates[size] = stop_rates[size - 1] * model.observation[candidates[lowest]]
            for event in range(len(model.base)):
                rates[size, event] = (
                    rates[size - 1, event] * model.factors[candidates[lowest], event]
                )
        exit_rate = stop_rates[size]
        for event in range(len(model.base)):
            exit_rate += rates[size, event]

        subsets.observed[subset] = inflow / exit_rate * stop_rates[size]
        for bit in range(len(candidates)):
            if not (subset >> bit) & 1:
                flow = inflow / exit_rate * rates[size, candidates[bit]]
                subsets.inflows[subset | (1 << bit), bit] = flow
        # An event that arrives now is before each absent partner, which may break their calls.
        for entry in range(calls.starts[row], calls.starts[row + 1]):
            bit = subsets.bits[calls.events[entry]]
            both = (1 << bit) | (1 << subsets.bits[calls.partners[entry]])
            if calls.factors[entry] > 1 and not subset & both:
                subsets.inflows[subset | (1 << bit), bit] /= calls.factors[entry]
