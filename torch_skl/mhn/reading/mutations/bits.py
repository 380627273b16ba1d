"""Tables without separators or names: rows of bits, and CT-CBN's .pat files."""

import re
from collections.abc import Iterator
from itertools import chain, pairwise
from statistics import mode

from torch_skl.mhn.reading.tables.cells import is_comment, trim
from torch_skl.mhn.reading.tables.rows import trimmed
from torch_skl.mhn.reading.tables.source import Row, Source
from torch_skl.mhn.wording import counted

_BITS = re.compile(r"""[='"]*([0-39?]+)"?""")  # with the usual marks for unknown, to be refused


def as_plain_rows(sample: list[Row], rows: Iterator[Row], source: Source) -> Iterator[Row]:
    """The rows of any other table are left as they are."""
    content = [row for row in sample if _is_content(row)]
    if (width := _bits_in_a_row(content)) is not None:
        return _split_bits(rows, width, source)
    for size, below in pairwise(content[:6]):
        numbers = " ".join(size.cells).split()
        cells = trimmed(below.cells)
        if len(numbers) == 2 and all(re.fullmatch("[1-9][0-9]{0,8}", x) for x in numbers):
            height, width = map(int, numbers)
            if width == len(cells) > 2 and set(cells) & {"0", "1"}:
                return _below_size_line(rows, size.line, height, source)
    return rows


def _is_content(row: Row) -> bool:
    return any(map(trim, row.cells)) and not is_comment(row.cells[0])


def _bits(row: Row) -> tuple[list[str], str] | None:
    """The row's id, if it has one, and its bits."""
    cells = [cell for cell in map(trim, row.cells) if cell]
    cells = cells[0].split() if len(cells) == 1 else cells
    found = _BITS.fullmatch(cells[-1]) if 0 < len(cells) <= 2 else None
    return (cells[:-1], found[1]) if found else None


def _bits_in_a_row(content: list[Row]) -> int | None:
    found = [parts for row in content if len(row.cells) < 20 and (parts := _bits(row))]
    if not found or 2 * len(found) <= len(content):
        return None
    runs = [run for _, run in found]
    text = "".join(runs)
    labels = [label[0] for label, _ in found if label]
    binary = text.count("0") + text.count("1") > 0.7 * len(text)
    width = mode(map(len, runs))
    return width if binary and width > 1 and len(set(labels)) == len(labels) else None


def _split_bits(rows: Iterator[Row], width: int, source: Source) -> Iterator[Row]:
    above: list[Row] = []
    for row in rows:
        if _is_content(row) and (parts := _bits(row)):
            break
        above.append(row)
    yield from _header(above, len(parts[0]) if parts else 0, width, source)
    for line, cells in chain([row], rows):
        if _is_content(Row(line, cells)) and (parts := _bits(Row(line, cells))):
            if len(parts[1]) != width:
                raise source.error(
                    f"has {counted(len(parts[1]), 'bit')}, but most rows have {width}; give all "
                    "the same length (a spreadsheet drops leading zeros)",
                    f"{source.unit} {line}",
                )
            cells = [*parts[0], *parts[1]]
        yield Row(line, cells)
    source.notes.append("Took each digit as an event.")


def _header(above: list[Row], labels: int, width: int, source: Source) -> Iterator[Row]:
    """The line above the bits, if it has a name for each."""
    above = [row for row in above if _is_content(row)]
    names = re.findall(r"[^\s,;|]+", " ".join(above[-1].cells)) if above else []
    if len(names) in (width, width + labels):
        yield Row(above.pop().line, [""] * (width + labels - len(names)) + names)
    source.note_skipped("the title", [row.line for row in above])


def _below_size_line(rows: Iterator[Row], line: int, height: int, source: Source) -> Iterator[Row]:
    body = [Row(row.line, trimmed(row.cells)) for row in rows if row.line > line]
    samples = [row for row in body if _is_content(row) and {"0", "1"}.intersection(row.cells)]
    if len(samples) != height:
        raise source.error(
            f"announces {counted(height, 'row')}, but {len(samples):,} follow; correct the number, "
            "or copy the file again if it was cut off",
            f"{source.unit} {line}",
        )
    source.note_skipped("the numbers of rows and columns", [line])
    if all(row.cells[0] == "1" for row in samples):
        source.notes.append("Left out the first column, which in a .pat file is always 1.")
        for row in samples:
            del row.cells[0]
    return iter(body)
