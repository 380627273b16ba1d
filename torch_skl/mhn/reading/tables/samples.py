"""What every reader gives: a row for each sample."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from torch_skl.mhn.reading.tables.cells import Kind
from torch_skl.mhn.reading.tables.source import Source
from torch_skl.mhn.wording import counted, listed, quoted

if TYPE_CHECKING:
    import pandas as pd


@dataclass
class Samples:
    source: Source
    kinds: NDArray[np.uint8]  # (samples, events): absent, present or unknown
    names: list[str]
    ids: list[str] | None
    covariates: "pd.DataFrame | None"
    id_lists: list[list[str]] = field(default_factory=list)  # all that a table of orders may use
    calls: NDArray[np.int64] | None = None  # (calls, 3): the sample, the first event, the second


def complete_samples(
    kinds: NDArray[np.uint8], names: list[str], source: Source
) -> NDArray[np.bool_]:
    """Which samples have no unknown entry. There must be some."""
    unknown = kinds == Kind.UNKNOWN
    complete = ~unknown.any(axis=1)
    if not complete.any():
        raise source.error(
            f"every sample lacks a value, most often for {quoted(names[unknown.sum(0).argmax()])}; "
            "write 0 where an event is absent, leave out such events with drop=[NAME] (--drop), "
            "or use keep_incomplete=True (--keep-incomplete) instead"
        )
    return complete


def note_unknown(kinds: NDArray[np.uint8], names: list[str], source: Source) -> None:
    unknown = kinds == Kind.UNKNOWN
    counts = unknown.sum(axis=0)
    if counts.any():
        events = [names[j] for j in np.argsort(-counts, kind="stable") if counts[j]]
        source.notes.append(
            f"Kept {counted(int(unknown.any(axis=1).sum()), 'sample')} with unknown entries "
            f"({counts.sum():,} in all), for {listed(events, 4)}."
        )
    if never := [names[j] for j in np.flatnonzero(counts == len(kinds))]:
        source.notes.append(f"No sample is known to have or to lack {listed(never)}.")
