"""Reading tables as people save them.

A file passes through ``decoding`` and ``text``, or ``excel``, and then ``rows``, which finds the
table among titles and comments. ``grid`` (files) and ``arrays`` (data in memory) give a ``Grid``,
from which ``events`` takes the matrix of 0 and 1, leaving out what ``ids`` recognises.
"""

from torch_skl.mhn.tables.cells import parse_number
from torch_skl.mhn.tables.formulas import guard, unguard
from torch_skl.mhn.tables.rows import read_rows
from torch_skl.mhn.tables.source import Row

__all__ = ["Row", "guard", "parse_number", "read_rows", "unguard"]
