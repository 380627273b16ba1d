"""Discrete copy numbers, as a matrix of genes × tumours or with a row for each value."""

from collections import Counter

import numpy as np

from torch_skl.mhn.reading.mutations.alterations import AMPLIFICATIONS, DELETIONS
from torch_skl.mhn.reading.mutations.profiles import Profile
from torch_skl.mhn.reading.tables import limits
from torch_skl.mhn.reading.tables.cells import is_blank, parse_number, trim
from torch_skl.mhn.reading.tables.records import Records, key, naming
from torch_skl.mhn.wording import quoted

_ABOUT_GENES = ["Hugo_Symbol", "Gene Symbol", "Entrez_Gene_Id", "Locus ID", "Gene ID", "Cytoband"]
HEADER = naming(*_ABOUT_GENES)
_NEITHER, _AMPLIFIED, _DELETED, _UNKNOWN, _WRONG = range(5)
_CODES = {AMPLIFICATIONS: _AMPLIFIED, DELETIONS: _DELETED}
_LEVELS = {2: _AMPLIFIED, -2: _DELETED, -1.5: _DELETED, -1: _NEITHER, 0: _NEITHER, 1: _NEITHER}


class _Levels(dict[str, int]):
    def __missing__(self, cell: str) -> int:
        number = parse_number(cell)
        if number is None:
            self[cell] = _UNKNOWN if is_blank(trim(cell)) or key(cell) == "np" else _WRONG
        else:
            self[cell] = _LEVELS.get(number, _WRONG)
        return self[cell]


def read_copy_numbers(records: Records, wanted: list[str]) -> list[Profile]:
    """The calls for each wanted one of amplifications and deletions."""
    gene = records.need(*_ABOUT_GENES[:3])
    long = records.find("Sample_Id") is not None and records.find("Value") is not None
    return (_read_rows if long else _read_matrix)(records, gene, [Profile(x) for x in wanted])


def _read_rows(records: Records, gene: int, found: list[Profile]) -> list[Profile]:
    grid = records.read([records.need("Sample_Id"), gene, records.need("Value")])
    levels = np.array(list(map(_Levels().__getitem__, grid.texts)), np.uint8)[grid.codes[:, 2]]
    if (levels == _WRONG).any():
        row = int((levels == _WRONG).argmax())
        raise _wrong(records, grid.texts[grid.codes[row, 2]], grid.place(row, 2))
    for calls in found:
        calls.add(grid, levels == _CODES[calls.alteration])
        calls.add_gaps(grid, levels == _UNKNOWN)
    return found


def _read_matrix(records: Records, gene: int, found: list[Profile]) -> list[Profile]:
    header, about = records.header, set(map(key, _ABOUT_GENES))
    columns = [j for j, name in enumerate(header) if name and key(name) not in about]
    ids = [header[j] for j in columns]
    if twice := [name for name, count in Counter(ids).items() if count > 1]:
        raise records.source.error(f"has several columns named {quoted(twice[0])}; keep one")
    for calls in found:
        calls.ids = {name: number for number, name in enumerate(ids)}
        calls.examined, calls.measured = ids, {}
    level_of, places = _Levels().__getitem__, np.array(columns, np.int64)
    first, last = min(columns, default=0), max(columns, default=0)
    for line, cells in records.rows(len(header)):
        limits.check_cells(line * len(ids) // 8, records.source.label)  # A cell takes a bit.
        levels = np.frombuffer(bytes(map(level_of, cells[first : last + 1])), np.uint8)
        levels = levels[places - first]
        if (levels == _WRONG).any():
            column = columns[(levels == _WRONG).argmax()]
            raise _wrong(records, cells[column], f"line {line}, column {quoted(header[column])}")
        if is_blank(symbol := trim(cells[gene])):
            continue
        for calls in found:
            assert calls.measured is not None
            number, tumours = calls.gene(symbol), np.flatnonzero(levels == _CODES[calls.alteration])
            calls.pairs.append(np.stack([np.full_like(tumours, number), tumours]))
            # A gene may have several rows.
            bits = np.packbits(levels != _UNKNOWN)
            calls.measured[number] = bits | calls.measured.get(number, bits)
    return found


def _wrong(records: Records, cell: str, place: str) -> ValueError:
    return records.source.error(
        f"{quoted(cell)} is not a discrete copy number; write -2, -1.5, -1, 0, 1, 2 or NA", place
    )
