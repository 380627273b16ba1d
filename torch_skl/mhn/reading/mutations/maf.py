"""The Mutation Annotation Format: a row for each mutation."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import PurePath

import numpy as np
from numpy.typing import NDArray

from torch_skl.mhn.reading.mutations import alterations
from torch_skl.mhn.reading.mutations.alterations import HARMLESS, MUTATIONS
from torch_skl.mhn.reading.mutations.folders import Folder
from torch_skl.mhn.reading.mutations.profiles import Profile
from torch_skl.mhn.reading.tables import limits
from torch_skl.mhn.reading.tables.cells import trim
from torch_skl.mhn.reading.tables.decoding import head_lines
from torch_skl.mhn.reading.tables.excel import is_workbook
from torch_skl.mhn.reading.tables.grid import Grid
from torch_skl.mhn.reading.tables.options import Options
from torch_skl.mhn.reading.tables.records import Records, key, naming, open_records
from torch_skl.mhn.reading.tables.source import Source
from torch_skl.mhn.reading.tables.streams import Stream
from torch_skl.mhn.wording import counted, listed

_NEEDED = ["Tumor_Sample_Barcode", "Hugo_Symbol", "Variant_Classification"]
HEADER = naming(*_NEEDED)
_SEQUENCED = re.compile(r"\W*sequenced.samples\s*:?", re.IGNORECASE)


def is_maf(stream: Stream, encoding: str | None) -> bool:
    return not is_workbook(stream.head) and has_header(head_lines(stream.head, encoding))


def has_header(lines: Iterable[str]) -> bool:
    """Two of the three names are enough, so that the third can be asked for."""
    content = (line for line in lines if line.strip(",;\t \n") and not line.startswith("# "))
    for line in islice((x for x in content if x[0] != "#" or "symbol" in x.lower()), 50):
        if HEADER(re.split("[\t,;|]", line[: 2**14])) > 1 or HEADER(line[: 2**14].split()) > 2:
            return True
    return False


def open_maf(stream: Stream, encoding: str | None) -> Records:
    return open_records(stream, HEADER, encoding)


def find_mafs(folder: Folder, encoding: str | None, source: Source) -> Iterator[Records]:
    found = 0
    for name in folder.names:
        with folder.open(name) as stream:
            if is_maf(stream, encoding) or name.lower().endswith((".maf", ".maf.gz")):
                found += 1
                yield open_maf(stream, encoding)
    if not found:
        raise source.error(
            "holds neither MAFs nor a cBioPortal study's meta files; name the file with the table"
        )
    others = len(folder.names) - found
    skipped = f", and skipped {counted(others, 'other file')}" if others else ""
    source.notes.append(f"Read {counted(found, 'MAF')}{skipped}.")


def read_alone(files: Iterable[Records], options: Options, source: Source) -> Profile:
    """Read MAFs that are not part of a study, and so have only mutations to give."""
    if others := [x for x in alterations.wanted_alterations(options) if x != MUTATIONS]:
        raise source.error(
            f"is read as a MAF, which gives mutations and no {' or '.join(others)}; for those, "
            "read a cBioPortal study's folder"
        )
    return read_mutations(files, source, by_name=options.clinical is None)


def read_mutations(files: Iterable[Records], source: Source, *, by_name: bool = False) -> Profile:
    """With ``by_name``, an empty MAF among MAFs of one tumour each is a tumour too."""
    calls, doubtful = Profile(MUTATIONS), Counter[str]()
    sequenced: list[str] = []
    empty, sizes, rows = [], set(), 0
    for records in files:
        status = records.find("Mutation_Status")
        grid = records.read([*map(records.need, _NEEDED), *([] if status is None else [status])])
        limits.check_lines(rows := rows + len(grid.codes), source.label)
        _add_rows(grid, calls, doubtful)
        sequenced += (own := _sequenced_samples(records, grid))
        if len(grid.codes):
            sizes.add(np.count_nonzero(np.bincount(grid.codes[:, 0])))
        elif not own:
            empty.append(PurePath(records.source.label).name.partition(".")[0])
        if records.source is not source:
            source.adopt_notes(records.source, "a MAF")
    if by_name and empty and sizes == {1}:
        source.notes.append(
            f"Took {counted(len(empty), 'empty MAF')} as tumours without mutations."
        )
        sequenced = [*sequenced, *calls.ids, *empty]
    if sequenced:
        calls.examined = list(dict.fromkeys([*sequenced, *calls.ids]))
        if unlisted := len(calls.examined) - len(set(sequenced)):
            source.notes.append(
                f"Kept {counted(unlisted, 'tumour')} that '#sequenced_samples' does not list."
            )
    calls.note_left_out("mutation", source)
    _note_doubts(doubtful, source)
    return calls


def _add_rows(grid: Grid, calls: Profile, doubtful: Counter[str]) -> None:
    counts = np.ones(len(grid.codes), np.bool_)
    classes, unknown = grid.codes[:, 2], {}
    for code in np.flatnonzero(np.bincount(classes)).tolist():
        name = grid.texts[code]
        meanings = {alterations.meaning(part) for part in re.split("[,;&]", name)}
        if MUTATIONS in meanings:
            continue
        rows = classes == code
        if None in meanings:
            unknown[name] = rows
            _check_classes(len(unknown), grid)
            continue
        if alterations.is_upstream(name):  # TERT's promoter is a driver.
            rows &= ~grid.where(lambda gene: gene.upper() == "TERT", 1)
        counts = calls.without(counts, rows, name if HARMLESS in meanings else f"of class {name}")
    if grid.codes.shape[1] > 3:
        for status in ("None", "LOH", "Wildtype"):
            counts = calls.without(counts, _has_status(grid, status), f"with the status {status}")
        unknown["Germline"] = _has_status(grid, "Germline")
    doubtful.update({name: int((rows & counts).sum()) for name, rows in unknown.items()})
    calls.add(grid, counts)


def _has_status(grid: Grid, status: str) -> NDArray[np.bool_]:
    return grid.where(lambda cell: key(cell) == key(status), 3)


def _check_classes(unknown: int, grid: Grid) -> None:
    if unknown > 50:
        raise grid.source.error(
            "Variant_Classification holds over 50 values that are no class of variant; give that "
            "name to the column with values such as Missense_Mutation and Silent"
        )


def _note_doubts(doubtful: Counter[str], source: Source) -> None:
    if germline := doubtful.pop("Germline", 0):
        source.notes.append(
            f"Counted {counted(germline, 'germline mutation')}; if unwanted, remove the rows."
        )
    if doubtful := +doubtful:
        source.warn(
            f"Counted {counted(doubtful.total(), 'mutation')} whose Variant_Classification is not "
            f"known ({listed(list(doubtful), 4)}); write Silent for those that should not count."
        )


def _sequenced_samples(records: Records, grid: Grid) -> list[str]:
    names: list[str] = []
    for first, *others in records.comments:
        if start := _SEQUENCED.match(first):
            cells = [cell for cell in map(trim, [first[start.end() :], *others]) if cell]
            names += cells if len(cells) > 1 else re.findall(r'[^\s,;"]+', "".join(cells))
    if names and len(grid.codes) and not grid.where(set(names).__contains__, 0).any():
        raise records.source.error(
            f"'#sequenced_samples' ({listed(names, 2)}) lists none of the tumours that have rows "
            f"({listed(grid.column(0)[:1])}); write the ids alike, or remove that line"
        )
    return names
