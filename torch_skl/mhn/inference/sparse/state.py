"""The arrays that the kernels read and change."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from torch_skl.mhn.compiled.arrays import Floats, Ints
from torch_skl.mhn.tumours import Tumours

Bools = NDArray[np.bool_]
Events = NDArray[np.uint32]
#: The counter behind a kernel's random numbers.
Stream = NDArray[np.uint64]


class Histories(NamedTuple):
    """Every tumour's history. Slot ``starts[n] + t`` is tumour n with its first t events."""

    starts: Ints
    lengths: Ints
    #: By slot: the event that comes next.
    events: Events
    #: By slot: the time from entering it to the tumour's observation.
    time_left: Floats
    #: By slot: the sum of the absent events' rates, as of the last `move_orders`.
    total_rates: Floats
    #: By slot: the tumour's ``n_known`` present events, then its unknown ones. This never changes.
    candidates: Events
    n_known: Ints
    #: Each tumour's row of `Rates.scales`.
    groups: Ints

    @classmethod
    def of(cls, tumours: Tumours, groups: Ints, random: np.random.Generator) -> "Histories":
        """Give each tumour the events of its row, in a random order."""
        from scipy.sparse import csr_array

        present = tumours.present.numpy()
        unknown = tumours.possible.numpy() & ~present
        rows = np.arange(len(tumours)).repeat(tumours.counts.numpy())
        groups = groups[rows]
        entries = csr_array(present + 2 * unknown.view(np.int8))[rows].tocoo()
        n_known = present.sum(1)[rows]
        starts = np.concatenate([[0], (n_known + unknown.sum(1)[rows] + 1).cumsum()])
        order = np.lexsort((random.random(entries.nnz), entries.data, entries.row))
        events = np.zeros(starts[-1], np.uint32)
        events[np.arange(entries.nnz) + entries.row[order]] = entries.col[order]
        time_left, total_rates = np.zeros((2, len(events)))
        return cls(
            starts, n_known.copy(), events, time_left, total_rates, events.copy(), n_known, groups
        )


class Rates(NamedTuple):
    """An observation MHN, as factors on rates."""

    base: Floats
    #: exp θ by [cause, target], with 0 on the diagonal since no event occurs twice.
    factors: Floats
    #: By [cause, target]: 0 for no effect, else 1 + the index of the effect's slab.
    slabs: NDArray[np.int8]
    #: Row j begins with the ``n_targets[j]`` events on which j has an effect.
    targets: Events
    n_targets: Ints
    #: exp ω.
    observation: Floats
    #: exp of the covariates' offsets: (groups, d).
    scales: Floats

    @classmethod
    def without_effects(cls, base: Floats, scales: Floats) -> "Rates":
        d = len(base)
        slabs, targets = np.zeros((d, d), np.int8), np.zeros((d, d), np.uint32)
        return cls(base, 1 - np.eye(d), slabs, targets, np.zeros(d, np.int64), np.ones(d), scales)

    @classmethod
    def of(cls, theta: Floats, offsets: Floats) -> "Rates":
        """Take a classical θ, in which every event may affect every other."""
        d = len(theta)
        rates = cls.without_effects(np.exp(theta.diagonal()), np.exp(offsets))
        rates.factors[:] *= np.exp(theta.T)
        rates.targets[:], rates.n_targets[:] = (
            (np.arange(d)[:, None] + np.arange(1, d + 1)) % d,
            d - 1,
        )
        return rates

    def theta(self) -> Floats:
        """Return θ with ω as its last row, and without the covariates."""
        factors = np.vstack([self.factors.T, self.observation])
        np.fill_diagonal(factors, self.base)
        return np.log(factors)

    def effects(self) -> tuple[Ints, Ints]:
        """Return the causes and the targets of the effects that are not 0."""
        causes = np.arange(len(self.base)).repeat(self.n_targets)
        places = np.arange(len(causes)) - (self.n_targets.cumsum() - self.n_targets)[causes]
        return causes, self.targets[causes, places].astype(np.int64)
