"""Tables with named events: θ in the `mhn` package's layout, masks like it, and samples."""

import csv
import io
import json
import math
import reprlib
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from torch_skl.mhn.atomic import atomic_write
from torch_skl.mhn.files.json_format import load_object, plain
from torch_skl.mhn.files.record import ModelRecord
from torch_skl.mhn.tables import Row, guard, parse_number, read_rows, unguard
from torch_skl.mhn.tables.ids import is_remark_name
from torch_skl.mhn.tables.layout import find_names
from torch_skl.mhn.tables.limits import check_bytes

OBSERVATION = "Observation"
_LAYOUT = "the events' names must stand in the first row and again in the first column"


def write_csv(path: Path, record: ModelRecord) -> None:
    if record.encoding is not None:
        warnings.warn(
            f"{path} has no place for the effects of {record.encoding.names}, so its base rates "
            "are an average tumour's; save as .json to keep them, or save model.given({...})",
            stacklevel=4,
        )
    labels = [guard(name) for name in record.names]
    with atomic_write(path) as file:
        file.write(_line(["", *labels]))
        for label, row in zip([*labels, OBSERVATION], record.theta, strict=False):
            file.write(_line([label, *map(repr, row)]))
    if record.metadata:
        with atomic_write(_side_file(path)) as file:
            file.write(json.dumps(plain(record.metadata), indent=2).encode())


def read_csv(path: Path) -> ModelRecord:
    names, theta = _read_matrix(path, _finite_number, "a finite number")
    metadata = {}
    if _side_file(path).is_file():
        try:
            metadata = load_object(_side_file(path))
        except (OSError, ValueError) as error:
            warnings.warn(f"the model is loaded without its metadata: {error}", stacklevel=4)
    return ModelRecord(theta, names, metadata)


def read_mask(path: Path, events: Sequence[str], observation: bool) -> np.ndarray:
    """Return which entries of θ are free, for these events in this order."""
    names, rows = _read_matrix(path, _zero_or_one, "1 (fitted) or 0 (held at zero)")
    if missing := [event for event in events if event not in names]:
        raise ValueError(f"{path}: lacks the events {reprlib.repr(missing)}; add them to the mask")
    columns = [names.index(event) for event in events]
    last = [len(names)] * (observation and len(rows) > len(names))
    mask = np.array(rows, dtype=bool)[np.ix_(columns + last, columns)]
    if held := [event for event, free in zip(events, mask.diagonal(), strict=True) if not free]:
        raise ValueError(
            f"{path}: has 0 on the diagonal at {held[0]!r}, but base rates are always fitted; "
            "write 1 for what is fitted and 0 for effects held at zero"
        )
    return mask


def write_samples(path: Path, names: Sequence[str], batches: Iterable[np.ndarray]) -> None:
    """Write (n, d) batches of 0 and 1 below a header, with tabs in a .tsv and else commas."""
    separator = "\t" if path.suffix.lower() == ".tsv" else ","
    with atomic_write(path) as file:
        file.write(_line([guard(name) for name in names], separator))
        for batch in batches:
            text = np.full((len(batch), 2 * len(names)), ord(separator), dtype=np.uint8)
            text[:, ::2] = batch + ord("0")
            text[:, -1] = ord("\n")
            file.write(text.tobytes())


def _line(cells: list[str], separator: str = ",") -> bytes:
    text = io.StringIO()
    csv.writer(text, delimiter=separator).writerow(cells)
    return text.getvalue().removesuffix("\r\n").encode() + b"\n"


def _side_file(path: Path) -> Path:
    return path.with_name(f"{path.stem}_meta.json")


def _read_matrix(
    path: Path, parse: Callable[[str], float | None], expected: str
) -> tuple[list[str], list[list[float]]]:
    """Return the names and the rows in their order, with the observation row, if any, last."""
    names, rows = _labelled_rows(path)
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


def _labelled_rows(path: Path) -> tuple[list[str], list[Row]]:
    header, *body = _rows_as_written(path) or read_rows(path)
    if not body:
        raise ValueError(f"{path}: has only one row; {_LAYOUT}")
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


def _finite_number(cell: str) -> float | None:
    value = parse_number(cell)
    return value if value is not None and math.isfinite(value) else None


def _zero_or_one(cell: str) -> float | None:
    value = {"true": 1.0, "false": 0.0}.get(cell.lower(), parse_number(cell))
    return value if value in (0, 1) else None
