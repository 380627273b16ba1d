"""A table with a row for each mutation, seen by what its columns mean."""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum

import numpy as np
from numpy.typing import NDArray

from torch_skl.mhn.reading.tables.grid import Grid
from torch_skl.mhn.reading.tables.records import naming
from torch_skl.mhn.wording import quoted


class Role(Enum):
    """What a column means, with the names that it has in a MAF and beyond doubt elsewhere."""

    SAMPLE = ("Tumor_Sample_Barcode",)
    GENE = ("Hugo_Symbol",)
    ENTREZ = ("Entrez_Gene_Id", "Entrez_Id", "Entrez")
    CLASS = ("Variant_Classification",)
    REGION = ("Func.refGene", "Func.knownGene", "Func.ensGene")  # ANNOVAR's class outside exons
    ORIGIN = ("Mutation_Status",)
    FILTER = ("FILTER",)
    VALIDATION = ("Validation_Status",)
    NORMAL = ("Matched_Norm_Sample_Barcode",)
    CHROMOSOME = ("Chromosome", "Chrom", "Chr")
    VARIANT_READS = ("t_alt_count", "Tumor_Alt_Count", "alt_count")
    REFERENCE_READS = ("t_ref_count", "Tumor_Ref_Count", "ref_count")
    DEPTH = ("t_depth", "Tumor_Depth")
    PATIENT = ("patient",)
    STATUS = ("status",)  # whether the gene is mutated, in a table that lists other genes too


MAF_NAMES = naming(*Role.SAMPLE.value, *Role.GENE.value, *Role.CLASS.value)


@dataclass
class MutationTable:
    grid: Grid
    columns: dict[Role, int]  # of the grid
    comments: list[list[str]] = field(default_factory=list)
    is_maf: bool = False
    has_read_counts: bool = False  # whether or not they were read
    spare_flags: list[str] = field(default_factory=list)  # other columns that could be a status

    def __len__(self) -> int:
        return len(self.grid.codes)

    def where(self, role: Role, test: Callable[[str], object]) -> NDArray[np.bool_]:
        """The rows whose cell passes a test; none, if the table lacks the column."""
        if role not in self.columns:
            return np.zeros(len(self), np.bool_)
        return self.grid.where(test, self.columns[role])

    def values(self, role: Role) -> list[str]:
        """The distinct cells of a column."""
        if role not in self.columns:
            return []
        codes = np.flatnonzero(np.bincount(self.grid.codes[:, self.columns[role]]))
        return list(dict.fromkeys(self.grid.texts[code] for code in codes.tolist()))

    def keep(self, rows: NDArray[np.integer]) -> None:
        """Keep only these rows, which may repeat."""
        self.grid.codes = self.grid.codes[rows]
        self.grid.lines = np.asarray(self.grid.lines)[rows].tolist()

    def refuse(self, rows: NDArray[np.bool_], role: Role, problem: str) -> None:
        """Refuse the first of these rows, if any. ``problem`` follows the cell's text."""
        if rows.any():
            row = int(rows.argmax())
            cell = self.grid.texts[self.grid.codes[row, self.columns[role]]]
            place = self.grid.place(row, self.columns[role])
            raise self.grid.source.error(f"{quoted(cell)} {problem}", place)
