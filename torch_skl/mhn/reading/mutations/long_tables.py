"""Finding the columns of a table with a row for each mutation, whatever they are called."""

import re
from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np

from torch_skl.mhn.reading.mutations import alterations
from torch_skl.mhn.reading.mutations.columns import MutationTable, Role
from torch_skl.mhn.reading.tables import ids
from torch_skl.mhn.reading.tables.cells import Kind, kind_of, parse_number, trim
from torch_skl.mhn.reading.tables.layout import find_names
from torch_skl.mhn.reading.tables.options import Options
from torch_skl.mhn.reading.tables.records import Records, Score, check_saved, key, naming
from torch_skl.mhn.wording import listed, quoted

MAF_NAMES = naming(*Role.SAMPLE.value, *Role.GENE.value, *Role.CLASS.value)
_MOST_COLUMNS = 500  # that are looked at

# These match ids.words(name).
_GENE_NAME = re.compile(
    r"(hugo|hgnc|gene) ?(symbol|name)?s?|symbol|gene (ref|known|ens)gene|gene affected|"
    r"(mutated|affected|driver) genes?"
)
_ID = r"( ?(id|name|barcode|identifier|code|no|nr|number))?"
_SAMPLE_NAME = re.compile(
    rf"(tumou?r ?)?(sample|specimen|biopsy)s?{_ID}|id sample|.* sample ?(id|barcode)|"
    r"(model|dep ?map|tumou?r) ?(id|barcode)"
)
_PATIENT_NAME = re.compile(
    rf"(.* )?(patient|case|donor|subject|participant|individual|cell ?line)s?{_ID}"
)
_NO_SAMPLE_NAME = re.compile(
    r"norm|match|gene|entrez|locus|hgnc|mutation|variant|transcript|feature|snp|study|project|panel"
)
_CLASS_NAME = re.compile(r"consequence|effect|exonicfunc|(variant|mutation) ?(type|class)")
_STATUS_NAME = re.compile(
    r"(is |has )?(mutated|mutant|mutation|mut|altered|alteration|present|detected|status|state|"
    r"value|call|result|genotype|count|n)( ?(status|state|present|count))?|n (mutations|muts)"
)

_SYMBOL = re.compile(r"(?!ENS[A-Z]*G\d)[A-Z][A-Z0-9]*(orf\d+)?(-[A-Z0-9]+)?")
_VARIANT = re.compile(r"[ACGT-]+|(chr)?(\d\d?|[XY]|MT?)|(rs|COS[MV])\d+|[pcg]\..+|[A-Z]\d+[A-Z*].*")
_WILD_TYPE = re.compile(r"wt|wild.?type", re.IGNORECASE)


class _Column:
    """A column's name and its first cells."""

    def __init__(self, index: int, name: str, rows: list[list[str]]) -> None:
        self.index = index
        self.name = name
        self.words = ids.words(name)
        cells = (trim(row[index]) for row in rows if index < len(row))
        self.cells = [cell for cell in cells if cell]

    @cached_property
    def kinds(self) -> dict[str, Kind]:
        """Of the distinct cells that are not missing."""
        kinds = {cell: kind_of(cell) for cell in set(self.cells)}
        return {cell: kind for cell, kind in kinds.items() if kind != Kind.MISSING}

    def share(self, test: Callable[[str], object]) -> float:
        passed = {cell: bool(test(cell)) for cell in self.kinds}
        results = [passed[cell] for cell in self.cells if cell in passed]
        return sum(results) / max(len(results), 1)

    @property
    def label(self) -> str | int:
        return self.name or self.index + 1

    @property
    def repeats(self) -> bool:
        return len(set(self.cells)) < len(self.cells)

    @cached_property
    def is_binary(self) -> bool:
        return self.share(lambda cell: self.kinds[cell] <= Kind.UNKNOWN) > 0.5

    @cached_property
    def is_text(self) -> bool:
        return self.share(lambda cell: self.kinds[cell] == Kind.TEXT) > 0.5

    @cached_property
    def class_share(self) -> float:
        return self.share(_is_class) if self.is_text else 0

    @property
    def could_name_genes(self) -> bool:
        return self.is_text and self.class_share < 0.5 and not ids.is_remark_name(self.name)


def header_score(options: Options) -> Score:
    """Of rows with several cells, prefer one that names a column of genes, and one of samples."""
    given = naming(*filter(None, [options.sample_column, options.gene_column]))

    def score(cells: list[str]) -> int:
        names = [ids.words(cell) for cell in cells[:_MOST_COLUMNS] if not cell[-1:].isdigit()]
        genes = any(map(_GENE_NAME.fullmatch, names))
        samples = genes and any(map(ids.names_samples, names))
        known = MAF_NAMES(cells[:_MOST_COLUMNS]) + given(cells[:_MOST_COLUMNS])
        return (len(cells) > 1) + genes + samples + known

    return score


