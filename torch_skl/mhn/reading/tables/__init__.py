"""Reading tables as people save them.

A file passes through ``streams``, then ``decoding`` and ``text``, or ``excel``, and then ``rows``,
which finds the table among titles and comments. ``grid`` (files) and ``arrays`` (data in memory)
give a ``Grid``. From that ``events`` takes the samples, with ``layout`` and ``ids`` to tell what is
what, ``values`` to refuse, ``doubts`` to warn, and ``covariates`` and ``clinical`` for the rest.
``records`` reads tables whose columns are known by name, at any size (``lines``, ``plain_lines``).
"""

from torch_skl.mhn.reading.tables.cells import parse_number
from torch_skl.mhn.reading.tables.formulas import guard, unguard
from torch_skl.mhn.reading.tables.rows import read_rows
from torch_skl.mhn.reading.tables.source import Row

__all__ = ["Row", "guard", "parse_number", "read_rows", "unguard"]
