"""Telling what an input is by its content, and handing it to its reader."""

import os
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

from torch_skl.mhn.reading.calls import read_calls
from torch_skl.mhn.reading.mutations import bits, maf, oncoplot, portal
from torch_skl.mhn.reading.mutations.assembly import assemble
from torch_skl.mhn.reading.mutations.folders import Folder, is_archive, open_archive, open_directory
from torch_skl.mhn.reading.mutations.roster import roster_of_maf
from torch_skl.mhn.reading.mutations.study import find_study
from torch_skl.mhn.reading.tables.arrays import as_grid, categorical_columns
from torch_skl.mhn.reading.tables.events import extract_samples
from torch_skl.mhn.reading.tables.grid import read_grid
from torch_skl.mhn.reading.tables.options import Options, Path
from torch_skl.mhn.reading.tables.records import Records, as_lines
from torch_skl.mhn.reading.tables.rows import file_rows, take_sample
from torch_skl.mhn.reading.tables.samples import Samples
from torch_skl.mhn.reading.tables.source import Row, Source
from torch_skl.mhn.reading.tables.streams import open_stream

_FOR_TABLES = ["transpose", "counts_as_present", "unknown"]


def read_samples(path: Path, options: Options) -> Samples:
    """The samples of a file or a folder."""
    return _with_calls(_from_path(path, options), options)


def take_samples(table: object, names: list[str] | None, options: Options) -> Samples:
    """The samples of an array, a tensor, a DataFrame or nested lists."""
    options.categories += [x for x in categorical_columns(table) if x in options.covariates]
    return _with_calls(extract_samples(as_grid(table), names, options), options)


def _with_calls(samples: Samples, options: Options) -> Samples:
    if options.use_fractions:
        if samples.calls is None:
            raise samples.source.error(
                "has no read counts for orders='fractions' (--orders fractions); read a MAF with "
                "t_alt_count and t_ref_count, or give orders a table of id, first, second"
            )
    elif options.orders is not None:
        samples.calls = read_calls(samples, options)
    return samples


def _from_path(path: Path, options: Options) -> Samples:
    source = Source(os.fspath(path))
    if os.path.isdir(path):
        return _from_folder(open_directory(path), options, source)
    with open_stream(path, source) as stream:
        if is_archive(stream.head):
            with open_archive(path) as folder:
                return _from_folder(folder, options, source)
        if maf.is_maf(stream, options.encoding):
            options.refuse(["sheet"], "is a text file and has no sheets", source)
            return _from_mafs(iter([maf.open_maf(stream, options.encoding)]), options, source)
        rows = file_rows(stream, options.sheet, options.encoding)
    sample = take_sample(rows)
    rows = chain(sample, rows)
    if source.unit == "row" and maf.has_header(as_lines(sample)):
        return _from_mafs(iter([Records(as_lines(rows), maf.HEADER, source)]), options, source)
    return _from_table(sample, rows, options, source)


def _from_folder(folder: Folder, options: Options, source: Source) -> Samples:
    options.refuse(["sheet"], "is a folder and has no sheets", source)
    if (study := find_study(folder, options, source)) is None:
        return _from_mafs(maf.find_mafs(folder, options.encoding, source), options, source)
    options.refuse(_FOR_TABLES, "is a cBioPortal study, which is read by its conventions", source)
    return assemble(*study.read(), options, source)


def _from_mafs(files: Iterator[Records], options: Options, source: Source) -> Samples:
    options.refuse(_FOR_TABLES, "is read as a MAF, with a row for each mutation", source)
    calls = maf.read_alone(files, options, source)
    return assemble([calls], roster_of_maf(calls, options, source), options, source)


def _from_table(
    sample: list[Row], rows: Iterator[Row], options: Options, source: Source
) -> Samples:
    options.refuse(["panels"], "is a table of events, where NA marks what is unknown", source)
    if oncoplot.is_oncoplot(sample):
        return extract_samples(oncoplot.read_oncoplot(rows, options, source), None, options)
    if portal.is_turned(sample):
        rows, options = portal.turn(rows, source), replace(options, transpose=False)
    else:
        rows = bits.as_plain_rows(sample, rows, source)
    grid = read_grid(rows, source, all_events=options.keep_all_columns)
    if portal.is_download(grid):
        grid = portal.read_download(grid, options)
    else:
        options.refuse(["alterations"], "is a table of events, and not a study", source)
    return extract_samples(grid, None, options)
