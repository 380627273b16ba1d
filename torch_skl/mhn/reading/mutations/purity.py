"""The share of cancer cells in each sample, as the user states it."""

import math
from numbers import Real

import numpy as np
from numpy.typing import NDArray

from torch_skl.mhn.reading.mutations.roster import Roster
from torch_skl.mhn.reading.tables.cells import parse_number
from torch_skl.mhn.reading.tables.covariates import is_no_number
from torch_skl.mhn.reading.tables.source import Source
from torch_skl.mhn.wording import counted, listed, quoted

_RANGE = "a share above 0 and up to 1, or a percentage up to 100"


def stated_purities(
    purity: float | str | None, roster: Roster, source: Source
) -> NDArray[np.float64]:
    """NaN for the tumours that have none."""
    if purity is None:
        return np.full(len(roster.ids), math.nan)
    if isinstance(purity, str) and _number(purity) is None:
        return _from_column(purity, roster, source)
    text = str(float(purity)) if isinstance(purity, Real) else str(purity)
    if isinstance(purity, bool) or math.isnan(share := _share(text)):
        raise ValueError(f"purity (--purity) must be {_RANGE}, or a column's name; got {purity!r}")
    source.notes.append(f"Took the purity of every tumour as {100 * share:.3g}%, as given.")
    return np.full(len(roster.ids), share)


def _number(cell: str) -> float | None:
    return parse_number(cell.strip().removesuffix("%"))


def _share(cell: str, *, percentage: bool = False) -> float:
    """NaN if the cell is no purity."""
    number = _number(cell)
    if number is None or not 0 < number <= 100:
        return math.nan
    return number / 100 if percentage or number > 1 or "%" in cell else number


def _from_column(name: str, roster: Roster, source: Source) -> NDArray[np.float64]:
    if (found := roster.find(name)) is None:
        names = [column for table in roster.tables for column in table.names if column]
        remedy = f"choose among {listed(names, 30)}, or give" if names else "give"
        raise source.error(
            f"has no clinical column named {quoted(name)} for purity (--purity); {remedy} a table "
            "that has it with clinical=FILE (--clinical)"
        )
    table, column = found
    cells = table.cells(column)
    filled = [cell for cell in dict.fromkeys(cells) if not is_no_number(cell)]
    for cell in filled:
        if math.isnan(_share(cell)):
            raise table.source.error(
                f"{quoted(cell)} is not a purity; write {_RANGE}, or NA if it is missing",
                table.place(cells.index(cell), column),
            )
    numbers = [_number(cell) or 0 for cell in filled if "%" not in cell]
    percentages = any(number > 1 for number in numbers)
    mixed = percentages and any(number < 1 for number in numbers)
    if mixed:
        source.warn(
            f"The column {quoted(name)} has purities below and above 1, which were taken as shares "
            "and as percentages; if that is wrong, write them all one way."
        )
    shares = {cell: _share(cell, percentage=percentages and not mixed) for cell in filled}
    purities = np.array([shares.get(cell, math.nan) for cell in cells])
    source.notes.append(
        f"Took the purity of {counted(int((purities > 0).sum()), 'tumour')} from the column "
        f"{quoted(table.names[column])}."
    )
    return purities
