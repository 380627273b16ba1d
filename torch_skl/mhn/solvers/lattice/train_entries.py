"""Evaluates a tensor train at every state of a batch of lattices."""

import numpy as np

from torch_skl.mhn.solvers.compiling import kernel
from torch_skl.mhn.solvers.lattice.cover import Batch, Flags, Indices
from torch_skl.mhn.solvers.lattice.substitution import Floats, events_of
from torch_skl.mhn.solvers.threads import one_blas_thread


def train_entries(cores: Floats, batch: Batch) -> Floats:
    """Return the entries of cores (d, 2, rank, rank), in the layout of `substitution.solve`."""
    with one_blas_thread:
        return _entries(cores, batch.members, batch.starts)


@kernel
def _entries(cores: Floats, members: Flags, starts: Indices) -> Floats:
    d, _, rank, _ = cores.shape
    out = np.empty(starts[-1])
    for lattice in range(len(members)):
        events, n_low = events_of(members[lattice])
        cut = events[n_low] if n_low < len(events) else d
        left, rows = np.zeros((1, rank)), np.zeros((1, rank))
        left[0, 0] = rows[0, 0] = 1.0
        # Going right, each event adds a higher bit to the column number.
        for site in range(cut):
            grown = np.empty((1 + members[lattice, site], len(left), rank))
            for bit in range(len(grown)):
                np.dot(left, cores[site, bit], grown[bit])
            left = grown.reshape(-1, rank)
        # Going left, each adds a lower bit to the row number.
        for site in range(d - 1, cut - 1, -1):
            used = cores[site, : 1 + members[lattice, site]].reshape(-1, rank)
            rows = np.dot(rows, used.T).reshape(-1, rank)
        np.dot(rows, left.T, out[starts[lattice] : starts[lattice + 1]].reshape(len(rows), -1))
    return out
