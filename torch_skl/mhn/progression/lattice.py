"""Exact answers about a tumour's past, from all 2^m subsets of the m events that it may have.

A history climbs from the empty subset, one event at a time, and ends with the observation in any
subset that holds all the present events. Bit j of a subset stands for the tumour's event j.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from torch_skl.mhn.compiled.kernels import kernel
from torch_skl.mhn.progression.tumours import Flags, Floats, Integers, Tumours, log_sum

MAX_ORDERED_EVENTS = 22
#: Up to this size, sampling is never the cheaper way.
_ALWAYS_EXACT = 8
_BATCH_ENTRIES = 2**20


def affordable(tumours: Tumours, seconds: float, *, completions: bool = False) -> Flags:
    """Mark the lightest tumours, as many as take about this long to solve exactly: (n,).

    The time is estimated from their sizes, so the choice is the same on every machine.
    """
    sizes, d = np.minimum(tumours.sizes(), MAX_ORDERED_EVENTS + 1), tumours.n_events
    nanoseconds = 2.0**sizes * (30 + 15 * sizes + d / 10)
    if completions:
        nanoseconds += 2.0 ** np.minimum(tumours.unknown.sum(1), sizes) * 50 * d
    totals = np.bincount(sizes, nanoseconds * (sizes > _ALWAYS_EXACT)).cumsum()
    return (sizes <= MAX_ORDERED_EVENTS) & (totals[sizes] <= 1e9 * seconds)


def lattices(tumours: Tumours, chosen: Flags) -> Iterator[tuple[Integers, "Lattice"]]:
    """Yield the chosen tumours' rows and lattices, in batches of one size."""
    sizes = tumours.sizes()
    for size in np.unique(sizes[chosen]).tolist():
        rows = np.flatnonzero(chosen & (sizes == size))
        entries = len(rows) * (2**size + 2 ** (size // 2 + 1) * tumours.n_events)
        for batch in np.array_split(rows, min(len(rows), 1 + entries // _BATCH_ENTRIES)):
            yield batch, Lattice(tumours[batch])


class Lattice:
    """The subsets of n tumours, which have or may have m events each."""

    def __init__(self, tumours: Tumours) -> None:
        self.tumours, n = tumours, len(tumours)
        self.events = np.nonzero(tumours.present | tumours.unknown)[1].reshape(n, -1)  # (n, m)
        self._bits = 1 << np.arange(self.events.shape[1])
        self._required = np.take_along_axis(tumours.present, self.events, 1) @ self._bits
        # A subset's log rates are the sum of those of its low bits and of its high bits.
        effects, first = tumours.effects(self.events), tumours.first_log_rates()
        half = len(self._bits) // 2
        low = _subset_sums(first, effects[:, :half])  # (n, 2^half, d + 1)
        high = _subset_sums(np.zeros_like(first), effects[:, half:])
        self._log_exits = _log_exits(low, high)  # (n, 2^m)
        self._low, self._high = (
            np.ascontiguousarray(np.take_along_axis(table, self.events[:, None], 2))
            for table in (low, high)
        )

    def precedence(self) -> Floats:
        """Return the probability that event a occurred, and b not before it: (n, m, m)."""
        return self._posterior(self._log_exits)[2]

    def completions(self) -> Iterator[tuple[Integers, Tumours, Floats]]:
        """Yield the ways to fill in the unknown entries: rows, tumours and their probabilities."""
        ahead, visits, _ = self._posterior(self._log_exits)
        ends = np.argwhere(self._may_end(np.arange(ahead.shape[1])))
        for batch in np.array_split(ends, 1 + len(ends) * self.tumours.n_events // _BATCH_ENTRIES):
            rows, subsets = batch.T
            present = self.tumours.present[rows]
            np.put_along_axis(present, self.events[rows], subsets[:, None] & self._bits, 1)
            stops = np.exp(-self._log_exits[rows, subsets] - ahead[rows, subsets])
            yield rows, self.tumours[rows].completed(present), visits[rows, subsets] * stops

    def relative_times(self) -> Floats:
        """Return the mean of each present event's time over that of observation: (n, m).

        E[t / T] = ∫ E[t exp(−sT)] ds, and exp(−sT) only adds s to the rate of leaving each subset.
        """
        n, m = self.events.shape
        log_speeds = _subset_sums(np.zeros(n), self.tumours.omega[self.events])
        log_rates = self._log_exits + log_speeds  # of leaving a subset, on the model's clock
        start, visits, _ = self._posterior(self._log_exits)
        with np.errstate(divide="ignore"):
            log_mean_age = log_sum(np.log(visits) - log_rates)[:, None]
        totals = np.zeros((n, m + 1))
        # The trapezoid rule in u, with s ∝ exp(u − exp(−u)), is right to about nine digits.
        for u in itertools.count(-3.2, 0.3):
            log_s = u - math.exp(-u) - log_mean_age
            log_sums = np.logaddexp(log_rates, log_s)
            ahead, visits, _ = self._posterior(log_sums - log_speeds)
            remainder = np.exp(ahead[:, :1] - start[:, :1])  # E[exp(−sT)]
            waits = visits * np.exp(log_s - log_sums) * remainder * (1 + math.exp(-u))
            for j in range(m):
                totals[:, j] += waits.reshape(n, -1, 2, 2**j)[:, :, 0].sum((1, 2))
            totals[:, m] += waits.sum(1)
            if not remainder.max() > 1e-11:
                break
        return totals[:, :m] / totals[:, m:]

    def likeliest(self, count: int) -> tuple[Integers, Floats, Floats]:
        """Return the likeliest orders, their log probabilities, and log q, the total of all.

        The orders are (n, at most count, m), padded with −1.
        """
        n, m = self.events.shape
        best, total = (self._ahead(self._log_exits, best) for best in (True, False))
        each, bits = np.arange(n)[:, None], np.append(self._bits, 0)
        subsets, scores = np.zeros((n, 1), dtype=np.int64), np.zeros((n, 1))
        choices = np.zeros((n, 1, 0), dtype=np.int64)  # Choice m is the observation.
        # Ranked with its best completion, a prefix of one of the likeliest orders is always among
        # the best prefixes, so a beam of that width is exact.
        for _ in range(m + 1):
            steps = self._log_steps(subsets)  # (n, beam, m + 1)
            steps[(choices == m).any(2)] = np.append(np.full(m, -np.inf), 0)
            steps += scores[..., None]
            ranking = steps + np.where(bits, best[each[..., None], subsets[..., None] | bits], 0)
            width = min(count, np.isfinite(ranking).sum((1, 2)).max())
            kept = np.argsort(-ranking.reshape(n, -1), axis=1, kind="stable")[:, :width]
            parents, chosen = np.divmod(kept, m + 1)
            subsets, scores = subsets[each, parents] | bits[chosen], steps[each, parents, chosen]
            choices = np.concatenate([choices[each, parents], chosen[..., None]], 2)
        events = np.column_stack([self.events, np.full(n, -1)])
        return events[each[..., None], choices[..., :m]], scores, total[:, 0]

    def _may_end(self, subsets: Integers) -> Flags:
        return subsets & self._required[:, None] == self._required[:, None]

    def _log_steps(self, subsets: Integers) -> Floats:
        """Return the log probability of each event, and of the end: (n, b) -> (n, b, m + 1)."""
        each = np.arange(len(subsets))[:, None]
        high, low = np.divmod(subsets, self._low.shape[1])
        ends = np.where(self._may_end(subsets), 0, -np.inf)
        log_rates = np.dstack([self._low[each, low] + self._high[each, high], ends])
        return log_rates - self._log_exits[each, subsets][..., None]

    def _ahead(self, log_exits: Floats, best: bool) -> Floats:
        ahead = np.empty_like(log_exits)
        _descend(self._low, self._high, log_exits, self._required, best, ahead)
        return ahead

    def _posterior(self, log_exits: Floats) -> tuple[Floats, Floats, Floats]:
        n, m = self.events.shape
        ahead = self._ahead(log_exits, False)
        visits, before = np.zeros_like(ahead), np.zeros((n, m, m))
        _ascend(self._low, self._high, log_exits, ahead, visits, before)
        return ahead, visits, before


def _subset_sums(start: Floats, terms: Floats) -> Floats:
    """Add every subset of the terms to the start: (n, ...) and (n, j, ...) -> (n, 2^j, ...)."""
    sums = start[:, None]
    for j in range(terms.shape[1]):
        sums = np.concatenate([sums, sums + terms[:, j, None]], 1)
    return sums


def _log_exits(low: Floats, high: Floats) -> Floats:
    """Return the log total rate of every subset, by one product of matrices for each tumour."""
    low_top, high_top = low.max(2, keepdims=True), high.max(2, keepdims=True)
    sums = np.exp(high - high_top) @ np.exp(low - low_top).swapaxes(1, 2)  # (n, highs, lows)
    logs = np.log(np.maximum(sums, 1e-300)) + high_top + low_top.swapaxes(1, 2)
    for tumour, row in np.argwhere(sums.min(2) < 1e-280):  # Huge effects cancel there.
        logs[tumour, row] = log_sum(low[tumour] + high[tumour, row])
    return np.ascontiguousarray(logs.reshape(len(low), -1))


@kernel
def _descend(
    low: Floats, high: Floats, log_exits: Floats, required: Integers, best: bool, ahead: Floats
) -> None:
    """Fill in each subset's log probability to end as the tumour did: by any way, or the best."""
    n, lows, m = low.shape
    ways = np.empty(m + 1)
    for t in range(n):
        for subset in range(ahead.shape[1] - 1, -1, -1):
            upper, lower = subset >> (m // 2), subset & (lows - 1)
            top = ways[0] = 0.0 if subset & required[t] == required[t] else -np.inf
            count = 1
            for j in range(m):
                if not subset >> j & 1:
                    way = low[t, lower, j] + high[t, upper, j] + ahead[t, subset | 1 << j]
                    ways[count] = way
                    count += 1
                    if way > top:
                        top = way
            if not best:
                total = 0.0
                for j in range(count):
                    total += math.exp(ways[j] - top)
                top += math.log(total)
            ahead[t, subset] = top - log_exits[t, subset]


@kernel
def _ascend(
    low: Floats, high: Floats, log_exits: Floats, ahead: Floats, visits: Floats, before: Floats
) -> None:
    """Add up the probability, given the tumour, of passing through each subset and each step."""
    n, lows, m = low.shape
    absent = np.empty(m)
    for t in range(n):
        visits[t, 0] = 1.0
        for subset in range(ahead.shape[1]):
            upper, lower = subset >> (m // 2), subset & (lows - 1)
            log_total = log_exits[t, subset] + ahead[t, subset]
            for j in range(m):
                absent[j] = 1 - (subset >> j & 1)
            for j in range(m):
                if absent[j]:
                    way = low[t, lower, j] + high[t, upper, j] + ahead[t, subset | 1 << j]
                    flow = visits[t, subset] * math.exp(way - log_total)
                    visits[t, subset | 1 << j] += flow
                    for other in range(m):
                        before[t, j, other] += flow * absent[other]
