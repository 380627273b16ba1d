"""A cohort of tumours, held as its distinct genotypes and their counts."""

import os
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from torch_skl.mhn.tables.arrays import as_grid
from torch_skl.mhn.tables.events import Options, extract_events, name_list
from torch_skl.mhn.tables.grid import Grid, read_grid
from torch_skl.mhn.tables.layout import find_names
from torch_skl.mhn.tables.source import counted, listed


@dataclass(frozen=True, eq=False, repr=False)
class Cohort:
    """The distinct genotypes of a table of samples × events, and how often each occurs.

    Make one with :meth:`read` or :meth:`from_samples`:

    >>> cohort = Cohort.from_samples([[1, 0], [0, 0], [1, 0], [1, 1]], ["TP53", "KRAS"])
    >>> cohort.states.tolist(), cohort.weights.tolist()
    ([[0, 0], [1, 0], [1, 1]], [0.25, 0.5, 0.25])

    Attributes:
        states: (n, d) int64, distinct rows of 0 and 1.
        counts: (n,) int64, the number of samples with each genotype.
        names: the d events.
        notes: sentences that say what the reader took as ids, skipped or assumed.
    """

    states: Tensor
    counts: Tensor
    names: list[str]
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        if self.counts.ndim != 1 or self.states.shape != (len(self.counts), len(self.names)):
            raise ValueError(
                f"states must be (n, d), with n counts and d names; got states "
                f"{tuple(self.states.shape)}, counts {tuple(self.counts.shape)} and "
                f"{counted(len(self.names), 'name')}"
            )

    @property
    def n_samples(self) -> int:
        return int(self.counts.sum())

    @property
    def n_events(self) -> int:
        return len(self.names)

    @property
    def weights(self) -> Tensor:
        """(n,) float64: the frequency of each genotype, the paper's p."""
        return self.counts.double() / self.counts.sum()

    @classmethod
    def read(
        cls,
        path: str | os.PathLike[str],
        *,
        columns: Iterable[str] | None = None,
        drop: Iterable[str] | None = None,
        transpose: bool = False,
        counts_as_present: bool = False,
        drop_incomplete: bool = False,
        top: int | None = None,
        sheet: str | None = None,
        encoding: str | None = None,
    ) -> "Cohort":
        """Read CSV, TSV, whitespace-separated text (each may be gzipped) or xlsx.

        Titles, comments, empty rows and columns of ids are left out and listed in ``notes``.

        Args:
            columns: the events to keep, in this order. Other columns may hold anything.
            drop: columns to leave out.
            transpose: rows are events and columns are samples.
            counts_as_present: read whole numbers above 1 as 1.
            drop_incomplete: leave out samples that lack a value.
            top: keep only this many of the most frequent events.
            sheet: the name of the sheet, if a workbook has several tables.
            encoding: for text that is neither Unicode nor Windows-1252.

        Raises:
            ValueError: with the place, the value and the remedy, if a cell is not 0 or 1 or the
                table is malformed.
        """
        columns, drop = name_list(columns, "columns"), name_list(drop, "drop")
        options = Options(columns, drop, transpose, counts_as_present, drop_incomplete, top)
        grid = read_grid(path, sheet, encoding, all_events=options.keep_all_columns)
        return cls._from_grid(grid, None, options)

    @classmethod
    def from_samples(
        cls,
        samples: object,
        names: Iterable[str] | None = None,
        *,
        columns: Iterable[str] | None = None,
        drop: Iterable[str] | None = None,
        transpose: bool = False,
        counts_as_present: bool = False,
        drop_incomplete: bool = False,
        top: int | None = None,
    ) -> "Cohort":
        """Take an array, a tensor, a DataFrame or nested lists, with the options of :meth:`read`.

        ``names`` default to a DataFrame's labels, or else to E1, E2, ... The cohort is on the
        device of a tensor, and otherwise on the CPU.
        """
        columns, drop = name_list(columns, "columns"), name_list(drop, "drop")
        options = Options(columns, drop, transpose, counts_as_present, drop_incomplete, top)
        cohort = cls._from_grid(as_grid(samples), name_list(names, "names"), options)
        return cohort.to(samples.device) if isinstance(samples, Tensor) else cohort

    @classmethod
    def _from_grid(cls, grid: Grid, names: list[str] | None, options: Options) -> "Cohort":
        present, names = extract_events(grid, names, options)
        return cls(*_tally(present), names, grid.source.notes)

    def select(self, names: Iterable[str]) -> "Cohort":
        """The same samples with only these events, in this order."""
        found, missing = find_names(name_list(names, "names") or [], self.names)
        if missing or not found:
            problem = f"has no event named {listed(missing, len(missing))}"
            raise ValueError(
                f"the cohort {problem if missing else 'needs at least one event'}; "
                f"choose among {listed(self.names, 12)}"
            )
        states, merged = self.states[:, list(found)].unique(dim=0, return_inverse=True)
        counts = self.counts.new_zeros(len(states)).index_add_(0, merged, self.counts)
        return replace(self, states=states, counts=counts, names=list(found.values()))

    def to(self, device: torch.device | str | int) -> "Cohort":
        """The same cohort with its tensors on a device."""
        device = torch.device(device)
        return replace(self, states=self.states.to(device), counts=self.counts.to(device))

    def __repr__(self) -> str:
        return (
            f"Cohort({counted(self.n_samples, 'sample')}, {counted(len(self.states), 'genotype')}, "
            f"{counted(self.n_events, 'event')}: {listed(self.names, 4)})"
        )


def _tally(present: NDArray[np.bool_]) -> tuple[Tensor, Tensor]:
    """The distinct rows in sorted order, and their counts. Hashing is far faster than unique()."""
    packed = np.ascontiguousarray(np.packbits(present, axis=1))
    tally = Counter(packed.view(f"V{packed.shape[1]}").ravel().tolist())
    genotypes = sorted(tally)
    packed = np.frombuffer(b"".join(genotypes), np.uint8).reshape(len(genotypes), -1)
    states = np.unpackbits(packed, axis=1, count=present.shape[1]).astype(np.int64)
    counts = np.array([tally[genotype] for genotype in genotypes], dtype=np.int64)
    return torch.from_numpy(states), torch.from_numpy(counts)
