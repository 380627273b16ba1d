"""The loop over a block of chains."""

import math
from typing import NamedTuple

import numpy as np

from torch_skl.mhn.compiled.kernels import int64, lean_kernel
from torch_skl.mhn.orders.chains.gradient import add_gradient
from torch_skl.mhn.orders.chains.moves import (
    Work,
    choose_unknown,
    reinsert,
    set_base_rates,
    set_interest,
)
from torch_skl.mhn.orders.chains.tables import EventLists, Tables

#: A chain starts with its events in the order of their columns, and needs this many refreshes.
WARM_UP = 2.0
# An empty tumour moves event 0, which must stay absent.
_NEVER = np.inf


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


@lean_kernel
def sweep(
    tables: Tables,
    tumours: EventLists,
    positions: Positions,
    work: Work,
    outputs: Outputs,
    rows: np.ndarray,
    refresh: float,
    power: float,
) -> None:
    """Re-insert a share ``refresh`` of the events of each of these chains."""
    totals, covariates, sums = outputs.totals, tables.covariates, work.sums
    d, presence = len(tables.log_base), outputs.presence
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
        event = m = int64(0)
        for round_ in range(rounds):
            n_chosen = choose_unknown(work, order[:length], events, n_known, share)
            n_moves = n_chosen + max(1, math.ceil(amount / rounds * n_known))
            last = round_ == rounds - 1
            n_asked = len(events) - n_known if last and len(presence) else 0
            for move in range(n_moves + n_asked):
                if move < n_chosen:
                    event, absence = events[work.chosen[move]], work.interest[work.chosen[move]]
                elif move >= n_moves:
                    event, absence = events[n_known + move - n_moves], 1.0
                elif len(events):
                    # Without known events the unknown ones take turns: the gradient needs a move.
                    event = events[turn % (n_known if n_known else len(events))]
                    absence = 0.0 if n_known else 1.0
                    turn += 1
                else:
                    event, absence = 0, _NEVER
                keep = last and move == n_moves - 1 and len(totals) > 0
                length, m = reinsert(tables, work, order, length, event, absence, power, keep)
                if move >= n_moves:
                    presence[row, event] = 1 - work.chances[m + 1]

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
        positions.lengths[row], positions.turns[row] = length, turn
        positions.counters[row] = work.counter[0]
