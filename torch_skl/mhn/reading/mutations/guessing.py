"""Whether a table has a row for each mutation, and which of its columns are which."""

import re

from torch_skl.mhn.reading.mutations.candidates import (
    GENE_NAME,
    MOST_COLUMNS,
    PATIENT_NAME,
    SYMBOL,
    ColumnPreview,
    class_candidates,
    could_be_status,
    gene_candidates,
    named_samples,
    preview,
    unnamed_samples,
)
from torch_skl.mhn.reading.mutations.columns import MAF_NAMES, Role
from torch_skl.mhn.reading.tables import ids
from torch_skl.mhn.reading.tables.layout import find_names
from torch_skl.mhn.reading.tables.options import Options
from torch_skl.mhn.reading.tables.records import Records, Score, naming
from torch_skl.mhn.wording import listed, quoted


def header_score(options: Options) -> Score:
    """Of rows with several cells, prefer one that names a column of genes, and one of samples."""
    given = naming(*filter(None, [options.sample_column, options.gene_column]))

    def score(cells: list[str]) -> int:
        names = [ids.words(cell) for cell in cells[:MOST_COLUMNS] if not cell[-1:].isdigit()]
        genes = any(map(GENE_NAME.fullmatch, names))
        samples = genes and any(map(ids.names_samples, names))
        known = MAF_NAMES(cells[:MOST_COLUMNS]) + given(cells[:MOST_COLUMNS])
        return (len(cells) > 1) + genes + samples + known

    return score


def is_long(records: Records, options: Options) -> bool:
    """Whether a row is a mutation, and not a row of a matrix of samples and events."""
    if options.sample_column or options.gene_column or options.status_column:
        return True
    if options.transpose or len(records.header) > MOST_COLUMNS:
        return False
    columns = preview(records)
    genes = gene_candidates(columns)
    asides, _ = find_names([*(options.drop or []), *options.covariates], records.header)
    events, _ = find_names(options.columns or [], records.header)
    if not genes or genes[0].index in asides or (events and len(columns) > 2):
        return False
    samples = named_samples([column for column in columns if column not in genes])
    others = [column for column in columns if column not in genes and column not in samples]
    entries = sum(x.is_binary or x.class_share > 0.5 or not x.kinds for x in others)
    is_matrix = entries > max(1, len(others) / 2)
    if not samples:
        is_pair = len(others) == 1 and not entries and others[0].is_text
        return is_pair or (genes[0].repeats and bool(others) and not is_matrix)
    named = GENE_NAME.fullmatch(genes[0].words) is not None
    if any(column.is_binary and ids.count_genes([column.name]) for column in others):
        return False
    if samples[0].repeats:
        return named or not is_matrix
    return not is_matrix and (named or not any(column.is_binary for column in others))


def given_columns(records: Records, options: Options) -> dict[Role, int]:
    """Those that the options name, or give by their number from 1."""
    found: dict[Role, int] = {}
    for role, option, name in (
        (Role.SAMPLE, "sample", options.sample_column),
        (Role.GENE, "gene", options.gene_column),
        (Role.STATUS, "status", options.status_column),
    ):
        if name is None:
            continue
        columns = list(find_names([name], records.header)[0])
        if not columns and name.isdecimal() and 0 < int(name[:9]) <= len(records.header):
            columns = [int(name) - 1]
        if len(columns) != 1 or columns[0] in found.values():
            raise records.source.error(
                f"has no column of its own named {quoted(name)} for {option}_column "
                f"(--{option}-column); choose among {listed(records.header, 30)}, or give its "
                "number"
            )
        found[role] = columns[0]
    return found


def guess_columns(records: Records, found: dict[Role, int], named_by_file: bool) -> list[str]:
    """Add to ``found``, and return the names of the columns of 0 and 1 that were not taken."""
    columns = preview(records)

    def free() -> list[ColumnPreview]:
        return [column for column in columns if column.index not in found.values()]

    genes = gene_candidates(free())
    if Role.GENE not in found and (genes or Role.ENTREZ not in found):
        genes = genes or [x for x in free() if x.could_name_genes and not named_samples([x])]
        nameless = not _has_header(records, columns)
        found[Role.GENE] = _only(genes, free(), "gene", records, nameless)
    if Role.SAMPLE not in found:
        samples = named_samples(free())
        if samples or not named_by_file:
            nameless = not _has_header(records, columns)
            samples = samples or unnamed_samples(free())
            found[Role.SAMPLE] = _only(samples, free(), "sample", records, nameless)
    if not _has_header(records, [column for column in columns if column.index in found.values()]):
        records.forget_header()
        columns = preview(records)

    if found.get(Role.ORIGIN) in [column.index for column in columns if could_be_status(column)]:
        found.setdefault(Role.STATUS, found.pop(Role.ORIGIN))
    if Role.STATUS not in found and (statuses := list(filter(could_be_status, free()))):
        found[Role.STATUS] = _only(statuses, free(), "status", records, False)
    if Role.CLASS not in found and (classes := class_candidates(free())):
        found[Role.CLASS] = classes[0].index
    patients = [x for x in free() if PATIENT_NAME.fullmatch(x.words) and x.could_name_patients]
    if len(patients) == 1:
        found[Role.PATIENT] = patients[0].index
    _note_columns(records, found)
    flags = [x for x in free() if x.is_binary and not ids.are_row_numbers(x.cells)]
    return [] if Role.STATUS in found else [str(x.label) for x in flags]


def _only(
    candidates: list[ColumnPreview],
    free: list[ColumnPreview],
    what: str,
    records: Records,
    nameless: bool,
) -> int:
    if len(candidates) == 1:
        return candidates[0].index
    labels = [x.index + 1 if nameless else x.label for x in candidates or free]
    if not labels:
        records.need(*Role[what.upper()].value)
    problem = "several columns could" if candidates else "no column seems to"
    raise records.source.error(
        f"has a row for each mutation, but {problem} hold the {what}; choose among "
        f"{listed(labels, 30)} with {what}_column={'NUMBER' if nameless else 'NAME'} "
        f"(--{what}-column)"
    )


def _has_header(records: Records, columns: list[ColumnPreview]) -> bool:
    """A first row is data if one of its cells is a known gene, or looks like those below it."""
    if records.score > 1 or any(map(ids.names_samples, records.header)):
        return True
    for column in columns:
        shapes = set(map(ids.shape, column.cells))
        alike = re.search(r"\d", column.name) and ids.shape(column.name) in shapes
        known = SYMBOL.fullmatch(column.name) and ids.count_genes([column.name])
        if alike or known or column.name in column.cells:
            return False
    return True


def _note_columns(records: Records, found: dict[Role, int]) -> None:
    meanings = {
        Role.SAMPLE: "the tumour",
        Role.PATIENT: "the patient",
        Role.GENE: "the gene",
        Role.STATUS: "whether it is mutated",
        Role.CLASS: "the class of variant",
    }
    taken = [
        f"{listed([records.header[found[role]] or found[role] + 1])} for {meaning}"
        for role, meaning in meanings.items()
        if role in found
    ]
    note = f"Read a row for each mutation, with the columns {', '.join(taken)}; sample_column "
    note += "(--sample-column) and gene_column (--gene-column) name others."
    if Role.CLASS not in found and Role.STATUS not in found:
        note += " Without a column Variant_Classification, silent mutations count too."
    records.source.notes.append(note)
