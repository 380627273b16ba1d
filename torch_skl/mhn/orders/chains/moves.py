"""Gibbs re-insertion: take one event out of an order, and draw where it goes back.

Without the event e, an order has m events and the prefixes y_0, ..., y_m. Place t puts e after
y_t, and an unknown event has one more place, m + 1, which is to be absent. A prefix's rates with e
are those without it times e's factors, so one pass over the prefixes weighs every place.
"""

import math
from typing import NamedTuple

import numpy as np

from torch_skl.mhn.compiled.arithmetic import exp
from torch_skl.mhn.compiled.arrays import aligned
from torch_skl.mhn.compiled.kernels import inner_kernel
from torch_skl.mhn.compiled.random import uniform
from torch_skl.mhn.orders.chains.tables import Tables

# Products of weights keep their digits between this and its inverse.
_SAFE = 1e200


class Work(NamedTuple):
    """A thread's room for one tumour of up to K events. It describes the latest re-insertion."""

    counter: np.ndarray  # (1,) uint64: the stream of random numbers
    log_base: np.ndarray  # (d,) float64, with the tumour's offsets
    base: np.ndarray  # (W,)
    others: np.ndarray  # (K,) int32: the order without e
    rates: np.ndarray  # (K + 2, W): at each y_t, if they were kept
    exits: np.ndarray  # (K + 1, 2) float64: D(y_t) and D(y_t + e)
    chances: np.ndarray  # (K + 2,) float64: of each place
    interest: np.ndarray  # (K,) float64: how often each unknown event is tried while absent
    chosen: np.ndarray  # (K,) int32: which of them are tried next
    present: np.ndarray  # (d,) bool
    sums: np.ndarray  # (2, W)

    @classmethod
    def of(cls, tables: Tables, longest: int) -> "Work":
        (d, width), dtype = tables.factors.shape, tables.factors.dtype
        base = aligned((width,), dtype)
        base[:] = tables.base
        return cls(
            counter=np.zeros(1, np.uint64),
            log_base=tables.log_base.copy(),
            base=base,
            others=np.empty(longest, np.int32),
            rates=aligned((longest + 2, width), dtype),
            exits=np.empty((longest + 1, 2)),
            chances=np.empty(longest + 2),
            interest=np.empty(longest),
            chosen=np.empty(longest, np.int32),
            present=np.zeros(d, np.bool_),
            sums=aligned((2, width), dtype),
        )


@inner_kernel
def set_base_rates(tables: Tables, work: Work, row: int) -> None:
    offsets, covariates, beta = tables.offsets, tables.covariates, tables.beta
    if not len(offsets) and not len(beta):
        return
    common, log_base, base = tables.log_base, work.log_base, work.base
    for i in range(len(log_base)):
        log_base[i] = common[i]
    if len(offsets):
        for i in range(len(log_base)):
            log_base[i] += offsets[row, i]
    for column in range(len(beta)):
        value = covariates[row, column]
        if value:
            for i in range(len(log_base)):
                log_base[i] += value * beta[column, i]
    for i in range(len(log_base)):
        base[i] = exp(log_base[i])


@inner_kernel
def reinsert(
    tables: Tables,
    work: Work,
    order: np.ndarray,
    length: int,
    event: int,
    absence: float,
    power: float,
    keep: bool,
) -> tuple[int, int]:
    """Move one event in the first ``length`` of an order. Return the new length, and m.

    Places are weighed by their probabilities to the given power, and being absent by
    ``absence`` times that. With ``keep``, the rates at every prefix stay in the work space.
    """
    factors = tables.factors
    others, rates, exits, chances = work.others, work.rates, work.exits, work.chances
    m = 0
    for t in range(length):
        if order[t] != event:
            others[m] = order[t]
            m += 1

    base, zero = work.base, rates.dtype.type(0)
    without, with_event = zero, zero
    for i in range(len(base)):
        rates[0, i] = base[i]
        without += base[i]
        with_event += base[i] * factors[event, i]
    exits[0, 0], exits[0, 1] = 1 + without, 1 + with_event
    chances[0] = total = weight = 1.0
    least = own_rate = np.float64(base[event])
    mask = -1 if keep else 1  # Otherwise two rows take turns, and stay in the cache.
    for t in range(1, m + 1):
        cause, old, new = others[t - 1], (t - 1) & mask, t & mask
        without, with_event = zero, zero
        for i in range(len(base)):
            rate = rates[old, i] * factors[cause, i]
            rates[new, i] = rate
            without += rate
            with_event += rate * factors[event, i]
        exits[t, 0], exits[t, 1] = 1 + without, 1 + with_event
        gain, loss = factors[cause, event], factors[event, cause]
        own_rate *= gain
        weight *= gain * exits[t - 1, 1] / (loss * exits[t, 0])
        chances[t] = weight
        total += weight
        least = min(least, weight, own_rate, gain, loss)
    chances[m + 1] = absence * weight * exits[m, 1] / own_rate
    total += chances[m + 1]
    if not (power == 1 and least > 1 / _SAFE and total < _SAFE):
        total = _weigh_in_logs(tables, work, event, m, absence, power)

    place, left = 0, uniform(work.counter)
    for t in range(m + 2):
        chances[t] /= total
        if left > 0 and chances[t] > 0:
            place = t
        left -= chances[t]
    for t in range(m):
        order[t + (t >= place)] = others[t]
    if place > m:
        return m, m
    order[place] = event
    return m + 1, m