def is_long(records: Records, options: Options) -> bool:
    """Whether a row is a mutation, and not a row of a matrix of samples and events."""
    if options.sample_column or options.gene_column or options.status_column:
        return True
    if options.transpose or len(records.header) > _MOST_COLUMNS:
        return False
    columns = _preview(records)
    genes = _gene_candidates(columns)
    asides, _ = find_names([*(options.drop or []), *options.covariates], records.header)
    events, _ = find_names(options.columns or [], records.header)
    if not genes or genes[0].index in asides or (events and len(columns) > 2):
        return False
    samples = _named_samples([column for column in columns if column not in genes])
    others = [column for column in columns if column not in genes and column not in samples]
    entries = sum(x.is_binary or x.class_share > 0.5 or not x.kinds for x in others)
    is_matrix = entries > max(1, len(others) / 2)
    if not samples:
        is_pair = len(others) == 1 and not entries and others[0].is_text
        return is_pair or (genes[0].repeats and bool(others) and not is_matrix)
    named = _GENE_NAME.fullmatch(genes[0].words) is not None
    if any(column.is_binary and ids.count_genes([column.name]) for column in others):
        return False
    if samples[0].repeats:
        return named or not is_matrix
    return not is_matrix and (named or not any(column.is_binary for column in others))


def read_table(records: Records, options: Options, *, named_by_file: bool = False) -> MutationTable:
    """With ``named_by_file``, a MAF need have no column of ids."""
    if lists_fusions(records):
        raise records.source.error(
            "lists fusions; read its study's folder with alterations=['fusions'] (--alterations)"
        )
    known: list[Role] = [role for role in Role if role not in (Role.PATIENT, Role.STATUS)]
    found = {role: j for role in known if (j := records.find(*role.value)) is not None}
    found |= _given_columns(records, options)
    is_maf = all(records.find(*role.value) is not None for role in (Role.SAMPLE, Role.CLASS))
    is_maf &= Role.GENE in found
    flags: list[str] = []
    if not is_maf:
        flags = _guess_columns(records, found, named_by_file)
    counts = found.get(Role.VARIANT_READS)
    has_read_counts = (
        counts is not None
        and (Role.REFERENCE_READS in found or Role.DEPTH in found)
        and any(parse_number(x) for x in _Column(counts, "", records.preview()).cells)
    )

    unneeded = [] if options.clinical else [Role.NORMAL]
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
    if not is_maf and Role.GENE in found:
        _split_lists_of_genes(table)
    return table


def lists_fusions(records: Records) -> bool:
    """The older table of fusions has two of a MAF's three columns."""
    has_fusions = records.find("Fusion") is not None and MAF_NAMES(records.header) == 2
    return has_fusions and records.find(*Role.CLASS.value) is None


def _preview(records: Records) -> list[_Column]:
    rows = records.preview()
    columns = [_Column(j, name, rows) for j, name in enumerate(records.header[:_MOST_COLUMNS])]
    return [column for column in columns if column.name or column.cells]


def _given_columns(records: Records, options: Options) -> dict[Role, int]:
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


def _guess_columns(records: Records, found: dict[Role, int], named_by_file: bool) -> list[str]:
    """Add to ``found``, and return the names of the columns of 0 and 1 that were not taken."""
    columns = _preview(records)
    by_index = {column.index: column for column in columns}

    def free() -> list[_Column]:
        return [column for column in columns if column.index not in found.values()]

    genes = _gene_candidates(free())
    if Role.GENE not in found and (genes or Role.ENTREZ not in found):
        genes = genes or [x for x in free() if x.could_name_genes and not _named_samples([x])]
        nameless = not _has_header(records, columns)
        found[Role.GENE] = _only(genes, free(), "gene", records, nameless)
    if Role.SAMPLE not in found:
        samples = _named_samples(free())
        if samples or not named_by_file:
            nameless = not _has_header(records, columns)
            samples = samples or _unnamed_samples(free())
            found[Role.SAMPLE] = _only(samples, free(), "sample", records, nameless)
    if not _has_header(records, [by_index[j] for j in found.values() if j in by_index]):
        records.forget_header()
        for column in columns:
            column.name = column.words = ""

    if Role.ORIGIN in found and _could_be_status(by_index[found[Role.ORIGIN]]):
        found.setdefault(Role.STATUS, found.pop(Role.ORIGIN))
    if Role.STATUS not in found and (statuses := list(filter(_could_be_status, free()))):
        found[Role.STATUS] = _only(statuses, free(), "status", records, False)
    if Role.CLASS not in found and (classes := _class_candidates(free())):
        found[Role.CLASS] = classes[0].index
    patients = [x for x in free() if _PATIENT_NAME.fullmatch(x.words) and not x.is_binary]
    if len(patients) == 1:
        found[Role.PATIENT] = patients[0].index
    _note_columns(records, found)
    return [str(x.label) for x in free() if x.is_binary and Role.STATUS not in found]


