"""From an xlsx workbook to rows of cells."""

import io
import zipfile
from collections.abc import Iterator
from itertools import islice
from typing import Any

from torch_skl.mhn.tables import limits
from torch_skl.mhn.tables.cells import Kind, kind_of
from torch_skl.mhn.tables.source import Row, Source, listed, quoted

_LAST_ROW = 2**20  # of a sheet in Excel


def is_workbook(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def sheet_rows(data: bytes, sheet: str | None, source: Source) -> Iterator[Row]:
    import openpyxl

    if not data.startswith(b"PK"):
        raise source.error(
            "is an old .xls workbook or has a password; save it as xlsx or CSV, without a password"
        )
    try:
        size = sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(data)).infolist())
    except (zipfile.BadZipFile, NotImplementedError, ValueError) as error:
        raise _unreadable(source) from error
    limits.check_bytes(size, source.label)
    try:
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    except Exception as error:  # openpyxl lets through whatever its parsers raise
        raise _unreadable(source) from error
    chosen = _choose_sheet(book.worksheets, sheet, source)
    source.label += f", sheet {quoted(chosen.title)}"
    source.unit = "row"
    return _rows(chosen, source)


def _unreadable(source: Source) -> ValueError:
    return source.error("is damaged, or is not an xlsx workbook; save the table as xlsx or CSV")


def _rows(sheet: Any, source: Source) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs store a wrong size, which would cut the table short
    try:
        for line, cells in enumerate(islice(sheet.iter_rows(values_only=True), _LAST_ROW), 1):
            yield Row(line, ["" if cell is None else str(cell) for cell in cells])
    except Exception as error:
        raise _unreadable(source) from error


def _choose_sheet(sheets: list[Any], name: str | None, source: Source) -> Any:
    by_name = {sheet.title: sheet for sheet in sheets}
    if name is not None:
        if str(name) not in by_name:
            raise source.error(
                f"has no sheet named {quoted(str(name))}; choose among {listed(list(by_name), 20)}"
            )
        return by_name[str(name)]
    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    kinds = {sheet.title: _first_kinds(sheet, source) for sheet in visible}
    filled = [title for title in kinds if kinds[title]]
    with_events = [title for title in filled if sum(k <= Kind.PRESENT for k in kinds[title]) > 1]
    candidates = with_events or filled
    if not candidates:
        raise source.error("is empty; save the table in it, or check the path")
    if len(candidates) > 1:
        raise source.error(
            f"has several sheets that could hold the table ({listed(candidates, 20)}); "
            "choose one with sheet=NAME (--sheet)"
        )
    if others := [title for title in by_name if title != candidates[0]]:
        source.notes.append(f"Read the sheet {quoted(candidates[0])}, and not {listed(others)}.")
    return by_name[candidates[0]]


def _first_kinds(sheet: Any, source: Source) -> list[Kind]:
    rows = islice((row for row in _rows(sheet, source) if any(row.cells)), 100)
    return [kind_of(cell) for row in rows for cell in row.cells[:200] if cell]
