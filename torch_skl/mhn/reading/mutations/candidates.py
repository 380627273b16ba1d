"""Which columns could hold the genes, the samples and so on, by their names and first cells."""

import re
from collections.abc import Callable, Iterable
from functools import cached_property

from torch_skl.mhn.reading.mutations import alterations
from torch_skl.mhn.reading.tables import ids
from torch_skl.mhn.reading.tables.cells import Kind, kind_of, trim
from torch_skl.mhn.reading.tables.records import Records, key

MOST_COLUMNS = 500  # that are looked at

# These match ids.words(name).
GENE_NAME = re.compile(
    r"(hugo|hgnc|gene) ?(symbol|name)?s?|symbol|gene (ref|known|ens)gene|gene affected|"
    r"(mutated|affected|driver) genes?"
)
_ID = r"( ?(id|name|barcode|identifier|code|no|nr|number))?"
_SAMPLE_NAME = re.compile(
    rf"(tumou?r ?)?(sample|specimen|biopsy)s?{_ID}|id sample|.* sample ?(id|barcode)|"
    r"(model|dep ?map|tumou?r) ?(id|barcode)"
)
PATIENT_NAME = re.compile(
    rf"(.* )?(patient|case|donor|subject|participant|individual|cell ?line)s?{_ID}"
)
_NO_SAMPLE_NAME = re.compile(
    r"norm|match|gene|entrez|locus|hgnc|mutation|variant|transcript|feature|snp|study|project|panel"
)
_MEASURE_NAME = re.compile(
    r"\b(chr\w*|pos\w*|start|end|depth|counts?|build|exon|hgvs\w*|change|age)\b"
)
_CLASS_NAME = re.compile(r"consequence|effect|exonicfunc|(variant|mutation) ?(type|class)")
_STATUS_NAME = re.compile(
    r"(is |has )?(mutated|mutant|mutation|mut|altered|alteration|present|detected|status|state|"
    r"value|call|result|genotype|count|n)( ?(status|state|present|count))?|n (mutations|muts)"
)

SYMBOL = re.compile(r"(?!ENS[A-Z]*G\d)[A-Z][A-Z0-9]*(orf\d+)?(-[A-Z0-9]+)?")
_VARIANT = re.compile(r"[ACGT-]+|(chr)?(\d\d?|[XY]|MT?)|(rs|COS[MV])\d+|[pcg]\..+|[A-Z]\d+[A-Z*].*")
_DIGIT = re.compile(r"\d")
_WILD_TYPE = re.compile(r"wt|wild.?type", re.IGNORECASE)


class ColumnPreview:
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
    def could_name_patients(self) -> bool:
        """A column "Case" may also hold "case" and "control"."""
        return not self.is_binary and (len(self.kinds) > 3 or self.share(_DIGIT.search) > 0.5)

    @property
    def could_name_genes(self) -> bool:
        return self.is_text and self.class_share < 0.5 and not ids.is_remark_name(self.name)


def preview(records: Records) -> list[ColumnPreview]:
    rows = records.preview()
    columns = [ColumnPreview(j, name, rows) for j, name in enumerate(records.header[:MOST_COLUMNS])]
    return [column for column in columns if column.name or column.cells]


def gene_candidates(columns: list[ColumnPreview]) -> list[ColumnPreview]:
    """Those whose name says so, else those with well-known genes, or beside ids that repeat."""
    texts = [column for column in columns if column.could_name_genes]
    symbols = [column for column in texts if column.share(_starts_with_symbol) > 0.5]
    series = [
        x for x in columns if ids.look_like_samples(x.cells) and (x.repeats or x.name in x.cells)
    ]
    return _first_group(
        [
            [x for x in symbols if GENE_NAME.fullmatch(x.words)],
            [x for x in symbols if re.search(r"\b(gene|hugo)\d*\b", x.words) or _has_genes(x)],
            [x for x in texts if GENE_NAME.fullmatch(x.words)],
            [x for x in texts if ids.names_events(x.name)],
            [x for x in symbols if len(columns) == 2 and series and x not in series],
        ]
    )


def named_samples(columns: list[ColumnPreview]) -> list[ColumnPreview]:
    """A sample's id is better than a patient's, and that than any other."""
    columns = [x for x in columns if x.name and not _NO_SAMPLE_NAME.search(x.words)]
    columns = [x for x in columns if x.kinds and not set(x.kinds.values()) <= {Kind.ABSENT}]
    others = [x for x in columns if ids.is_id_name(x.name) and not x.is_binary]
    return _first_group(
        [
            [x for x in columns if x.words == "icgc sample id"],
            [x for x in columns if _SAMPLE_NAME.fullmatch(x.words)],
            [x for x in columns if PATIENT_NAME.fullmatch(x.words)],
            [x for x in others if not ids.are_row_numbers(x.cells) and x.share(is_variant) < 0.5],
            others if len(columns) == 1 else [],
        ]
    )


def unnamed_samples(columns: list[ColumnPreview]) -> list[ColumnPreview]:
    """Those that look like ids, which hold digits, unlike a centre's name or a tissue."""
    columns = [x for x in columns if x.share(_DIGIT.search) > 0.5 and not x.is_binary]
    columns = [x for x in columns if not _MEASURE_NAME.search(x.words)]
    columns = [x for x in columns if Kind.NUMBER not in x.kinds.values()]
    if len(columns) < 2:
        return columns
    columns = [x for x in columns if x.share(is_variant) < 0.5]
    return [x for x in columns if ids.look_like_samples(x.cells)] or columns


def could_be_status(column: ColumnPreview) -> bool:
    named = _STATUS_NAME.fullmatch(column.words) is not None
    if key(column.name) == "mutationstatus":  # In a MAF, Wildtype is one status among others.
        return column.is_binary
    if any(map(_WILD_TYPE.fullmatch, column.kinds)):
        return named or column.is_binary
    return named and (column.is_binary or Kind.ABSENT in column.kinds.values())


def class_candidates(columns: list[ColumnPreview]) -> list[ColumnPreview]:
    """The best first: one that tells silent mutations apart, and then the one best understood."""
    known = [column for column in columns if column.class_share > 0.5]
    known.sort(key=lambda x: (x.share(alterations.is_variant_type) > 0.5, -x.class_share))
    return known or [x for x in columns if x.is_text and _CLASS_NAME.search(x.words)]


def is_variant(cell: str) -> bool:
    return not cell.isdecimal() and _VARIANT.fullmatch(cell) is not None


def _first_group(groups: Iterable[list[ColumnPreview]]) -> list[ColumnPreview]:
    return next(filter(None, groups), [])


def _is_class(cell: str) -> bool:
    return alterations.meanings(cell) != {None} or alterations.is_variant_type(cell)


def _starts_with_symbol(cell: str) -> bool:
    return SYMBOL.fullmatch(re.split("[,;| (]", cell)[0]) is not None


def _has_genes(column: ColumnPreview) -> bool:
    return ids.count_genes(list(column.kinds)) > 0
