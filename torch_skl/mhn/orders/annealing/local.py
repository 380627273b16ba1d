"""One genotype's own small model.

Its n events are numbered anew: the k known ones, then the unknown ones. Of all other events only
the total rate matters, so those that change alike share a column.
"""

import math
from typing import NamedTuple

import numpy as np

from torch_skl.mhn.compiled.arrays import Floats, Ints
from torch_skl.mhn.compiled.kernels import inner_kernel, kernel, uint64
from torch_skl.mhn.orders.calls import entries_of
from torch_skl.mhn.orders.chains.moves import Workspace
from torch_skl.mhn.orders.event_lists import EventLists
from torch_skl.mhn.orders.rate_tables import RateTables

# What stands for an event's column until it has one, besides the number of its only cause.
_NO_CAUSE = -1
_SEVERAL_CAUSES = -2
_INSIDE = -3
_VECTOR_ENTRIES = 8


class LocalModel(NamedTuple):
    """A table of rates has a row of factors for each cause, and last the rates at the start."""

    n_known: int
    effects: Floats  # (n, n): [j, i] = θ_ij, with the log base rates on the diagonal
    #: [j, i] is what an order's log weight gains if j precedes i: θ_ij and half the calls' log
    #: odds. The other half is lost if i precedes j, and `calls.log_midpoints` has the rest.
    gains: Floats  # (n, n)
    #: The rates of the known events, of the outside ones, and of the observation.
    known_rates: Floats  # (n + 1, k + columns)
    unknown_rates: Floats  # (n + 1, n − k)


@kernel
def localise(tables: RateTables, lists: EventLists, work: Workspace, row: int) -> LocalModel:
    """Cut θ down to this row. ``work`` holds its base rates."""
    events = lists.events[lists.starts[row] : lists.starts[row + 1]]
    n = len(events)
    k = lists.n_known[row]
    columns = np.empty(len(work.log_base), np.int64)
    width = _assign_columns(tables.effects, events, k, columns, np.empty(n, np.int64))
    model = LocalModel(
        k, np.empty((n, n)), np.empty((n, n)), np.empty((n + 1, width)), np.empty((n + 1, n - k))
    )
    _fill_outside(model, tables, work.base, events, columns)
    _fill_inside(model, tables, work.log_base, events)

    for place in range(k):
        columns[events[place]] = place
    for place in range(k):
        start, stop = entries_of(lists.calls, row, events[place])
        for entry in range(start, stop):
            partner = columns[lists.calls.partners[entry]]
            model.gains[partner, place] += lists.calls.log_factors[entry] / 2
    return model


@inner_kernel
def _assign_columns(
    effects: Floats, events: np.ndarray, k: int, columns: Ints, by_cause: Ints
) -> int:
    """Give each outside event its column of `known_rates`, and return that table's width.

    Column k is for those that nothing affects. Events with the same single cause share one too.
    """
    for i in range(len(columns)):
        columns[i] = _NO_CAUSE
    for j in range(len(events)):
        by_cause[j] = 0
        row = effects[events[j]]
        for i in range(len(columns)):
            cause = j if columns[i] == _NO_CAUSE else _SEVERAL_CAUSES
            columns[i] = cause if row[i] else columns[i]
    for event in events:
        columns[event] = _INSIDE

    width = k + 1
    for i in range(len(columns)):
        cause = columns[i]
        if cause == _NO_CAUSE:
            columns[i] = k
        elif cause >= 0 and by_cause[cause]:
            columns[i] = by_cause[cause]
        elif cause != _INSIDE:
            columns[i] = width
            if cause >= 0:
                by_cause[cause] = width
            width += 1
    return (width + _VECTOR_ENTRIES - 1) // _VECTOR_ENTRIES * _VECTOR_ENTRIES


@inner_kernel
def _fill_outside(
    model: LocalModel, tables: RateTables, base: Floats, events: np.ndarray, columns: Ints
) -> None:
    """A shared column starts at the sum of its events' rates, and has their mean factors."""
    rates = model.known_rates
    k = model.n_known
    n = len(events)
    for j in range(n + 1):
        for column in range(rates.shape[1]):
            rates[j, column] = 0.0
    rates[n, k] = 1.0  # the observation
    for i in range(len(columns)):
        column = columns[i]
        if column != _INSIDE:
            rates[n, column] += base[i]
        if column > k:
            for j in range(n):
                rates[j, column] += base[i] * tables.factors[events[j], i]
    for j in range(n):
        rates[j, k] = 1.0
        for column in range(k + 1, rates.shape[1]):
            rates[j, column] /= max(rates[n, column], 1e-300)


@inner_kernel
def _fill_inside(
    model: LocalModel, tables: RateTables, log_base: Floats, events: np.ndarray
) -> None:
    k = model.n_known
    n = len(events)
    for i in range(n):
        rates = model.known_rates if i < k else model.unknown_rates
        column = i if i < k else i - k
        for j in range(n):
            model.effects[j, i] = model.gains[j, i] = tables.effects[events[j], events[i]]
            rates[j, column] = tables.factors[events[j], events[i]]
        model.effects[i, i] = log_base[events[i]]
        rates[n, column] = math.exp(log_base[events[i]])


@inner_kernel
def restart(table: Floats, rates: Floats, row: int) -> float:
    """Set a row of ``rates`` to those of the empty prefix, and return their sum."""
    start = len(table) - 1
    total = 0.0
    for i in range(table.shape[1]):
        rates[row, i] = table[start, i]
        total += table[start, i]
    return total


@inner_kernel
def advance(table: Floats, rates: Floats, row: int, event: int) -> float:
    """Add an event to the prefix behind a row of ``rates``, and return their sum."""
    prefix = uint64(row)
    cause = uint64(event)
    total = 0.0
    for i in range(table.shape[1]):
        rate = rates[prefix, i] * table[cause, i]
        rates[prefix, i] = rate
        total += rate
    return total
