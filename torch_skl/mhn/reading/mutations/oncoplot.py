"""The matrix behind an oncoplot: genes in rows, and classes of variant in the cells."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from torch_skl.mhn.reading.mutations.alterations import (
    HARMLESS,
    MUTATIONS,
    event_name,
    is_upstream,
    meaning,
    wanted_alterations,
)
from torch_skl.mhn.reading.tables import ids
from torch_skl.mhn.reading.tables.cells import Kind, is_comment, is_prose, is_total, kind_of, trim
from torch_skl.mhn.reading.tables.formulas import unguard
from torch_skl.mhn.reading.tables.grid import Grid, fill_grid
from torch_skl.mhn.reading.tables.options import Options
from torch_skl.mhn.reading.tables.rows import take_sample, trimmed
from torch_skl.mhn.reading.tables.source import Row, Source
from torch_skl.mhn.wording import counted

_DETAIL = re.compile(":[^;]*")  # as in "MUT: V600E;"


def _meanings(cell: str) -> set[str | None]:
    """Empty unless the cell lists known classes of variant."""
    found = {meaning(part) for part in re.split("[;,]", _DETAIL.sub("", cell)) if trim(part)}
    return set() if None in found else found


def is_oncoplot(sample: list[Row]) -> bool:
    """Whether, below the header, the cells are classes of variant and marks of their absence."""
    start = next((i for i, row in enumerate(sample) if _is_body(row)), len(sample))
    cells = Counter(chain.from_iterable(row.cells[1:] for row in sample[start:]))
    if not start or len(cells) > 500:
        return False
    classes = sum(n for x, n in cells.items() if _meanings(x) and kind_of(x) == Kind.TEXT)
    others = [
        x for x in cells if not _meanings(x) and kind_of(x) not in (Kind.ABSENT, Kind.MISSING)
    ]
    if any(kind_of(cell) == Kind.PRESENT for cell in others):
        return False
    return classes > 2 * sum(cells[cell] for cell in others if kind_of(cell) == Kind.TEXT)


def _is_body(row: Row) -> bool:
    cells = set(row.cells[1:])
    return "0" in cells or any(map(_meanings, cells))


def read_oncoplot(rows: Iterator[Row], options: Options, source: Source) -> Grid:
    """A grid of 0 and 1, the same way round as the file."""
    grid = _read_matrix(rows, source)
    header = grid.header or []
    labels = grid.row_names or []
    in_rows = options.transpose or not _events_in_columns(header, labels)
    source.events_in_rows = in_rows
    genes, codes = (labels, grid.codes) if in_rows else (header, grid.codes.T)
    meanings = list(map(_meanings, grid.texts))
    offered = sorted({kind for found in meanings for kind in found if kind} - {HARMLESS})
    wanted = wanted_alterations(options)
    if missing := [kind for kind in wanted if kind not in offered and kind != MUTATIONS]:
        raise source.error(
            f"shows no {' or '.join(missing)}; choose among alterations={offered} (--alterations)"
        )
    if (others := [x for x in offered if x not in wanted]) and options.columns is None:
        (source.notes.append if options.alterations else source.warn)(
            f"Read only {' and '.join(wanted)}; alterations=[...] (--alterations) can add the "
            f"matrix's {', '.join(others)}."
        )

    texts = ["0", "1", *grid.texts]
    names = []
    lines = []
    blocks = []
    for kind in wanted:
        values = [
            int(kind in found) if found or not trim(text) else code + 2
            for code, (text, found) in enumerate(zip(grid.texts, meanings, strict=True))
        ]
        block = np.array(values, np.int32)[codes]
        for j, gene in enumerate(genes):
            if kind == MUTATIONS and gene.upper() == "TERT":  # Its promoter is a driver.
                block[j, [is_upstream(grid.texts[code]) for code in codes[j]]] = 1
            if kind == MUTATIONS or options.columns or (block[j] == 1).any():
                names.append(event_name(gene, kind))
                lines.append(grid.lines[j if in_rows else 0])
                blocks.append(block[j])
    if grid.where(lambda cell: bool(_meanings(cell))).any(axis=0 if in_rows else 1).all():
        source.warn(
            "Every tumour in the matrix has an alteration, so those without any may be missing; "
            "export it with removeNonMutated = FALSE."
        )
    source.notes.append("Read an oncoplot's matrix, in which an empty cell means absent.")
    if in_rows:
        return replace(grid, codes=np.stack(blocks), texts=texts, lines=lines, row_names=names)
    return replace(grid, codes=np.stack(blocks, axis=1), texts=texts, header=names)


def _events_in_columns(header: list[str], labels: list[str]) -> bool:
    across = ids.count_genes(header)
    down = ids.count_genes(labels)
    if across != down:
        return across > down
    return ids.look_like_samples(labels) and not ids.look_like_samples(header)


def _read_matrix(rows: Iterator[Row], source: Source) -> Grid:
    rows = (row for row in rows if any(map(trim, row.cells)) and not is_comment(row.cells[0]))
    sample = take_sample(rows)
    start = next((i for i, row in enumerate(sample) if _is_body(row)), 0)
    if not start:
        raise source.error("has no header; write the tumours' ids above the classes of variant")
    top = max(range(start), key=lambda i: sum(map(bool, trimmed(sample[i].cells))))
    source.note_skipped("the title", [row.line for row in sample[:top]])
    first, *body = sample[top:]
    margin = min(next(j for j, x in enumerate(row.cells) if trim(x)) for row in [first, *body])
    header = [unguard(name) for name in trimmed(first.cells[margin:])]
    if _has_corner(header, [row.cells[margin:] for row in body]):
        del header[0]
    body_rows = (Row(line, cells[margin:]) for line, cells in chain(body, rows))
    grid = fill_grid(source, ["", *header], _entries(body_rows, header, source), len(header) + 1)
    # maftools writes every cell, so a line that is shorter than most was cut off.
    if grid.lengths is not None and 0 < 2 * (cut := grid.lengths <= len(header)).sum() < len(cut):
        raise source.error(
            f"has {counted(grid.lengths[cut.argmax()], 'cell')}, but the table has "
            f"{len(header) + 1} columns; complete the line",
            f"line {grid.lines[int(cut.argmax())]}",
        )
    labels = [unguard(label) for label in grid.column(0)]
    used, codes = np.unique(grid.codes[:, 1:], return_inverse=True)
    codes = codes.reshape(len(labels), -1)
    texts = [grid.texts[code] for code in used]
    return Grid(source, header, codes, texts, grid.lines, labels, header_line=first.line)


def _has_corner(header: list[str], body: list[list[str]]) -> bool:
    """R leaves the column of row names out of the header, and other programs do not."""
    if ids.is_id_name(header[0]) or ids.names_events(header[0]):
        return True
    if max(map(len, body)) > len(header):
        return False
    # Empty cells at the ends of the rows may have been lost, which hides the last tumour.
    shapes = list(map(ids.shape, header))
    return shapes[0] not in shapes[1:]


def _entries(rows: Iterable[Row], header: list[str], source: Source) -> Iterator[Row]:
    skipped = []
    for row in rows:
        cells = trimmed(row.cells)
        remark = len(cells) < 2 and (not cells or is_prose(cells[0]))
        if remark or is_total(cells[0]) or cells[-len(header) :] == header:
            skipped.append(row.line)
        else:
            yield row
    source.note_skipped("footnotes, totals or repeats of the header", skipped)
