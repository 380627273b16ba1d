"""From a grid and the user's options to samples with named events, or to an error."""

import re
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from torch_skl.mhn.reading.tables import doubts, limits, values
from torch_skl.mhn.reading.tables.cells import UNSAVED, Kind
from torch_skl.mhn.reading.tables.clinical import join_clinical, note_matches
from torch_skl.mhn.reading.tables.covariates import Attributes, take_covariates
from torch_skl.mhn.reading.tables.decoding import check_assumed_names
from torch_skl.mhn.reading.tables.excel import unsaved_formula
from torch_skl.mhn.reading.tables.grid import Grid
from torch_skl.mhn.reading.tables.layout import Layout, find_names, lay_out
from torch_skl.mhn.reading.tables.options import Options
from torch_skl.mhn.reading.tables.samples import Samples, complete_samples, note_unknown
from torch_skl.mhn.wording import counted, listed, quoted


def extract_samples(grid: Grid, names: list[str] | None, options: Options) -> Samples:
    """Remarks go to the grid's source."""
    source = grid.source
    layout = lay_out(grid, names, options.transpose or source.events_in_rows, options.unknown)
    chosen = _choose(layout, options)
    limits.check_events(min(len(chosen), options.top or len(chosen)), source.label)
    _check_formulas(layout, chosen)
    _check_names(layout, chosen)
    names = [layout.names[j] for j in chosen]
    kinds = _read_entries(layout, chosen, options)

    kept = np.ones(len(kinds), dtype=np.bool_)
    if options.drop_incomplete and not (kept := complete_samples(kinds, names, source)).all():
        what = counted(int((~kept).sum()), "incomplete sample")
        if layout.transposed:
            source.notes.append(f"Skipped {what}.")
        else:
            source.note_skipped(what, np.asarray(grid.lines)[~kept].tolist())
        kinds = kinds[kept]

    present = kinds == Kind.PRESENT
    frequent = list(range(len(names)))
    if options.top is not None and options.top < len(names):
        frequent = sorted(np.argsort(-present.sum(axis=0), kind="stable")[: options.top].tolist())
        source.notes.append(f"Kept the {options.top:,} most frequent of {len(names):,} events.")
        kinds = kinds[:, frequent]
    if options.columns is None:  # Whoever names the events has looked at them.
        doubts.doubt_orientation(layout, names, len(kinds))
        doubts.warn_of_summaries(present, names, frequent, source)
        doubts.warn_of_flags([names[j] for j in frequent], source)
    doubts.warn_of_dates([re.sub(" (amp|del|fusion)$", "", name) for name in names], source)
    names = [names[j] for j in frequent]
    check_assumed_names(names, source)
    note_unknown(kinds, names, source)

    id_lists = layout.id_lists()
    tables: list[Attributes] = [layout]
    if options.clinical is not None:
        tables.append(joined := join_clinical(options, id_lists, source))
        note_matches(joined, source)
    covariates = take_covariates(tables, kept, options, source)
    ids = list(compress(id_lists[0], kept)) if id_lists else None
    samples = Samples(source, kinds, names, ids, covariates)
    if options.orders is not None:
        samples.id_lists = [list(compress(x, kept)) for x in id_lists + layout.numberings()]
    return samples


def _read_entries(layout: Layout, chosen: list[int], options: Options) -> NDArray[np.uint8]:
    """(samples, events): absent, present or unknown."""
    kinds = layout.kinds.take(chosen, axis=1)
    values.blank_short_lines(layout, chosen, kinds, options)
    values.check_values(layout, chosen, kinds, options)
    counts = kinds == Kind.COUNT
    if with_counts := [layout.names[chosen[j]] for j in np.flatnonzero(counts.any(axis=0))]:
        layout.source.notes.append(f"Took counts above 1 as present in {listed(with_counts)}.")
    kinds[counts] = Kind.PRESENT
    kinds[kinds == Kind.MISSING] = Kind.UNKNOWN
    return kinds


def _choose(layout: Layout, options: Options) -> list[int]:
    source = layout.source
    wanted, missing = find_names(options.columns or [], layout.names)
    dropped, unknown = find_names(options.drop or [], layout.names)
    if absent := missing or unknown:
        check_assumed_names(layout.names, source)
        remedy = "check the spelling against its names, which are "
        remedy += listed([name for name in layout.names if name], 12)
        if not layout.transposed and find_names(absent, layout.labels())[0]:
            remedy = "if each row is an event, use transpose=True (--transpose)"
        raise source.error(
            f"has no {'row' if layout.transposed else 'column'} named "
            f"{listed(absent, len(absent))}; {remedy}"
        )
    covariates, _ = find_names(options.covariates, layout.names)
    layout.asides = {j: note for j, note in layout.asides.items() if j not in covariates}
    taken = dropped.keys() | covariates.keys()
    if options.columns is None:
        source.notes.extend(note for j, note in layout.asides.items() if j not in taken)
        taken |= layout.asides.keys()
        others = [j for j in range(len(layout.names)) if j not in taken]
        chosen = doubts.without_summaries(layout, others)
    else:
        chosen = [j for j in wanted if j not in taken]
        used = wanted.keys() | covariates.keys()
        if ignored := [name for j, name in enumerate(layout.names) if name and j not in used]:
            source.notes.append(f"Ignored {listed(ignored)}.")
        layout.names = [wanted.get(j, name) for j, name in enumerate(layout.names)]
        layout.asides = {j: note for j, note in layout.asides.items() if j not in wanted}
    if not chosen:
        raise source.error("has no events left; keep at least one column of 0 and 1")
    return chosen


def _check_formulas(layout: Layout, chosen: list[int]) -> None:
    """Refuse formulas without a stored value, unless they are in columns that are left out."""
    grid = layout.grid
    if UNSAVED in (*(grid.header or []), *layout.names):
        raise unsaved_formula(grid.source, "among the names")
    if UNSAVED in grid.texts:
        for j in [*chosen, *layout.asides]:
            if UNSAVED in (cells := layout.cells(j)):
                raise unsaved_formula(grid.source, layout.place(cells.index(UNSAVED), j))


def _check_names(layout: Layout, chosen: list[int]) -> None:
    seen: dict[str, int] = {}
    for j in chosen:
        name = layout.names[j]
        if not name.strip():
            raise layout.grid.source.error(
                "has no name; give it one, or choose the events with columns=[...] (--columns)",
                layout.place_of_variable(j),
            )
        if seen.setdefault(name, j) != j:
            raise layout.grid.source.error(
                f"the name {quoted(name)} is a duplicate of {layout.place_of_variable(seen[name])}"
                "; rename or remove one of the two",
                layout.place_of_variable(j),
            )
