"""The chains' positions as the tensors that a checkpoint holds."""

from collections.abc import Mapping, Sequence

import numpy as np
import torch
from torch import Tensor

from torch_skl.mhn.compiled.arrays import Ints, as_array, runs
from torch_skl.mhn.orders.chains.sweep import Positions
from torch_skl.mhn.orders.event_lists import EventLists

_OTHER_COHORT = "the saved chains are not those of these tumours"


def store(positions: Positions, lists: EventLists, streams: Ints) -> dict[str, Tensor]:
    arrays = {
        "streams": streams,
        "orders": positions.orders[runs(lists.starts[:-1], positions.lengths)],
        "lengths": positions.lengths,
        "turns": positions.turns,
        "counters": positions.counters.view(np.int64),
    }
    return {name: torch.from_numpy(array.copy()) for name, array in arrays.items()}


def restore(
    states: Sequence[Mapping[str, Tensor]], lists: EventLists, streams: Ints, d: int
) -> Positions:
    """Take each chain from the state that has its stream, however they were shared out."""
    saved = {
        name: np.concatenate([as_array(state[name], np.int64) for state in states])
        for name in ("streams", "orders", "lengths", "turns", "counters")
    }
    complete = len(saved["orders"]) == saved["lengths"].sum()
    if not complete or not np.isin(streams, saved["streams"]).all():
        raise ValueError(_OTHER_COHORT)
    by_stream = saved["streams"].argsort()
    rows = by_stream[saved["streams"].searchsorted(streams, sorter=by_stream)]
    starts = saved["lengths"].cumsum() - saved["lengths"]
    lengths = saved["lengths"][rows]
    events = saved["orders"][runs(starts[rows], lengths)]
    _require_own_events(events, lengths, lists, d)
    orders = lists.events.copy()
    orders[runs(lists.starts[:-1], lengths)] = events
    return Positions(orders, lengths, saved["turns"][rows], saved["counters"][rows].view(np.uint64))


def _require_own_events(events: Ints, lengths: Ints, lists: EventLists, d: int) -> None:
    """Kernels check no bounds, so each order must hold its own events, and each only once."""
    row_starts = np.arange(len(lengths)) * d
    entries = row_starts.repeat(lengths) + events
    allowed = row_starts.repeat(lists.sizes) + lists.events
    required = allowed[runs(lists.starts[:-1], lists.n_known)]
    if not (
        ((events >= 0) & (events < d)).all()
        and len(np.unique(entries)) == len(entries)
        and np.isin(entries, allowed).all()
        and np.isin(required, entries).all()
    ):
        raise ValueError(_OTHER_COHORT)
