"""Discrete copy numbers: a matrix of genes × tumours, a row for each value, or GISTIC's peaks."""

from collections import Counter
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from torch_skl.mhn.reading.mutations.alterations import AMPLIFICATIONS, DELETIONS
from torch_skl.mhn.reading.mutations.genes import GeneCells, as_gene, gene_cells, number_genes
from torch_skl.mhn.reading.mutations.profiles import Profile
from torch_skl.mhn.reading.tables import limits
from torch_skl.mhn.reading.tables.cells import is_blank, is_prose, is_total, parse_number, trim
from torch_skl.mhn.reading.tables.records import Records, check_saved, key, naming
from torch_skl.mhn.wording import counted, quoted

KINDS = [AMPLIFICATIONS, DELETIONS]
_SYMBOLS = ["Hugo_Symbol", "Gene Symbol"]
_IDS = ["Entrez_Gene_Id", "Locus ID", "Gene ID"]
_ABOUT_GENES = [*_SYMBOLS, *_IDS, "Cytoband"]
_ABOUT_PEAKS = ["Unique Name", "Descriptor", "Amplitude Threshold"]
HEADER = naming(*_ABOUT_GENES, *_ABOUT_PEAKS)
_NEITHER, _AMPLIFIED, _DELETED, _UNKNOWN, _WRONG = range(5)
_CODES = {AMPLIFICATIONS: _AMPLIFIED, DELETIONS: _DELETED}
_LEVELS = {2: _AMPLIFIED, -2: _DELETED, -1.5: _DELETED, -1: _NEITHER, 0: _NEITHER, 1: _NEITHER}


class _Levels(dict[str, int]):
    """The code of each cell that has been seen."""

    def __init__(self, codes: dict[float, int]) -> None:
        self.codes = codes

    def __missing__(self, cell: str) -> int:
        number = parse_number(cell)
        if number is None:
            self[cell] = _UNKNOWN if is_blank(trim(cell)) or key(cell) == "np" else _WRONG
        else:
            self[cell] = self.codes.get(number, _WRONG)
        return self[cell]

    def refuse(self, cell: str, records: Records, place: str) -> ValueError:
        allowed = ", ".join(map(str, sorted(self.codes)))
        return records.source.error(
            f"{quoted(cell)} is not a discrete copy number; write {allowed} or NA", place
        )


def has_copy_numbers(records: Records) -> bool:
    """Whether this is one of GISTIC's two tables, or one of cBioPortal's with a deep deletion."""
    symbol, number, band = [*map(key, records.header), "", "", ""][:3]
    by_genes = symbol == "genesymbol" and number in ("locusid", "geneid") and band == "cytoband"
    if symbol == "hugosymbol" and (rows := records.preview()):
        cells = {cell for row in rows for cell in row[1:]}
        is_matrix = all(parse_number(cell) is not None or is_blank(cell) for cell in cells)
        return "-2" in cells and (is_matrix or _is_long(records))
    return by_genes or _has_peaks(records)


def _is_long(records: Records) -> bool:
    return records.find("Sample_Id") is not None and records.find("Value") is not None


def has_genes_in_rows(records: Records) -> bool:
    return bool(records.header) and naming(*_ABOUT_GENES)(records.header[:1]) > 0


def _has_peaks(records: Records) -> bool:
    return naming(*_ABOUT_PEAKS)(records.header) == len(_ABOUT_PEAKS)


def read_copy_numbers(records: Records, wanted: list[str]) -> list[Profile]:
    """A profile for each wanted one of amplifications and deletions."""
    profiles = [Profile(alteration) for alteration in wanted]
    if _has_peaks(records):
        _read_peaks(records, profiles)
        return profiles
    records.need(*_SYMBOLS, *_IDS)
    repeats = (_read_rows if _is_long(records) else _read_matrix)(records, profiles)
    if repeats:
        records.source.notes.append(
            f"Left out {counted(repeats, 'row')} of copy numbers whose gene has an earlier row."
        )
    return profiles


def _read_rows(records: Records, profiles: list[Profile]) -> int:
    symbol = records.find(*_SYMBOLS)
    entrez = records.find(*_IDS)
    about_genes = [j for j in (symbol, entrez) if j is not None]
    grid = records.read([records.need("Sample_Id"), records.need("Value"), *about_genes])
    check_saved(grid)
    cells = gene_cells(grid, None if symbol is None else 2, None if entrez is None else -1)
    level_of = _Levels(_LEVELS)
    levels = np.array([level_of[text] for text in grid.texts], np.uint8)[grid.codes[:, 1]]
    if (levels == _WRONG).any():
        row = int((levels == _WRONG).argmax())
        raise level_of.refuse(grid.texts[grid.codes[row, 1]], records, grid.place(row, 1))
    for profile in profiles:
        tumours = profile.tumours_of(grid, 0)
        (genes,) = number_genes([cells], profile, records.source)
        _, first = np.unique(genes * len(profile.ids) + tumours, return_index=True)
        first = first[genes[first] >= 0]
        altered = first[levels[first] == _CODES[profile.alteration]]
        unknown = first[levels[first] == _UNKNOWN]
        profile.add(genes[altered], tumours[altered])
        profile.add_gaps(genes[unknown], tumours[unknown])
    return int((genes >= 0).sum()) - len(first)


