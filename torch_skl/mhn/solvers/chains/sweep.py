"""The loop over a block of chains."""

import math
from typing import NamedTuple

import numpy as np

from torch_skl.mhn.solvers.chains.gradient import add_gradient
from torch_skl.mhn.solvers.chains.moves import (
    Work,
    move_unknown,
    reinsert,
    set_base_rates,
    set_interest,
)
from torch_skl.mhn.solvers.chains.tables import Tables, Tumours
from torch_skl.mhn.solvers.compiling import kernel

#: A chain starts with its events in the order of their columns, and needs this many refreshes.
WARM_UP = 2.0


class Positions(NamedTuple):
    """All that the chains remember."""

    orders: np.ndarray  # int32, laid out as the tumours' events are
    lengths: np.ndarray  # (n,)
    turns: np.ndarray  # (n,): known events take turns, and this counts them
    counters: np.ndarray  # (n,) uint64: the streams of random numbers


class Outputs(NamedTuple):
    """Where a sweep writes. Arrays that are not wanted have no rows."""

    weights: np.ndarray  # (n,)
    totals: np.ndarray  # (d + 1 + c, W): the gradient by cause, in the base rates, and in β
    offsets: np.ndarray  # (n, d): the gradient in each chain's offsets
    presence: np.ndarray  # (n, d): the chance of each unknown event, given the rest of the order


@kernel
def sweep(
    tables: Tables,
    tumours: Tumours,
    positions: Positions,
    work: Work,
    outputs: Outputs,
    rows: np.ndarray,
    refresh: float,
    power: float,
) -> None:
    """Re-insert a share ``refresh`` of the events of each of these chains."""
    totals, covariates, sums = outputs.totals, tables.covariates, work.sums
    d = len(tables.log_base)
    for row in rows:
        start, stop = tumours.starts[row], tumours.starts[row + 1]
        events, order = tumours.events[start:stop], positions.orders[start:stop]
        n_known, length, turn = tumours.n_known[row], positions.lengths[row], positions.turns[row]
        work.counter[0] = positions.counters[row]
        set_base_rates(tables, work, row)
        size = float(n_known)
        if n_known < len(events):
            size += set_interest(tables, work, events, n_known) / 2
        amount = refresh if turn else refresh + WARM_UP
        rounds = math.ceil(amount)
        share = min(1.0, max(amount / rounds, 1 / size))
        moves = max(1, math.ceil(amount / rounds * n_known))
        event = m = 0
        for _ in range(rounds):
            if n_known < len(events):
                length = move_unknown(tables, work, order, length, events, n_known, share, power)
            for move in range(moves):
                # The gradient needs a last move. In an empty tumour, it leaves event 0 absent.
                event, absence = 0, 1e300
                if n_known:
                    event, absence = events[turn % n_known], -np.inf
                elif len(events):
                    event, absence = events[turn % len(events)], 0.0
                keep = move == moves - 1 and len(totals) > 0
                length, m = reinsert(tables, work, order, length, event, absence, power, keep)
                turn += 1

        if len(totals):
            add_gradient(tables, work, event, m, outputs.weights[row], totals)
            for column in range(-1, len(tables.beta)):
                value = sums.dtype.type(1.0 if column < 0 else covariates[row, column])
                if value:
                    for i in range(sums.shape[1]):
                        totals[d + 1 + column, i] += value * sums[0, i]
        if len(outputs.offsets):
            offsets = outputs.offsets
            for i in range(d):
                offsets[row, i] = sums[0, i]
        if len(outputs.presence):
            for t in range(n_known, len(events)):
                event = events[t]
                length, m = reinsert(
                    tables, work, order, length, event, 0.0, power, np.bool_(False)
                )
                for place in range(m + 1):
                    outputs.presence[row, event] += work.chances[place]
        positions.lengths[row], positions.turns[row] = length, turn
        positions.counters[row] = work.counter[0]
