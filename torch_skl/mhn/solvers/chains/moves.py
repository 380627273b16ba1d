"""Gibbs re-insertion: take one event out of an order, and draw where it goes back.

Without the event e, an order has m events and the prefixes y_0, ..., y_m. Place t puts e after
y_t, and an unknown event has one more place, m + 1, which is to be absent. A prefix's rates with e
are those without it times e's factors, so one pass over the prefixes weighs every place.
"""

import math
from typing import NamedTuple

import numpy as np

from torch_skl.mhn.solvers.chains.arithmetic import exp, uniform
from torch_skl.mhn.solvers.chains.tables import Tables
from torch_skl.mhn.solvers.compiling import kernel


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
    present: np.ndarray  # (d,) bool
    sums: np.ndarray  # (2, W)

    @classmethod
    def of(cls, tables: Tables, longest: int) -> "Work":
        (d, width), dtype = tables.factors.shape, tables.factors.dtype
        return cls(
            counter=np.zeros(1, np.uint64),
            log_base=tables.log_base.copy(),
            base=tables.base.copy(),
            others=np.empty(longest, np.int32),
            rates=np.empty((longest + 2, width), dtype),
            exits=np.empty((longest + 1, 2)),
            chances=np.empty(longest + 2),
            interest=np.empty(longest),
            present=np.zeros(d, np.bool_),
            sums=np.empty((2, width), dtype),
        )


@kernel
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


@kernel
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

    Places are weighed by their probabilities to the given power, and ``absence`` is added to the
    log weight of being absent. With ``keep``, the rates at every prefix stay in the work space.
    """
    effects, factors = tables.effects, tables.factors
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
    chances[0] = largest = log_weight = 0.0
    log_rate = work.log_base[event]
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
        log_rate += effects[cause, event]
        gain = np.float64(effects[cause, event]) - effects[event, cause]
        log_weight += gain + math.log(exits[t - 1, 1] / exits[t, 0])
        chances[t] = power * log_weight
        largest = max(largest, chances[t])
    chances[m + 1] = power * (log_weight - log_rate + math.log(exits[m, 1])) + absence
    largest = max(largest, chances[m + 1])

    total = 0.0
    for t in range(m + 2):
        chances[t] = math.exp(chances[t] - largest)
        total += chances[t]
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


@kernel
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


@kernel
def move_unknown(
    tables: Tables,
    work: Work,
    order: np.ndarray,
    length: int,
    events: np.ndarray,
    n_known: int,
    share: float,
    power: float,
) -> int:
    """Re-insert a share of the unknown events that are present, and a few that are absent.

    An absent event is tried less often, by its interest, and its absence then weighs less by the
    same factor. That keeps detailed balance, and hundreds of rare events cost only a few moves.
    """
    present, interest, counter = work.present, work.interest, work.counter
    for t in range(length):
        present[order[t]] = True
    for t in range(n_known, len(events)):
        event = np.int64(events[t])
        if uniform(counter) < share * (1.0 if present[event] else interest[t]):
            absence = math.log(interest[t])
            length, _ = reinsert(
                tables, work, order, length, event, absence, power, np.bool_(False)
            )
        present[event] = False
    for t in range(n_known):
        present[events[t]] = False
    return length
