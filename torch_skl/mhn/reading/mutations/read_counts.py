"""The read counts and chromosomes of a table of mutations, checked."""

import math
import re
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from torch_skl.mhn.reading.mutations.columns import MutationTable, Role
from torch_skl.mhn.reading.mutations.profiles import ReadCounts
from torch_skl.mhn.reading.mutations.variants import Verdicts
from torch_skl.mhn.reading.tables.cells import is_blank, parse_number
from torch_skl.mhn.reading.tables.source import Source

HINT = (
    "The mutations have read counts: orders='fractions' (--orders fractions) learns from them "
    "which events came first."
)
_THOUSANDS = re.compile(r"[1-9]\d{0,2}(,\d{3})+")
# For rows that name no chromosome.
_CANCER_GENES_ON_X = """AMER1 AR ARAF ATP2B3 ATRX BCOR BCORL1 BRCC3 BTK CCNB3 CRLF2 CUL4B DDX3X DMD
    EIF1AX ELF4 FAM123B FLNA FOXO4 GATA1 GPC3 HUWE1 IRS4 KDM5C KDM6A MED12 MSN NONO PAK3 PHF6 PIGA
    RBM10 RPL10 RPS6KA3 SH2D1A SMC1A STAG2 TAF1 TFE3 USP9X UTX WAS XIAP ZMYM3 ZRSR2"""


class Chromosome(IntEnum):
    AUTOSOME = 0
    X = 1
    Y = 2
    MITOCHONDRIAL = 3


def take_read_counts(
    table: MutationTable,
    tumours: NDArray[np.int64],
    genes: NDArray[np.int64],
    verdicts: Verdicts,
    source: Source,
) -> ReadCounts:
    variant = _counts(table, Role.VARIANT_READS)
    stated_depth = _counts(table, Role.DEPTH)
    table.refuse(
        variant > stated_depth,
        Role.VARIANT_READS,
        "is more variant reads than the row's depth; correct the counts, or write NA",
    )
    depth = variant + _counts(table, Role.REFERENCE_READS)
    depth = np.where(np.isnan(depth), stated_depth, depth)
    rows = verdicts.accepted & (variant >= 0) & (depth > 0)
    return ReadCounts(
        tumour=tumours[rows],
        gene=np.where(verdicts.counts, genes, -1)[rows],
        variant_reads=variant[rows],
        depth=depth[rows],
        chromosome=_chromosomes(table, source)[rows],
        somatic=~verdicts.germline[rows],
    )


def _counts(table: MutationTable, role: Role) -> NDArray[np.float64]:
    """NaN where a count is missing."""
    if role not in table.columns:
        return np.full(len(table), math.nan)
    number_of = {cell: _count(cell) for cell in table.values(role)}
    numbers = np.array([number_of.get(text, math.nan) for text in table.grid.texts])
    counts = numbers[table.grid.codes[:, table.columns[role]]]
    table.refuse(
        counts < 0,
        role,
        "is not a number of reads; write a whole number of at least 0, or NA if it is missing",
    )
    return counts


def _count(cell: str) -> float:
    """Negative if the cell is no count."""
    if is_blank(cell):
        return math.nan
    number = parse_number(cell.replace(",", "") if _THOUSANDS.fullmatch(cell) else cell)
    return number if number is not None and number.is_integer() else -1


def _chromosomes(table: MutationTable, source: Source) -> NDArray[np.uint8]:
    chromosomes = np.full(len(table), Chromosome.AUTOSOME, np.uint8)
    unstated = ~table.where(Role.CHROMOSOME, lambda cell: not is_blank(cell))
    if unstated.any():
        known = set(_CANCER_GENES_ON_X.split())
        on_x = table.where(Role.GENE, lambda gene: gene.upper() in known)
        chromosomes[unstated & on_x] = Chromosome.X
        note = (
            "Where a mutation names no chromosome, only well-known cancer genes were taken to be "
            "on X; a column Chromosome tells all."
        )
        if note not in source.notes:
            source.notes.append(note)
    for chromosome, names in (
        (Chromosome.X, r"x|23(\.0)?"),
        (Chromosome.Y, r"y|24(\.0)?"),
        (Chromosome.MITOCHONDRIAL, r"mt?|25(\.0)?"),
    ):
        pattern = re.compile(f"(chr)?({names})", re.IGNORECASE)
        chromosomes[table.where(Role.CHROMOSOME, pattern.fullmatch)] = chromosome
    return chromosomes
