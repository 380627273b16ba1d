"""Telling a file's format by its content."""

import os

from torch_skl.mhn.tables.events import extract_samples
from torch_skl.mhn.tables.grid import read_grid
from torch_skl.mhn.tables.options import Options, Path
from torch_skl.mhn.tables.rows import file_rows
from torch_skl.mhn.tables.samples import Samples
from torch_skl.mhn.tables.source import Source
from torch_skl.mhn.tables.streams import open_stream


def read_samples(path: Path, options: Options) -> Samples:
    source = Source(os.fspath(path))
    options.refuse(["panels", "alterations"], "is a table of events", source)
    with open_stream(path, source) as stream:
        rows = file_rows(stream, options.sheet, options.encoding)
        grid = read_grid(rows, source, all_events=options.keep_all_columns)
    return extract_samples(grid, None, options)
