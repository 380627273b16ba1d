"""Joining a second table to the samples, by id."""

import os
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from torch_skl.mhn.reading.tables.cells import UNSAVED, name_key
from torch_skl.mhn.reading.tables.excel import unsaved_formula
from torch_skl.mhn.reading.tables.grid import Grid
from torch_skl.mhn.reading.tables.ids import TCGA_BARCODE, is_id_name, names_samples
from torch_skl.mhn.reading.tables.options import Options
from torch_skl.mhn.reading.tables.records import naming, open_records
from torch_skl.mhn.reading.tables.source import Source
from torch_skl.mhn.reading.tables.streams import Stream, open_stream
from torch_skl.mhn.wording import counted, listed, quoted


@dataclass
class Joined:
    """A clinical table, seen from the samples."""

    grid: Grid
    key: int  # the column of ids
    rows: NDArray[np.int64]  # for each sample, the first row with its id, or -1

    @property
    def source(self) -> Source:
        return self.grid.source

    @property
    def names(self) -> list[str]:
        return self.grid.header or []

    def cells(self, variable: int) -> list[str]:
        """A cell for each sample, which is empty if the table lacks the sample."""
        cells, ids = self.grid.column(variable), self.grid.column(self.key)
        first = {ids[row]: row for row in self.rows.tolist() if row >= 0}
        for row, name in enumerate(ids):
            if cells[row] != cells[other := first.get(name, row)]:
                raise self.source.error(
                    f"gives {quoted(name)} the value {quoted(cells[row])}, but "
                    f"{self.source.unit} {self.grid.lines[other]} gives it {quoted(cells[other])}"
                    "; keep one row for each id",
                    self.grid.place(row, variable),
                )
        return [cells[row] if row >= 0 else "" for row in self.rows.tolist()]

    def place(self, sample: int, variable: int) -> str:
        return self.grid.place(self.rows[sample], variable)

    def others(self) -> dict[str, int]:
        """The ids that no sample has, each with its first row."""
        ids = self.grid.column(self.key)
        taken = {"", *(ids[row] for row in self.rows.tolist() if row >= 0)}
        return {name: row for name, row in _first_rows(ids).items() if name not in taken}


def read_clinical(stream: Stream, options: Options) -> Grid:
    covariates = naming(*options.covariates)
    records = open_records(
        stream, lambda cells: covariates(cells) + any(map(names_samples, cells)), options.encoding
    )
    if not records.header:
        raise stream.source.error("is empty; save the table in it, or check the path")
    return records.read(range(len(records.header)))


def join_by(grid: Grid, key: int, ids: Sequence[str]) -> Joined:
    """Ids may differ in case and spacing, and TCGA's barcodes may be cut short."""
    exact = _first_rows(grid.column(key))
    exact.pop("", None)
    alike: dict[str, int] = {}
    for name, row in exact.items():
        alike[name_key(name)] = -1 if name_key(name) in alike else row

    def find(name: str) -> int:
        if name in exact:
            return exact[name]
        barcode = TCGA_BARCODE.fullmatch(name)
        forms = map(name_key, [name, *(barcode.group(1, 2, 3) if barcode else ())])
        return next((alike[form] for form in forms if form in alike), -1)

    return Joined(grid, key, np.fromiter(map(find, ids), np.int64, len(ids)))


def join_clinical(options: Options, id_lists: list[list[str]], source: Source) -> Joined:
    """Join ``options.clinical`` by whichever of its columns matches most of one list of ids."""
    assert options.clinical is not None
    if not id_lists:
        raise source.error(
            "has no sample ids by which to join clinical (--clinical); add a column 'Sample ID'"
        )
    with open_stream(options.clinical, Source(os.fspath(options.clinical))) as stream:
        grid = read_clinical(stream, options)
    header = grid.header or []
    first = next(j for j, name in enumerate(header) if name)
    keys = [j for j, name in enumerate(header) if j == first or is_id_name(name)]
    keys.sort(key=lambda j: not names_samples(header[j]))
    joins = [join_by(grid, key, ids) for key in keys for ids in id_lists]
    # Samples' ids tell more rows apart than patients' do.
    joined = max(joins, key=lambda x: ((x.rows >= 0).sum(), len(np.unique(x.rows))))
    ids = grid.column(joined.key)
    if UNSAVED in ids:
        raise unsaved_formula(grid.source, grid.place(ids.index(UNSAVED), joined.key))
    if header[joined.key] in id_lists[0]:
        raise grid.source.error("has no header; name its columns, with 'Sample ID' over the ids")
    if len(joined.rows) and (joined.rows < 0).all():
        raise grid.source.error(
            f"none of its ids ({listed(ids, 2)}) is among the samples' ({listed(id_lists[0], 2)})"
            "; write them alike in both files, in a column named 'Sample ID'"
        )
    source.adopt_notes(grid.source, "the clinical table")
    return joined


def note_matches(joined: Joined, source: Source) -> None:
    missing, others = int((joined.rows < 0).sum()), len(joined.others())
    source.notes.append(
        f"Joined the clinical table by its column {quoted(joined.names[joined.key])}: "
        f"{missing:,} of {counted(len(joined.rows), 'sample')} did not match a row there, and "
        f"{others:,} of its ids did not match a sample."
    )


def _first_rows(ids: list[str]) -> dict[str, int]:
    first: dict[str, int] = {}
    for row, name in enumerate(ids):
        first.setdefault(name, row)
    return first
