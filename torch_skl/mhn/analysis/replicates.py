"""Cohorts simulated from a model, and the counts by which they are compared with the real one."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from torch_skl.mhn.compiled.kernels import kernel
from torch_skl.mhn.progression.tumours import Flags, Floats, Integers, Tumours


class Tally(NamedTuple):
    """Numbers of tumours: with each event, with each pair, and with 0, 1, ..., d events."""

    events: NDArray[Any]
    pairs: NDArray[Any]
    burden: NDArray[Any]


def tally(present: Flags, counts: Integers, paired: Integers) -> Tally:
    """Count in (n, d) states. Pairs are those of the events ``paired``, as in `np.triu_indices`."""
    n, d = present.shape
    rows, events = np.divmod(np.flatnonzero(present), d)
    states = sparse.csr_array((np.ones(len(rows)), (rows, events)), shape=(n, d))[:, paired]
    together = (states.T @ (states * counts[:, None])).toarray()
    totals = (
        np.bincount(events, counts[rows], d),
        together[~np.tri(len(paired), dtype=bool)],
        np.bincount(np.bincount(rows, minlength=n), counts, d + 1),
    )
    return Tally(*(total.astype(np.int32) for total in totals))


def simulate(tumours: Tumours, paired: Integers, n_cohorts: int, seed: int) -> Tally:
    """Tally cohorts whose samples have these tumours' covariates and unknown entries.

    Each count gains a first axis, of cohorts.
    """
    log_rates = tumours.first_log_rates()
    rates = np.exp(log_rates - log_rates.max(1, keepdims=True))
    factors = np.exp(np.minimum(tumours.effects(np.arange(tumours.n_events)), 600))
    rows = np.repeat(np.arange(len(tumours)), tumours.counts)
    known, once = ~tumours.unknown[rows], np.ones(len(rows), dtype=np.int64)
    random, tallies = np.random.default_rng(seed), []
    for _ in range(n_cohorts):
        present = np.zeros_like(known, order="C")
        _grow(rates, factors, rows, random, present)
        tallies.append(tally(present & known, once, paired))
    return Tally(*map(np.stack, zip(*tallies, strict=True)))


@kernel
def _grow(
    first_rates: Floats, factors: Floats, rows: Integers, random: np.random.Generator, out: Flags
) -> None:
    """Run each tumour until it is observed: as `sample_orders`, but some thirty times faster."""
    d = len(factors)
    rates = np.empty(d + 1)
    for tumour in range(len(rows)):
        total = 0.0
        for i in range(d + 1):
            rates[i] = first_rates[rows[tumour], i]
            total += rates[i]
        while total > 0:
            event, left = 0, random.random() * total
            while event < d and left >= rates[event]:
                left -= rates[event]
                event += 1
            if event == d:
                break
            out[tumour, event] = True
            # Only the rates' ratios matter, and scaling keeps them from overflowing.
            scale, total = 1 / total, 0.0
            for i in range(d + 1):
                rates[i] *= scale * factors[event, i]
                total += rates[i]
