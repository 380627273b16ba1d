"""Substitution in logarithms: much slower, for a genotype whose q is too small for float64."""

import numpy as np

from torch_skl.mhn.compiled.kernels import kernel
from torch_skl.mhn.solvers.lattice.cover import Flags
from torch_skl.mhn.solvers.lattice.sweeps import Floats
from torch_skl.mhn.solvers.lattice.tiles import Indices


class LogLattice:
    """The solved lattice of one genotype (d,). A state's log rates are high[row] + low[column]."""

    def __init__(self, theta: Floats, present: Flags, unknown: Flags) -> None:
        # With the present events as the low bits, the completions lie at equal distances.
        self._events = np.concatenate([np.flatnonzero(present), np.flatnonzero(unknown)])
        self._completions = slice(2 ** int(present.sum()) - 1, None, 2 ** int(present.sum()))
        self._halves = np.array_split(self._events, 2)
        low, high = (_log_factors(theta, half) for half in self._halves)
        self._tables = (low + theta.diagonal(), high)
        self._log_q = np.empty(len(low) * len(high))
        for row in range(len(high)):
            _solve_row(*self._tables, self._events, row, self._log_q)
        self.log_prob = float(np.logaddexp.reduce(self._log_q[self._completions]))

    def gradient(self) -> Floats:
        """Return the gradient of `log_prob` in θ."""
        visits = np.zeros_like(self._log_q)
        visits[self._completions] = np.exp(self._log_q[self._completions] - self.log_prob)
        by_column, by_row = map(np.zeros_like, self._tables)
        for row in reversed(range(len(by_row))):
            _trace_row(*self._tables, self._events, row, self._log_q, visits, by_column, by_row)
        total = np.zeros((by_row.shape[1],) * 2)
        for half, sums in zip(self._halves, (by_column, by_row), strict=True):
            total[:, half] = sums.T @ _subsets(len(half))
        np.fill_diagonal(total, by_row.sum(0))
        return total


def _subsets(k: int) -> Indices:
    return np.arange(2**k)[:, None] >> np.arange(k) & 1


def _log_factors(theta: Floats, events: Indices) -> Floats:
    """Sum the effects of each subset of the events, with −∞ for its members: (2^k, d)."""
    subsets = _subsets(len(events))
    table = subsets @ theta.T[events]
    table[:, events] = np.where(subsets, -np.inf, table[:, events])
    return table


@kernel
def _log_exit_rate(low: Floats, high: Floats) -> float:
    largest = 0.0
    for i in range(len(low)):
        largest = max(largest, low[i] + high[i])
    total = np.exp(-largest)
    for i in range(len(low)):
        total += np.exp(low[i] + high[i] - largest)
    return largest + np.log(total)


@kernel
def _solve_row(low: Floats, high: Floats, events: Indices, row: int, log_q: Floats) -> None:
    width = len(low)
    for state in range(row * width, (row + 1) * width):
        inflow = -np.inf if state else 0.0
        for bit in range(len(events)):
            if state >> bit & 1:
                source, i = state ^ 1 << bit, events[bit]
                log_rate = low[source % width, i] + high[source // width, i]
                inflow = np.logaddexp(inflow, log_q[source] + log_rate)
        log_q[state] = inflow - _log_exit_rate(low[state % width], high[row])


@kernel
def _trace_row(
    low: Floats,
    high: Floats,
    events: Indices,
    row: int,
    log_q: Floats,
    visits: Floats,
    by_column: Floats,
    by_row: Floats,
) -> None:
    """Pass back the chance that the tumour visited each state, and count its steps from there.

    The gradient in a state's log rate is the number of steps taken less the number expected.
    """
    width = len(low)
    for column in range(width - 1, -1, -1):
        state, log_exit = row * width + column, _log_exit_rate(low[column], high[row])
        for i in range(low.shape[1]):
            expected = visits[state] * np.exp(low[column, i] + high[row, i] - log_exit)
            by_column[column, i] -= expected
            by_row[row, i] -= expected
        for bit in range(len(events)):
            if state >> bit & 1:
                source, i = state ^ 1 << bit, events[bit]
                log_rate = low[source % width, i] + high[source // width, i]
                taken = visits[state] * np.exp(log_q[source] + log_rate - log_exit - log_q[state])
                visits[source] += taken
                by_column[source % width, i] += taken
                by_row[source // width, i] += taken
