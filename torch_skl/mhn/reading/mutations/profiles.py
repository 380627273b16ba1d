"""Which tumours have one kind of alteration in which genes."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from torch_skl.mhn.reading.tables.cells import is_blank
from torch_skl.mhn.reading.tables.grid import Grid
from torch_skl.mhn.reading.tables.records import check_saved
from torch_skl.mhn.reading.tables.source import Source
from torch_skl.mhn.wording import counted


@dataclass
class Profile:
    alteration: str
    ids: dict[str, int] = field(default_factory=dict)  # the number of each tumour in the file
    genes: dict[str, int] = field(default_factory=dict)  # and of each gene, in capitals
    symbols: list[str] = field(default_factory=list)  # the genes as first written
    pairs: list[NDArray[np.int64]] = field(default_factory=list)  # each (2, calls): gene, tumour
    examined: list[str] | None = None  # all tumours that were, with or without a call
    # Only a matrix has these: for each gene, packed bits over `ids` that say where it has a value.
    measured: dict[int, NDArray[np.uint8]] | None = None
    gaps: dict[int, list[int]] = field(default_factory=dict)  # by gene: tumours whose row says NA
    panels: dict[str, str] = field(default_factory=dict)  # by id
    left_out: Counter[str] = field(default_factory=Counter)  # rows, by the reason

    def tumour(self, name: str) -> int:
        return self.ids.setdefault(name, len(self.ids))

    def gene(self, symbol: str) -> int:
        if symbol.upper() not in self.genes:
            self.genes[symbol.upper()] = len(self.symbols)
            self.symbols.append(symbol)
        return self.genes[symbol.upper()]

    def add(self, grid: Grid, counts: NDArray[np.bool_], gene_column: int = 1) -> None:
        """Take the rows that count from a grid whose first column holds the tumours' ids."""
        check_saved(grid)
        tumours, genes = grid.codes[:, 0], grid.codes[:, gene_column]
        if (nameless := grid.where(is_blank, 0)).any():
            raise grid.source.error(
                "the tumour's id is missing; write it in every row",
                grid.place(int(nameless.argmax()), 0),
            )
        tumour_of, gene_of = np.full((2, len(grid.texts)), -1)
        # A tumour or a gene whose rows do not count was examined all the same.
        for code in dict.fromkeys(tumours.tolist()):
            tumour_of[code] = self.tumour(grid.texts[code])
        for code in np.flatnonzero(np.bincount(genes)).tolist():
            if not is_blank(grid.texts[code]):
                gene_of[code] = self.gene(grid.texts[code])
        counts = self.without(counts, gene_of[genes] < 0, "without a gene")
        self.pairs.append(np.stack([gene_of[genes[counts]], tumour_of[tumours[counts]]]))

    def add_gaps(self, grid: Grid, rows: NDArray[np.bool_]) -> None:
        for tumour, gene in grid.codes[rows, :2].tolist():
            gaps = self.gaps.setdefault(self.gene(grid.texts[gene]), [])
            gaps.append(self.tumour(grid.texts[tumour]))

    def lacking(self, symbol: str) -> NDArray[np.bool_]:
        """For each tumour in the file, whether the file says that it has no value for a gene."""
        gene = self.genes.get(symbol.upper(), -1)
        lacking = np.full(len(self.ids), self.measured is not None)
        if self.measured is not None and gene in self.measured:
            lacking = np.unpackbits(self.measured[gene], count=len(self.ids)) == 0
        lacking[self.gaps.get(gene, [])] = True
        return lacking

    def without(
        self, counts: NDArray[np.bool_], rows: NDArray[np.bool_], reason: str
    ) -> NDArray[np.bool_]:
        self.left_out[reason] += int((counts & rows).sum())
        return counts & ~rows

    def note_left_out(self, noun: str, source: Source) -> None:
        if reasons := [f"{n:,} {reason}" for reason, n in (+self.left_out).most_common()]:
            total = counted(self.left_out.total(), noun)
            source.notes.append(f"Left out {total}: {', '.join(reasons)}.")