class _Matrix:
    """The rows of a matrix, held as bits, with a column for each tumour."""

    def __init__(self, records: Records, columns: list[int], profiles: list[Profile]) -> None:
        self._records = records
        self._columns = np.array(columns, np.int64)
        self._measured: list[NDArray[np.uint8]] = []
        self._altered: list[dict[str, NDArray[np.int64]]] = []
        ids = [records.header[j] for j in columns]
        if twice := [name for name, count in Counter(ids).items() if count > 1]:
            raise records.source.error(f"has several columns named {quoted(twice[0])}; keep one")
        if not ids:
            raise records.source.error("has no tumours; add a column for each")
        for profile in profiles:
            profile.ids = list(ids)
            profile.examined = list(ids)
            profile.measured = {}

    def append(self, line: int, cells: list[str], level_of: _Levels) -> None:
        source = self._records.source
        limits.check_cells(line * len(self._columns) // 8, source.label)  # A cell takes a bit.
        first = self._columns[0]
        codes = bytes(map(level_of.__getitem__, cells[first : self._columns[-1] + 1]))
        levels = np.frombuffer(codes, np.uint8)[self._columns - first]
        if (levels == _WRONG).any():
            column = self._columns[(levels == _WRONG).argmax()]
            place = f"{source.unit} {line}, column {quoted(self._records.header[column])}"
            raise level_of.refuse(cells[column], self._records, place)
        self._measured.append(np.packbits(levels != _UNKNOWN))
        self._altered.append({kind: np.flatnonzero(levels == _CODES[kind]) for kind in KINDS})

    def give(self, row: int, gene: int, profile: Profile) -> None:
        assert profile.measured is not None
        tumours = self._altered[row][profile.alteration]
        profile.add(np.full_like(tumours, gene), tumours)
        profile.measured[gene] = self._measured[row]


def _read_matrix(records: Records, profiles: list[Profile]) -> int:
    header = records.header
    about = set(map(key, _ABOUT_GENES))
    matrix = _Matrix(
        records, [j for j, x in enumerate(header) if x and key(x) not in about], profiles
    )
    symbol = records.find(*_SYMBOLS)
    entrez = records.find(*_IDS)
    level_of = _Levels(_LEVELS)
    named = []
    skipped = []
    for line, cells in records.rows(len(header)):
        gene = as_gene(*("" if j is None else cells[j] for j in (symbol, entrez)))
        if any(gene) and not _is_remark(cells, header):
            matrix.append(line, cells, level_of)
            named.append(gene)
        elif any(map(trim, cells)):
            skipped.append(line)
    records.source.note_skipped("rows that name no gene", skipped)
    for profile in profiles:
        (genes,) = number_genes([GeneCells(named, np.arange(len(named)))], profile, records.source)
        _, first = np.unique(genes, return_index=True)  # As cBioPortal does, keep the first row.
        for row in first[genes[first] >= 0].tolist():
            matrix.give(row, int(genes[row]), profile)
    return len(genes) - len(first)


def _is_remark(cells: list[str], header: list[str]) -> bool:
    """A footnote, a row of totals, or the header again."""
    first, *others = islice(filter(None, map(trim, cells)), 2)
    return (is_prose(first) and not others) or is_total(first) or first == header[0]


def _read_peaks(records: Records, profiles: list[Profile]) -> None:
    """In GISTIC's ``all_lesions``, a 1 or 2 is the event, named by the peak's descriptor."""
    header = records.header
    name, descriptor, threshold = map(records.need, _ABOUT_PEAKS)
    matrix = _Matrix(records, [j for j in range(threshold + 1, len(header)) if header[j]], profiles)
    level_of = {x: _Levels({0: _NEITHER, 1: code, 2: code}) for x, code in _CODES.items()}
    kinds = {"amp": AMPLIFICATIONS, "del": DELETIONS}
    profile_of = {profile.alteration: profile for profile in profiles}
    seen = Counter[tuple[str, str]]()
    for line, cells in records.rows(len(header)):
        kind = kinds.get(key(cells[name])[:3])
        if (
            kind is None
            and any(map(trim, cells[threshold + 1 :]))
            and not _is_remark(cells, header)
        ):
            raise records.source.error(
                f"{quoted(cells[name])} is no peak; start it with Amplification or Deletion",
                f"{records.source.unit} {line}",
            )
        if kind not in profile_of or "cnvalues" in key(cells[name]):
            continue
        matrix.append(line, cells, level_of[kind])
        band = trim(cells[descriptor]) or trim(cells[name])
        seen[kind, band] += 1
        if seen[kind, band] > 1:
            band += f"_{seen[kind, band]}"
        matrix.give(seen.total() - 1, profile_of[kind].gene(band), profile_of[kind])
    note = "Read GISTIC's peaks, in which a 1 or a 2 is the event."
    if max(seen.values(), default=0) > 1:
        note += " A band's further peaks have names that end in _2, _3, ..."
    records.source.notes.append(note)
