"""A cohort of tumours, held as its distinct genotypes and their counts."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from torch_skl.mhn.reading import Options, Path, Samples, read_samples, take_samples
from torch_skl.mhn.reading.tables.cells import Kind
from torch_skl.mhn.reading.tables.layout import find_names
from torch_skl.mhn.reading.tables.options import cell_text, name_list
from torch_skl.mhn.wording import counted, listed

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Cohort:
    """The distinct genotypes of a table of samples × events, and how often each occurs.

    Make one with :meth:`read` or :meth:`from_samples`:

    >>> cohort = Cohort.from_samples([[1, 0], [0, 0], [1, 0], [1, 1]], ["TP53", "KRAS"])
    >>> cohort.states.tolist(), cohort.weights.tolist()
    ([[0, 0], [1, 0], [1, 1]], [0.25, 0.5, 0.25])

    Attributes:
        states: (n, d) int64 of 0 and 1, or float64 with NaN if any entry is unknown. There is a
            row for each distinct pair of genotype and covariates.
        counts: (n,) int64, the number of samples in each row.
        names: the d events.
        notes: sentences that say what the reader took as ids, skipped or assumed. Those that
            call for action are also issued as warnings. None holds a sample's id.
        covariates: a row for each row of ``states``, or None. Numeric columns are continuous and
            the others are categories; a missing value is NaN.
        ids: one for each sample, in the input's order, or None if the input has none.
        rows: (samples,) int64: for each sample in the input's order, its row of ``states``.
    """

    states: Tensor
    counts: Tensor
    names: list[str]
    notes: list[str] = field(default_factory=list)
    covariates: "pd.DataFrame | None" = None
    ids: list[str] | None = None
    rows: Tensor | None = None

    def __post_init__(self) -> None:
        if self.counts.ndim != 1 or self.states.shape != (len(self.counts), len(self.names)):
            raise ValueError(
                f"states must be (n, d), with n counts and d names; got states "
                f"{tuple(self.states.shape)}, counts {tuple(self.counts.shape)} and "
                f"{counted(len(self.names), 'name')}"
            )
        if self.covariates is not None and len(self.covariates) != len(self.states):
            raise ValueError(
                f"covariates must have a row for each of the {len(self.states):,} rows of states, "
                f"got {len(self.covariates):,}"
            )
        if self.ids is not None and (self.rows is None or len(self.rows) != len(self.ids)):
            raise ValueError("ids need rows: for each id, the row of states that it belongs to")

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
        path: Path,
        *,
        columns: Iterable[str] | None = None,
        drop: Iterable[str] | None = None,
        transpose: bool = False,
        counts_as_present: bool = False,
        drop_incomplete: bool = False,
        top: int | None = None,
        sheet: str | None = None,
        encoding: str | None = None,
        covariates: Iterable[str] | None = None,
        categories: Iterable[str] | None = None,
        clinical: Path | None = None,
        keep_incomplete: bool = False,
        unknown: str | float | None = None,
        panels: Path | None = None,
        alterations: Iterable[str] | None = None,
    ) -> "Cohort":
        """Read a table (text, gzipped text or xlsx), a MAF, a cBioPortal study or an export.

        The format is told by the content. Whatever is left out or assumed is listed in ``notes``.

        Args:
            columns: the events to keep, in this order. Other columns may hold anything.
            drop: columns or events to leave out.
            transpose: rows are events and columns are samples.
            counts_as_present: read whole numbers above 1 as 1.
            drop_incomplete: leave out samples that lack a value.
            top: keep only this many of the most frequent events.
            sheet: the name of the sheet, if a workbook has several tables.
            encoding: for text that is neither Unicode nor Windows-1252.
            covariates: columns that shift base rates. Text gives categories, and numbers are
                continuous.
            categories: covariates that are categories even if they look like numbers.
            clinical: a second table with covariates, joined by the samples' ids.
            keep_incomplete: take empty and NA cells as unknown.
            unknown: a cell's value that means unknown, such as 3.
            panels: a folder of gene lists. A gene outside a tumour's panel is unknown.
            alterations: any of "mutations" (the default), "amplifications", "deletions" and
                "fusions".

        Raises:
            ValueError: with the place, the value and the remedy, if a cell is not 0 or 1 or the
                table is malformed.
        """
        options = Options(
            columns=name_list(columns, "columns"),
            drop=name_list(drop, "drop"),
            transpose=transpose,
            counts_as_present=counts_as_present,
            drop_incomplete=drop_incomplete,
            top=top,
            covariates=name_list(covariates, "covariates") or [],
            categories=name_list(categories, "categories") or [],
            clinical=clinical,
            keep_incomplete=keep_incomplete,
            unknown=cell_text(unknown),
            sheet=sheet,
            encoding=encoding,
            panels=panels,
            alterations=name_list(alterations, "alterations"),
        )
        return cls._of(read_samples(path, options))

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
        covariates: Iterable[str] | None = None,
        categories: Iterable[str] | None = None,
        clinical: Path | None = None,
        keep_incomplete: bool = False,
        unknown: str | float | None = None,
    ) -> "Cohort":
        """Take an array, a tensor, a DataFrame or nested lists, with the options of :meth:`read`.

        ``names`` default to a DataFrame's labels, or else to E1, E2, ... The cohort is on the
        device of a tensor, and otherwise on the CPU.
        """
        options = Options(
            columns=name_list(columns, "columns"),
            drop=name_list(drop, "drop"),
            transpose=transpose,
            counts_as_present=counts_as_present,
            drop_incomplete=drop_incomplete,
            top=top,
            covariates=name_list(covariates, "covariates") or [],
            categories=name_list(categories, "categories") or [],
            clinical=clinical,
            keep_incomplete=keep_incomplete,
            unknown=cell_text(unknown),
        )
        cohort = cls._of(take_samples(samples, name_list(names, "names"), options))
        return cohort.to(samples.device) if isinstance(samples, Tensor) else cohort

    @classmethod
    def _of(cls, samples: Samples) -> "Cohort":
        for sentence in samples.source.warnings:
            warnings.warn(sentence, stacklevel=3)
        present, unknown = samples.kinds == Kind.PRESENT, samples.kinds == Kind.UNKNOWN
        states, rows, covariates = _merge(present, unknown, samples.covariates)
        notes = samples.source.notes
        return cls(states, rows.bincount(), samples.names, notes, covariates, samples.ids, rows)

    def select(self, names: Iterable[str]) -> "Cohort":
        """The same samples with only these events, in this order."""
        found, missing = find_names(name_list(names, "names") or [], self.names)
        if missing or not found:
            problem = f"has no event named {listed(missing, len(missing))}"
            raise ValueError(
                f"the cohort {problem if missing else 'needs at least one event'}; "
                f"choose among {listed(self.names, 12)}"
            )
        chosen = self.states[:, list(found)].cpu()
        states, merged, covariates = _merge(
            (chosen == 1).numpy(), chosen.isnan().numpy(), self.covariates
        )
        states, merged = states.to(self.states.device), merged.to(self.counts.device)
        return replace(
            self,
            states=states,
            counts=self.counts.new_zeros(len(states)).index_add_(0, merged, self.counts),
            names=list(found.values()),
            covariates=covariates,
            rows=None if self.rows is None else merged[self.rows],
        )

    def table(self) -> "pd.DataFrame":
        """A row for each sample, indexed by id: the events (NA if unknown), then the covariates."""
        import pandas as pd

        rows = (
            (torch.repeat_interleave(self.counts) if self.rows is None else self.rows).cpu().numpy()
        )
        states = self.states.cpu()
        table = pd.DataFrame((states == 1).numpy()[rows].astype(np.int64), columns=self.names)
        if states.is_floating_point():
            table = table.astype("Int64").mask(states.isnan().numpy()[rows])
        if self.covariates is not None:
            table = pd.concat([table, self.covariates.iloc[rows].reset_index(drop=True)], axis=1)
        return table if self.ids is None else table.set_axis(pd.Index(self.ids, name="Sample ID"))

    def to(self, device: torch.device | str | int) -> "Cohort":
        """The same cohort with its tensors on a device."""
        device = torch.device(device)
        rows = None if self.rows is None else self.rows.to(device)
        return replace(
            self, states=self.states.to(device), counts=self.counts.to(device), rows=rows
        )

    def __repr__(self) -> str:
        return (
            f"Cohort({counted(self.n_samples, 'sample')}, {counted(len(self.states), 'genotype')}, "
            f"{counted(self.n_events, 'event')}: {listed(self.names, 4)})"
        )


def _merge(
    present: NDArray[np.bool_], unknown: NDArray[np.bool_] | None, covariates: "pd.DataFrame | None"
) -> "tuple[Tensor, Tensor, pd.DataFrame | None]":
    """The distinct states in sorted order, each sample's row among them, and their covariates."""
    unknown = unknown if unknown is not None and unknown.any() else None
    parts = [np.packbits(bits, axis=1) for bits in (present, unknown) if bits is not None]
    if covariates is not None:
        for _, column in covariates.items():
            parts.append(column.factorize(sort=True)[0].astype(">i4")[:, None].view(np.uint8))
    packed = np.ascontiguousarray(np.hstack(parts))
    # Hashing is far faster than unique().
    keys = packed.view(f"V{packed.shape[1]}").ravel().tolist()
    row_of = {key: row for row, key in enumerate(sorted(set(keys)))}
    rows = np.fromiter(map(row_of.__getitem__, keys), np.int64, len(keys))
    examples = np.empty(len(row_of), np.int64)
    examples[rows] = np.arange(len(rows))

    states = present[examples].astype(np.int64 if unknown is None else np.float64, order="C")
    if unknown is not None:
        states[unknown[examples]] = np.nan
    if covariates is not None:
        covariates = covariates.iloc[examples].reset_index(drop=True)
    return torch.from_numpy(states), torch.from_numpy(rows), covariates
