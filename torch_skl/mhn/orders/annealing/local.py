"""One genotype's own small model, with room to sample its orders.

Its n events are numbered anew: the k known ones, then the unknown ones. Of all other events only
the total rate matters, so those that change alike share a column.
"""

import math
from typing import NamedTuple

import numpy as np

from torch_skl.mhn.compiled.kernels import inner_kernel, kernel, uint64
from torch_skl.mhn.orders.chains.moves import Work
from torch_skl.mhn.orders.chains.tables import Tables

_UNAFFECTED, _SEVERAL, _OWN = -1, -2, -3
_VECTOR = 8


class Local(NamedTuple):
    """A table of factors has a row for each cause, then the start, then the current prefix."""

    effects: np.ndarray  # (n, n): [j, i] = θ_ij, with the log base rates on the diagonal
    #: The rates of the known events, of the outside ones, and of the observation.
    sure: np.ndarray  # (n + 2, k + columns)
    unsure: np.ndarray  # (n + 2, n − k): the rates of the unknown events
    #: The proposal picks j as the t-th known event by timing[t, j] times the prefix's pulls on j.
    pulls: np.ndarray  # (n + 1, k)
    timing: np.ndarray  # (k + 1, k)
    counter: np.ndarray  # (1,) uint64: the stream of random numbers
    scratch: np.ndarray  # (4, n + 2)
    others: np.ndarray  # (n,) int32


@kernel
def localise(tables: Tables, work: Work, events: np.ndarray, k: int) -> Local:
    d, n = len(work.log_base), len(events)
    columns = np.empty(d, np.int64)
    width = _assign_columns(tables.effects, events, k, columns, np.zeros(n, np.int64))
    local = Local(
        np.empty((n, n)),
        np.zeros((n + 2, width)),
        np.empty((n + 2, n - k)),
        np.empty((n + 1, k)),
        np.empty((k + 1, k)),
        work.counter,
        np.empty((4, n + 2)),
        np.empty(n, np.int32),
    )
    _fill(local, tables, work, events, columns)
    return local


@inner_kernel
def _assign_columns(
    effects: np.ndarray, events: np.ndarray, k: int, columns: np.ndarray, by_cause: np.ndarray
) -> int:
    """Give each outside event its column of `Local.sure`, and return the number of columns.

    Column k is for those that nothing affects. Events with the same single cause share one too.
    """
    for i in range(len(columns)):
        columns[i] = _UNAFFECTED
    for j in range(len(events)):
        row = effects[events[j]]
        for i in range(len(columns)):
            cause = j if columns[i] == _UNAFFECTED else _SEVERAL
            columns[i] = cause if row[i] else columns[i]
    for event in events:
        columns[event] = _OWN
    width = k + 1
    for i in range(len(columns)):
        cause = columns[i]
        if cause == _UNAFFECTED:
            columns[i] = k
        elif cause >= 0 and by_cause[cause]:
            columns[i] = by_cause[cause]
        elif cause != _OWN:
            columns[i] = width
            width += 1
            if cause >= 0:
                by_cause[cause] = columns[i]
    return -(-width // _VECTOR) * _VECTOR


@inner_kernel
def _fill(
    local: Local, tables: Tables, work: Work, events: np.ndarray, columns: np.ndarray
) -> None:
    effects, sure, unsure, pulls, timing, _, _, _ = local
    n, k, base, log_base = len(events), pulls.shape[1], work.base, work.log_base
    for i in range(len(columns)):
        if columns[i] != _OWN:
            sure[n, columns[i]] += base[i]
    sure[n, k] += 1.0  # the observation
    for j in range(n):
        factors = tables.factors[events[j]]
        for i in range(len(columns)):
            if columns[i] > k:
                sure[j, columns[i]] += base[i] * factors[i]
        for column in range(k + 1, sure.shape[1]):
            sure[j, column] /= max(sure[n, column], 1e-300)
        sure[j, k] = 1.0
    for i in range(n):
        rates, column = (sure, i) if i < k else (unsure, i - k)
        for j in range(n):
            effects[j, i] = tables.effects[events[j], events[i]]
            rates[j, column] = tables.factors[events[j], events[i]]
        effects[i, i] = log_base[events[i]]
        rates[n, column] = math.exp(effects[i, i])
    for i in range(k):
        for j in range(n + 1):
            pulls[j, i] = j != i
        for t in range(k + 1):
            timing[t, i] = 1.0


@inner_kernel
def restart(table: np.ndarray) -> float:
    """Go back to the empty prefix, and return the sum of its entries."""
    now, total = len(table) - 1, 0.0
    for i in range(table.shape[1]):
        table[now, i] = table[now - 1, i]
        total += table[now, i]
    return total


@inner_kernel
def advance(table: np.ndarray, event: int) -> float:
    """Add an event to the prefix, and return the sum of its entries."""
    now, cause, total = uint64(len(table) - 1), uint64(event), 0.0
    for i in range(table.shape[1]):
        table[now, i] *= table[cause, i]
        total += table[now, i]
    return total


@inner_kernel
def advance_and_peek(table: np.ndarray, event: int, further: int) -> tuple[float, float]:
    """`advance`, and also return what the sum would be with a further event."""
    now, cause, other = uint64(len(table) - 1), uint64(event), uint64(further)
    total = total_with = 0.0
    for i in range(table.shape[1]):
        entry = table[now, i] * table[cause, i]
        total += entry
        total_with += entry * table[other, i]
        table[now, i] = entry
    return total, total_with


@inner_kernel
def restart_and_peek(table: np.ndarray, further: int) -> tuple[float, float]:
    for i in range(table.shape[1]):
        table[len(table) - 1, i] = 1.0
    return advance_and_peek(table, len(table) - 2, further)