@inner_kernel
def _weigh_in_logs(
    tables: Tables, work: Work, event: int, m: int, absence: float, power: float
) -> float:
    """Weigh the places at any scale, and return their total. This takes twice as long."""
    effects, exits, chances = tables.effects, work.exits, work.chances
    chances[0] = largest = log_weight = 0.0
    log_rate = work.log_base[event]
    for t in range(1, m + 1):
        cause = work.others[t - 1]
        log_rate += effects[cause, event]
        log_weight += np.float64(effects[cause, event]) - effects[event, cause]
        log_weight += math.log(exits[t - 1, 1] / exits[t, 0])
        chances[t] = power * log_weight
        largest = max(largest, chances[t])
    chances[m + 1] = power * (log_weight - log_rate + math.log(exits[m, 1])) + math.log(absence)
    chances[m + 1] = min(chances[m + 1], 1e300)  # where absence is infinite, and so certain
    largest, total = max(largest, chances[m + 1]), 0.0
    for t in range(m + 2):
        chances[t] = math.exp(chances[t] - largest)
        total += chances[t]
    return total


@inner_kernel
def set_interest(tables: Tables, work: Work, events: np.ndarray, n_known: int) -> float:
    """Guess twice the odds of each unknown event from the known ones alone. Return their sum."""
    factors, interest, base, sums = tables.factors, work.interest, work.base, work.sums
    half = sums.dtype.type(0.5)
    # Each event's mean rate, if each known one is present half of the time.
    for i in range(len(base)):
        sums[0, i] = base[i]
    for t in range(n_known):
        cause = events[t]
        for i in range(len(base)):
            sums[0, i] *= half + half * factors[cause, i]
    for t in range(len(events)):
        interest[t] = sums[0, events[t]]
        sums[0, events[t]] = 0
    exit_rate = 1.0
    for i in range(len(base)):
        exit_rate += sums[0, i]
    total, floor = 0.0, 0.25 / (len(events) - n_known)
    for t in range(n_known, len(events)):
        # An event is also likelier if it would explain a known one.
        cause, boost = events[t], 1.0
        for s in range(n_known):
            boost = max(boost, factors[cause, events[s]])
        interest[t] = min(1.0, floor + (1 + boost) * interest[t] * (n_known + 1) / exit_rate)
        total += interest[t]
    return total


@inner_kernel
def choose_unknown(
    work: Work, order: np.ndarray, events: np.ndarray, n_known: int, share: float
) -> int:
    """Choose a share of the unknown events that are present, and a few that are absent.

    Their positions among the events go to work.chosen, and their number is returned. An absent
    event is chosen less often, by its interest, and its absence must then weigh less by the same
    factor. That keeps detailed balance, and hundreds of rare events cost only a few moves.
    """
    present, n_chosen = work.present, 0
    for t in range(len(order)):
        present[order[t]] = True
    for t in range(n_known, len(events)):
        if uniform(work.counter) < share * (1.0 if present[events[t]] else work.interest[t]):
            work.chosen[n_chosen] = t
            n_chosen += 1
    for t in range(len(order)):
        present[order[t]] = False
    return n_chosen
