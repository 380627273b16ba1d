"""From lines of text to rows of cells: separators and quotes."""

import csv
import re
from collections.abc import Iterator
from itertools import chain, islice

from torch_skl.mhn.reading.tables.cells import is_comment, is_value
from torch_skl.mhn.reading.tables.source import Row, Source

SEPARATORS = "\t;|,"  # the comma comes last, as the others allow decimal commas
SPACES = " "
_DECLARATION = re.compile(r'"?sep=(.)"?[,;\t]*\n?', re.IGNORECASE)
MARKDOWN = re.compile(r"```\w*\s*|[|: ]*---[-|: ]*\s*")  # a fence, or the rule under a header
_CLOSED_LIST = re.compile(r"([A-Za-z][^;]*;)+")
# A bracket belongs to the word before it, as in "CDKN2A (Del)".
_WORD = re.compile(r'"((?:\\"|""|[^"])*)"|(\S+(?: \([^\s()]*\))?)')


def split_lines(lines: Iterator[str], source: Source) -> Iterator[Row]:
    """Every line as a row, comments and empty lines too. Cells are not yet trimmed."""
    head: list[str] = []
    sample: list[str] = []
    size = 0
    for line in lines:
        head.append(line)
        if line.strip(SEPARATORS + " \n") and not line.startswith("# "):
            sample.append(line[:2000])
            size += len(line)
        if len(sample) == 200 or (size > 2**20 and len(sample) > 20):
            break
    declared = _DECLARATION.fullmatch(head[0]) if head else None
    separator = declared[1] if declared else _choose_separator(sample[len(sample) // 2 :])
    source.split_at_spaces = separator == SPACES
    numbered = islice(enumerate(chain(head, lines), 1), 1 if declared else 0, None)
    for number, line in numbered:
        if line[0] in "`|-" and MARKDOWN.fullmatch(line):
            yield Row(number, [])
        elif separator == SPACES:
            yield Row(number, split_at_spaces(line))
        elif '"' not in line:
            yield Row(number, line.rstrip("\n").split(separator))
        else:
            following = iter(()) if is_comment(line) else numbered
            yield Row(number, _split_quoted(line, following, separator, number, source))


def split_at_spaces(line: str) -> list[str]:
    if '"' not in line and "(" not in line:
        return line.split()
    return [bare or re.sub(r'[\\"]"', '"', inner) for inner, bare in _WORD.findall(line)]


def _split_quoted(
    line: str, following: Iterator[tuple[int, str]], separator: str, number: int, source: Source
) -> list[str]:
    """Split a line with quotes, drawing on the following lines while a quote is open."""

    def record() -> Iterator[str]:
        yield line
        for _, more in following:
            # A stray quote would swallow the samples below it without a trace.
            for inside in (line.rpartition('"')[2], more.partition('"')[0]):
                if sum(map(is_value, inside.split(separator)[1:])) > line.count(separator) // 4:
                    raise csv.Error
            yield more
        if not is_comment(line):
            raise csv.Error

    try:
        return next(csv.reader(record(), delimiter=separator, skipinitialspace=True))
    except csv.Error:
        raise source.error(
            'a quote (") is opened but not closed; close or remove it', f"line {number}"
        ) from None


def _choose_separator(lines: list[str]) -> str:
    """The separator that sets the most values free, judged on lines below any title."""
    scores = {}
    for separator in SEPARATORS:
        rows = [next(csv.reader([line], delimiter=separator)) for line in lines]
        rows = [row for row in rows if len(row) > 1 and not all(map(_is_run, row[1:-1] or [""]))]
        if 2 * len(rows) >= len(lines) > 0:
            cells = list(chain.from_iterable(rows))
            scores[separator] = (
                values := sum(map(is_value, cells)),
                len(cells) * (-1 if values else 1),
            )
    if ";" in scores and (other := _beside_closed_lists(lines)):
        return other
    best = max(scores, key=scores.__getitem__, default=",")
    if scores and scores[best][0]:
        return best
    words = [split_at_spaces(line) for line in lines]
    if 2 * sum(any(map(is_value, row[1:])) for row in words) > len(lines):
        return SPACES
    return best


def _beside_closed_lists(lines: list[str]) -> str | None:
    """The separator of a table whose semicolons only end words, as in an oncoprint's "MUT;"."""
    for separator in "\t,":
        cells = [cell.strip(' "\n') for line in lines for cell in line.split(separator)[1:]]
        lists = [cell for cell in cells if ";" in cell]
        closed = sum(_CLOSED_LIST.fullmatch(cell) is not None for cell in lists)
        if (
            2 * sum(separator in line for line in lines) > len(lines)
            and closed > 0.8 * len(lists) > 0
        ):
            return separator
    return None


def _is_run(cell: str) -> bool:
    """Whether a cell holds several values, as when "0,0 1,0" is split at its decimal commas."""
    words = cell.split()
    return len(words) > 1 and all(map(is_value, words))
