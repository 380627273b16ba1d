"""Covers a set of genotypes with few lattices, in batches of bounded size."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from torch_skl.mhn.solvers.compiling import kernel

Indices = NDArray[np.int64]
Flags = NDArray[np.bool_]

#: Setting up a lattice costs about as much as this many states.
SETUP_STATES = 100
#: Bounds the search for a lattice to share, which keeps planning linear in the genotypes.
_CANDIDATES = 4096


class Batch(NamedTuple):
    """Lattices laid end to end. Bit b of a position in a lattice stands for its b-th event."""

    members: Flags  # (lattices, d): the events of each
    starts: Indices  # (lattices + 1,): where each begins
    positions: Indices  # where the genotypes lie, ascending
    rows: Indices  # which genotypes those are


def cover(states: Flags, max_events: int, batch_states: int = 2**23) -> list[Batch]:
    """Place each genotype (n, d) in a lattice of at most ``max_events`` events.

    A batch takes lattices until it has ``batch_states`` states.
    """
    if not len(states):
        return []
    members, homes = _share(states, np.argsort(-states.sum(1), kind="stable"), max_events)
    union = np.atleast_2d(states.any(0))
    if union.sum() <= max_events and 2.0 ** union.sum() <= _sizes(members).sum():
        members, homes = union, np.zeros_like(homes)

    starts = np.concatenate([[0], _sizes(members).cumsum()])
    positions = starts[homes] + _positions_in_lattices(states, members, homes)
    rows = np.argsort(positions, kind="stable")
    positions = positions[rows]
    _, firsts = np.unique(starts[:-1] // batch_states, return_index=True)
    batches = []
    for first, last in zip(firsts, [*firsts[1:], len(members)], strict=True):
        inside = slice(*np.searchsorted(positions, starts[[first, last]]))
        batches.append(
            Batch(
                members[first:last],
                starts[first : last + 1] - starts[first],
                positions[inside] - starts[first],
                rows[inside],
            )
        )
    return batches


def whole_space(n_events: int) -> Batch:
    """The lattice of all events, with every state as a genotype."""
    everything = np.arange(2**n_events)
    return Batch(np.ones((1, n_events), bool), np.array([0, 2**n_events]), everything, everything)


def _sizes(members: Flags) -> Indices:
    return 2 ** members.sum(1, dtype=np.int64)


@kernel
def _share(states: Flags, heaviest_first: Indices, max_events: int) -> tuple[Flags, Indices]:
    """Give each genotype the lattice that grows least by taking it, or a new one if cheaper."""
    n, d = states.shape
    members = np.zeros((n, d), np.bool_)
    lattice_events = np.zeros(n, np.int64)
    homes = np.zeros(n, np.int64)
    events = np.zeros(d, np.int64)
    n_lattices = 0
    for row in heaviest_first:
        k = 0
        for event in range(d):
            events[k] = event
            k += states[row, event]
        home, least_growth = n_lattices, (1 << k) + SETUP_STATES
        for lattice in range(max(0, n_lattices - _CANDIDATES), n_lattices):
            before = after = lattice_events[lattice]
            for b in range(k):
                after += not members[lattice, events[b]]
                growth = (1 << after) - (1 << before)
                if after > max_events or growth >= least_growth:
                    break
            else:
                home, least_growth = lattice, (1 << after) - (1 << before)
                if least_growth == 0:
                    break
        homes[row] = home
        n_lattices = max(n_lattices, home + 1)
        for b in range(k):
            lattice_events[home] += not members[home, events[b]]
            members[home, events[b]] = True
    return members[:n_lattices], homes


@kernel
def _positions_in_lattices(states: Flags, members: Flags, homes: Indices) -> Indices:
    positions = np.zeros(len(states), np.int64)
    for row in range(len(states)):
        for event in range(states.shape[1] - 1, -1, -1):
            if members[homes[row], event]:
                positions[row] = 2 * positions[row] + states[row, event]
    return positions
