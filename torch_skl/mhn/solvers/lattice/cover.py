"""Covers a set of genotypes with few lattices, in batches of bounded size."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from torch_skl.mhn.compiled.kernels import kernel
from torch_skl.mhn.solvers.lattice.tiles import SETUP_STATES, Indices, Tiling

Flags = NDArray[np.bool_]

#: Bounds the search for a lattice to share, which keeps planning linear in the genotypes.
_CANDIDATES = 4096


@dataclass(frozen=True)
class Batch:
    """Lattices laid end to end. Bit b of a position in a lattice stands for its b-th event."""

    members: Flags  # (lattices, d): the events of each
    groups: Indices  # (lattices,): the row of offsets of each, ascending
    starts: Indices  # (lattices + 1,): where each begins
    rows: Indices  # which genotypes they hold
    homes: Indices  # the lattice of each of those
    positions: Indices  # where it lies in that lattice, if its unknown events are absent
    free: Indices  # the bits of its unknown events
    tiling: Tiling


def cover(
    states: Flags,
    max_events: int,
    *,
    unknown: Flags | None = None,
    groups: Indices | None = None,
    batch_states: int = 2**23,
) -> list[Batch]:
    """Place each genotype (n, d), with its unknown events, in a lattice of up to ``max_events``.

    Only genotypes of one group share a lattice. A batch takes lattices until it has
    ``batch_states`` states.
    """
    if not len(states):
        return []
    groups = np.zeros(len(states), np.int64) if groups is None else groups
    spans = states if unknown is None else states | unknown
    rows = np.lexsort((-spans.sum(1), groups))
    members, homes = np.zeros(spans.shape, bool), np.empty(len(rows), np.int64)
    members = members[: _share(spans[rows], groups[rows], max_events, members, homes)]
    by_home = np.argsort(homes, kind="stable")
    rows, homes = rows[by_home], homes[by_home]
    positions = _positions(states[rows], members, homes)
    free = _positions(spans[rows], members, homes) - positions

    starts = np.concatenate([[0], (1 << members.sum(1, dtype=np.int64)).cumsum()])
    first_rows = np.searchsorted(homes, np.arange(len(members) + 1))
    _, firsts = np.unique(starts[:-1] // batch_states, return_index=True)
    batches = []
    for first, last in pairwise([*firsts, len(members)]):
        inside = slice(first_rows[first], first_rows[last])
        batches.append(
            Batch(
                members=members[first:last].copy(),
                groups=groups[rows[first_rows[first:last]]],
                starts=starts[first : last + 1] - starts[first],
                rows=rows[inside],
                homes=homes[inside] - first,
                positions=positions[inside],
                free=free[inside],
                tiling=Tiling.of(members[first:last].sum(1), states.shape[1]),
            )
        )
    return batches


@kernel
def _share(states: Flags, groups: Indices, max_events: int, members: Flags, homes: Indices) -> int:
    """Give each genotype the lattice that grows least by taking it, or a new one if cheaper.

    The genotypes come by group, heaviest first. Returns the number of lattices.
    """
    n, d = states.shape
    sizes, events = np.empty(n, np.int64), np.empty(d, np.int64)
    n_lattices = first_lattice = first_row = 0
    for row in range(n):
        k = sizes[n_lattices] = 0
        for event in range(d):
            events[k] = event
            k += states[row, event]
        home, least_growth = n_lattices, (1 << k) + SETUP_STATES
        for lattice in range(max(first_lattice, n_lattices - _CANDIDATES), n_lattices):
            before = after = sizes[lattice]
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
            sizes[home] += not members[home, events[b]]
            members[home, events[b]] = True

        if row + 1 == n or groups[row + 1] != groups[row]:
            if _merge(members[first_lattice:n_lattices], sizes[first_lattice:], max_events):
                n_lattices = first_lattice + 1
                for earlier in range(first_row, row + 1):
                    homes[earlier] = first_lattice
            first_lattice, first_row = n_lattices, row + 1
    return n_lattices


@kernel
def _merge(members: Flags, sizes: Indices, max_events: int) -> bool:
    """Move all events into the first lattice, if it then costs no more than all did together."""
    n_lattices, d = members.shape
    union = apart = 0
    for event in range(d):
        for lattice in range(n_lattices):
            if members[lattice, event]:
                union += 1
                break
    for lattice in range(n_lattices):
        apart += (1 << sizes[lattice]) + SETUP_STATES
    if union > max_events or (1 << union) + SETUP_STATES > apart:
        return False
    for lattice in range(1, n_lattices):
        for event in range(d):
            members[0, event] |= members[lattice, event]
            members[lattice, event] = False
    return True


def _positions(states: Flags, members: Flags, homes: Indices) -> Indices:
    rows, events = np.nonzero(states)
    bits = members.cumsum(1, dtype=np.uint8)[homes[rows], events] - 1
    positions = np.zeros(len(states), np.int64)
    np.add.at(positions, rows, 1 << bits.astype(np.int64))
    return positions
