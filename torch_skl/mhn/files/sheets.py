"""Tables for spreadsheets, in which users' text stays text."""

import csv
import io
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from torch_skl.mhn.atomic import atomic_write
from torch_skl.mhn.reading.tables import guard

if TYPE_CHECKING:
    import pandas as pd


def write_tables(path: Path, parts: Iterable["pd.DataFrame"], *, missing: str = "NA") -> None:
    """Write the parts below one header, without their index: tabs in a .tsv, and else commas."""
    separator = "\t" if path.suffix.lower() == ".tsv" else ","
    with atomic_write(path) as file:
        for number, part in enumerate(parts):
            if not number:
                file.write(line([guard(str(name)) for name in part.columns], separator))
            file.write(_body(part, separator, missing))


def line(cells: list[str], separator: str = ",") -> bytes:
    text = io.StringIO()
    csv.writer(text, delimiter=separator).writerow(cells)
    return text.getvalue().removesuffix("\r\n").encode() + b"\n"


def _body(table: "pd.DataFrame", separator: str, missing: str) -> bytes:
    if all(dtype == np.bool_ for dtype in table.dtypes):  # A hundred times quicker than pandas.
        text = np.full((len(table), 2 * table.shape[1]), ord(separator), dtype=np.uint8)
        text[:, ::2] += table.to_numpy(np.uint8) + np.uint8(ord("0") - ord(separator))
        text[:, -1] = ord("\n")
        return text.tobytes()
    table = table.set_axis(range(table.shape[1]), axis=1)
    for place, dtype in enumerate(table.dtypes):
        if dtype.kind not in "iufb":
            table[place] = table[place].astype(object).map(_guarded)
    options: dict[str, Any] = {"sep": separator, "na_rep": missing, "lineterminator": "\n"}
    return table.to_csv(header=False, index=False, **options).encode()


def _guarded(cell: object) -> object:
    # A lone carriage return would get no quotes, and start a row.
    return guard(cell.replace("\r\n", "\n").replace("\r", "\n")) if isinstance(cell, str) else cell
