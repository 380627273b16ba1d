"""Reading a table with a row for each mutation, be it a MAF or one with names of its own."""

import re

import numpy as np

from torch_skl.mhn.reading.mutations import alterations
from torch_skl.mhn.reading.mutations.candidates import SYMBOL, ColumnPreview, is_variant
from torch_skl.mhn.reading.mutations.columns import MAF_NAMES, MutationTable, Role
from torch_skl.mhn.reading.mutations.guessing import given_columns, guess_columns
from torch_skl.mhn.reading.tables.cells import is_blank, parse_number, trim
from torch_skl.mhn.reading.tables.options import Options
from torch_skl.mhn.reading.tables.records import Records, check_saved


def read_table(records: Records, options: Options, *, named_by_file: bool = False) -> MutationTable:
    """With ``named_by_file``, a MAF need have no column of ids."""
    if lists_fusions(records):
        raise records.source.error(
            "lists fusions; read its study's folder with alterations=['fusions'] (--alterations)"
        )
    known: list[Role] = [role for role in Role if role not in (Role.PATIENT, Role.STATUS)]
    found = {role: j for role in known if (j := records.find(*role.value)) is not None}
    found |= given_columns(records, options)
    is_maf = all(records.find(*role.value) is not None for role in (Role.SAMPLE, Role.CLASS))
    is_maf &= Role.GENE in found
    flags: list[str] = []
    if not is_maf:
        flags = guess_columns(records, found, named_by_file)
    counts = found.get(Role.VARIANT_READS)
    has_read_counts = (
        counts is not None
        and (Role.REFERENCE_READS in found or Role.DEPTH in found)
        and any(parse_number(x) for x in ColumnPreview(counts, "", records.preview()).cells)
    )

    unneeded = [] if options.clinical else [Role.NORMAL]
    if is_maf or Role.CLASS not in found:
        unneeded.append(Role.REGION)
    if not options.use_fractions:
        unneeded += [Role.CHROMOSOME, Role.VARIANT_READS, Role.REFERENCE_READS, Role.DEPTH]
    roles = [role for role in Role if role in found and role not in unneeded]
    grid = records.read([found[role] for role in roles])
    check_saved(grid)
    table = MutationTable(
        grid,
        {role: j for j, role in enumerate(roles)},
        records.comments,
        is_maf=is_maf,
        has_read_counts=has_read_counts,
        spare_flags=flags,
    )
    if Role.REGION in table.columns:
        blank = table.where(Role.CLASS, is_blank)
        grid.codes[blank, table.columns[Role.CLASS]] = grid.codes[blank, table.columns[Role.REGION]]
    if not is_maf and Role.GENE in found:
        _split_lists_of_genes(table)
    return table


def lists_fusions(records: Records) -> bool:
    """The older table of fusions has two of a MAF's three columns."""
    has_fusions = records.find("Fusion") is not None and MAF_NAMES(records.header) == 2
    return has_fusions and records.find(*Role.CLASS.value) is None


def _split_lists_of_genes(table: MutationTable) -> None:
    """Give each gene of a cell such as "TP53, KRAS" a row of its own."""
    grid = table.grid
    column = table.columns[Role.GENE]
    lists = {}
    for code in np.flatnonzero(np.bincount(grid.codes[:, column])).tolist():
        if len(genes := _genes_in(grid.texts[code])) > 1:
            lists[code] = range(len(grid.texts), len(grid.texts) + len(genes))
            grid.texts += genes
    if lists:
        codes = [lists.get(code, [code]) for code in grid.codes[:, column].tolist()]
        table.keep(np.repeat(np.arange(len(codes)), list(map(len, codes))))
        grid.codes[:, column] = [code for own in codes for code in own]
        grid.source.notes.append("Took a cell that lists several genes as a row for each.")


def _genes_in(cell: str) -> list[str]:
    words = cell.split()
    if all(SYMBOL.fullmatch(x) and not (is_variant(x) or alterations.meaning(x)) for x in words):
        return words
    return [gene for gene in map(trim, re.split(r"[,;|](?![^(]*\))", cell)) if gene]