def _only(
    candidates: list[_Column], free: list[_Column], what: str, records: Records, nameless: bool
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


def _first_group(groups: Iterable[list[_Column]]) -> list[_Column]:
    return next(filter(None, groups), [])


def _gene_candidates(columns: list[_Column]) -> list[_Column]:
    """Those whose name says so, and else those with well-known genes."""
    texts = [column for column in columns if column.could_name_genes]
    symbols = [column for column in texts if column.share(_starts_with_symbol) > 0.5]
    return _first_group(
        [
            [x for x in symbols if _GENE_NAME.fullmatch(x.words)],
            [x for x in symbols if re.search(r"\b(gene|hugo)\d*\b", x.words) or _has_genes(x)],
            [x for x in texts if _GENE_NAME.fullmatch(x.words)],
            [x for x in texts if ids.names_events(x.name)],
        ]
    )


def _is_class(cell: str) -> bool:
    return alterations.meanings(cell) != {None} or alterations.is_variant_type(cell)


def _starts_with_symbol(cell: str) -> bool:
    return _SYMBOL.fullmatch(re.split("[,;| (]", cell)[0]) is not None


def _has_genes(column: _Column) -> bool:
    return ids.count_genes(list(column.kinds)) > 0


def _named_samples(columns: list[_Column]) -> list[_Column]:
    """A sample's id is better than a patient's, and that than any other."""
    columns = [x for x in columns if x.name and not _NO_SAMPLE_NAME.search(x.words)]
    columns = [x for x in columns if x.kinds and not set(x.kinds.values()) <= {Kind.ABSENT}]
    others = [x for x in columns if ids.is_id_name(x.name) and not x.is_binary]
    return _first_group(
        [
            [x for x in columns if _SAMPLE_NAME.fullmatch(x.words)],
            [x for x in columns if _PATIENT_NAME.fullmatch(x.words)],
            [x for x in others if not ids.are_row_numbers(x.cells) and x.share(_is_variant) < 0.5],
        ]
    )


def _is_variant(cell: str) -> bool:
    return not cell.isdecimal() and _VARIANT.fullmatch(cell) is not None


def _unnamed_samples(columns: list[_Column]) -> list[_Column]:
    columns = [x for x in columns if x.kinds and not x.is_binary and x.class_share < 0.5]
    if len(columns) < 2:
        return columns
    columns = [x for x in columns if x.share(_is_variant) < 0.5]
    return [x for x in columns if ids.look_like_samples(x.cells)] or columns


def _has_header(records: Records, columns: list[_Column]) -> bool:
    """A first row is data if one of its cells is a known gene, or looks like those below it."""
    if records.score > 1 or any(map(ids.names_samples, records.header)):
        return True
    for column in columns:
        shapes = set(map(ids.shape, column.cells))
        alike = re.search(r"\d", column.name) and ids.shape(column.name) in shapes
        known = _SYMBOL.fullmatch(column.name) and ids.count_genes([column.name])
        if alike or known or column.name in column.cells:
            return False
    return True


def _could_be_status(column: _Column) -> bool:
    named = _STATUS_NAME.fullmatch(column.words) is not None
    if key(column.name) == "mutationstatus":  # In a MAF, Wildtype is one status among others.
        return column.is_binary
    if any(map(_WILD_TYPE.fullmatch, column.kinds)):
        return named or column.is_binary
    return named and (column.is_binary or Kind.ABSENT in column.kinds.values())


def _class_candidates(columns: list[_Column]) -> list[_Column]:
    """The best first: one that tells silent mutations apart, and then the one best understood."""
    known = [column for column in columns if column.class_share > 0.5]
    known.sort(key=lambda x: (x.share(alterations.is_variant_type) > 0.5, -x.class_share))
    return known or [x for x in columns if x.is_text and _CLASS_NAME.search(x.words)]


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
    if all(_SYMBOL.fullmatch(x) and not (_is_variant(x) or alterations.meaning(x)) for x in words):
        return words
    return [gene for gene in map(trim, re.split(r"[,;|](?![^(]*\))", cell)) if gene]
