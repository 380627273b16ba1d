"""Reading a matrix with a row and a column for each event, as people and programs save it."""

import csv
import reprlib
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from torch_skl.mhn.reading.tables import Row, parse_number, read_rows, unguard
from torch_skl.mhn.reading.tables.ids import is_remark_name
from torch_skl.mhn.reading.tables.layout import find_names
from torch_skl.mhn.reading.tables.limits import check_bytes
from torch_skl.mhn.states import default_names

OBSERVATION = "Observation"
_LAYOUT = (
    "θ has a row and a column for each event, named in the first row and again in the first column"
)


def read_matrix(
    path: Path, parse: Callable[[str], float | None], expected: str, *, may_be_binary: bool = False
) -> tuple[list[str], list[list[float]]]:
    """Return the names and the rows in their order, with the observation row, if any, last."""
    names, rows = _labelled_rows(path, may_be_binary)
    matrix = []
    for line, (_, *cells) in rows:
        if len(cells) != len(names):
            raise ValueError(
                f"{path}, line {line}: has {len(cells)} values for {len(names)} events; "
                "give every row one value for each event"
            )
        values = [value for cell in cells if (value := parse(cell)) is not None]
        if len(values) < len(cells):
            column = [parse(cell) for cell in cells].index(None)
            raise ValueError(
                f"{path}, line {line}, column {names[column]!r}: found "
                f"{reprlib.repr(cells[column])}; replace it with {expected}"
            )
        matrix.append(values)
    return names, matrix


def _labelled_rows(path: Path, may_be_binary: bool) -> tuple[list[str], list[Row]]:
    header, *body = _rows_as_written(path) or read_rows(path)
    if not body:
        raise ValueError(f"{path}: has only one row; {_LAYOUT}")
    header, *body = _with_row_names(header, body, may_be_binary) or [header, *body]
    margin = min(next(i for i, cell in enumerate(row.cells) if cell) for row in body)
    body = [Row(line, cells[margin:]) for line, cells in body]
    labels = [unguard(row.cells[0]) for row in body]
    names = [unguard(cell) for cell in header.cells[margin:]]
    # R leaves out the corner cell, pandas leaves it empty, and people write in it.
    if names and (not find_names(names[:1], labels)[0] or len(names) == len(body[0].cells)):
        del names[0]
    if names and is_remark_name(names[-1]) and names[-1] not in labels:
        del names[-1]
        body = [Row(line, cells[: len(names) + 1]) for line, cells in body]
    for name, count in Counter(names).items():
        if count > 1 or not name:
            fault = f"names {name!r} {count} times" if name else "has a column without a name"
            raise ValueError(f"{path}, line {header.line}: {fault}; name each event once")

    # Rows are matched by name, so a table that was sorted in a spreadsheet is still right.
    d = len(names)
    places = {name: place for place, name in enumerate(names)}
    matched, _ = find_names(names, labels)
    rows: dict[int, Row] = {}
    for index, (label, row) in enumerate(zip(labels, body, strict=True)):
        place = places[matched[index]] if index in matched else None
        # `mhn` numbers the rows of a model without names.
        if (place is None or place in rows) and label.lower() in (OBSERVATION.lower(), str(d)):
            place = d
        if place is None or place in rows:
            fault = f"is not named in line {header.line}" if place is None else "has a second row"
            raise ValueError(f"{path}, line {row.line}: {reprlib.repr(label)} {fault}; {_LAYOUT}")
        rows[place] = row
    if not names or any(place not in rows for place in range(d)):
        missing = [name for name in names if places[name] not in rows]
        raise ValueError(f"{path}: has no rows for {reprlib.repr(missing)}; {_LAYOUT}")
    return names, [rows[place] for place in sorted(rows)]


def _with_row_names(header: Row, body: list[Row], may_be_binary: bool) -> list[Row] | None:
    """Name the rows of a matrix that has none, or only their numbers, after its columns."""
    names = [cell for cell in header.cells if cell]
    d = len(body[0].cells)
    firsts = [row.cells[0] for row in body]
    numbered = any(firsts == [str(i + start) for i in range(len(body))] for start in (0, 1))
    if numbered and len(names) == d - 1 and not set(names) <= set(firsts):
        body = [Row(line, cells[1:]) for line, cells in body]
        d = d - 1
    elif len(header.cells) != d or any(parse_number(cell) is None for cell in firsts):
        return None
    elif d > 1 and parse_number(header.cells[0]) is None and {*header.cells[1:]} <= {*firsts}:
        return None  # The first column names the rows, though with numbers.
    elif all(parse_number(name) is not None for name in names) and not _are_labels(names):
        names = default_names(d)
        body = [header, *body]
    # A small cohort can have θ's shape, but θ does not consist of 0 and 1.
    binary = all(parse_number(cell) in (0, 1) for row in body for cell in row.cells)
    if len(body) - d not in (0, 1) or (binary and not may_be_binary):
        return None
    labels = [*names, OBSERVATION]
    rows = (Row(line, [label, *cells]) for label, (line, cells) in zip(labels, body, strict=False))
    return [Row(header.line, ["", *names]), *rows]


def _are_labels(cells: list[str]) -> bool:
    """Whether numbers name columns, as 0, 1, 2 or chromosomes do, and are no row of θ."""
    return all(cell.isdigit() for cell in cells) and len(set(cells)) == len(cells)


def _rows_as_written(path: Path) -> list[Row] | None:
    """Return the rows of a file in the very layout that we write, which needs no guessing."""
    check_bytes(path.stat().st_size, str(path))
    with suppress(UnicodeDecodeError, csv.Error), path.open(encoding="utf-8", newline="") as file:
        if file.read(1) == ",":
            reader = csv.reader(file)
            names = next(reader, [])
            body = [Row(reader.line_num, cells) for cells in reader]
            labels = [cell for row in body for cell in row.cells[:1] if cell]
            if labels in (names, [*names, OBSERVATION]) and len(labels) == len(body):
                return [Row(1, ["", *names]), *body]
    return None
