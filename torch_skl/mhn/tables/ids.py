"""Telling a column of sample ids or row numbers from an event."""

import re

import numpy as np
from numpy.typing import NDArray

from torch_skl.mhn.tables.cells import Kind

_ID_NAME = re.compile(
    r"|unnamed \d+|level \d+|(.* )?(ids?|identifier|barcode|uuid)|index|name|no|nr|number|"
    r"(sample|patient|case|subject|donor|specimen|participant|individual|tumou?r|cell|row)s?"
    r" ?(id|names?|no|nr|number|code|line)?"
)
_REMARK_NAME = re.compile(r"(remark|note|comment|description)s?")
_EVENT_LIST_NAME = re.compile(r"(hugo|gene|event|alteration|mutation|feature)s? ?(symbol|name|id)?")


def _words(name: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=I[Dd]$)", " ", name))).lower()


def is_id_name(name: str) -> bool:
    """Whether a header is blank or says "id" in some way. The genes ID1 to ID4 do not."""
    return _ID_NAME.fullmatch(_words(name)) is not None


def names_events(name: str) -> bool:
    """Whether a header such as "Gene" says that each row is an event."""
    return _EVENT_LIST_NAME.fullmatch(_words(name)) is not None


def is_remark_name(name: str) -> bool:
    return _REMARK_NAME.fullmatch(_words(name)) is not None


def are_row_numbers(cells: list[str]) -> bool:
    return cells[0] in ("0", "1") and _count_up(cells)


def _count_up(cells: list[str]) -> bool:
    if not (cells[0].isdecimal() and len(cells[0]) < 20):
        return False
    return all(cell == str(number) for number, cell in enumerate(cells, int(cells[0])))


def fit_id_name(cells: list[str], kinds: NDArray[np.uint8]) -> bool:
    """Whether cells under a header that says "id" are ids, and not an event with a few slips."""
    binary, filled = (kinds <= Kind.PRESENT).sum(), (kinds != Kind.MISSING).sum()
    return bool(2 * binary < filled) or are_row_numbers(cells)


def are_plainly_ids(cells: list[str], kinds: NDArray[np.uint8], *, named: bool) -> bool:
    """Whether cells are ids whatever their header says: no event, even of counts, looks so."""
    if len(set(cells)) < len(cells):
        return False
    if (kinds == Kind.TEXT).all():
        return len(cells) >= 3 or not named
    long_numbers = (kinds >= Kind.COUNT).all() and all(len(x) > 3 and x.isalnum() for x in cells)
    return len(cells) >= 5 and bool(long_numbers or _count_up(cells))
