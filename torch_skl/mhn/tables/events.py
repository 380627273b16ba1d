"""From a grid and the user's options to named events of 0 and 1, or to an error."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral

import numpy as np
from numpy.typing import NDArray

from torch_skl.mhn.tables import ids, limits
from torch_skl.mhn.tables.cells import Kind
from torch_skl.mhn.tables.decoding import check_assumed_names
from torch_skl.mhn.tables.grid import Grid
from torch_skl.mhn.tables.layout import Layout, find_names, lay_out
from torch_skl.mhn.tables.source import counted, listed, quoted

_DROP_INCOMPLETE = "leave out such samples with drop_incomplete=True (--drop-incomplete)"


@dataclass(frozen=True)
class Options:
    columns: list[str] | None
    drop: list[str] | None
    transpose: bool
    counts_as_present: bool
    drop_incomplete: bool
    top: int | None

    def __post_init__(self) -> None:
        whole = isinstance(self.top, Integral) and not isinstance(self.top, bool)
        if self.top is not None and not (whole and self.top > 0):
            raise ValueError(f"top (--top) must be a whole number of at least 1, got {self.top!r}")

    @property
    def keep_all_columns(self) -> bool:
        return self.columns is None and not (self.drop or self.transpose or self.top)


def name_list(names: Iterable[str] | None, what: str) -> list[str] | None:
    """Names as the user passed them: none, one, or several that differ."""
    if names is None:
        return None
    names = [names] if isinstance(names, str) else [str(name) for name in names]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"{what} holds {listed(repeated)} more than once; give each name once")
    return names


def extract_events(
    grid: Grid, names: list[str] | None, options: Options
) -> tuple[NDArray[np.bool_], list[str]]:
    """The (samples, events) matrix and the events' names. Remarks go to the grid's source."""
    source = grid.source
    layout = lay_out(grid, names, options.transpose)
    chosen = _choose(layout, options)
    limits.check_events(min(len(chosen), options.top or len(chosen)), source.label)
    _check_names(layout, chosen)
    names = [layout.names[j] for j in chosen]
    kinds = layout.kinds.take(chosen, axis=1)
    _blank_short_lines(layout, chosen, kinds, options)
    _check_values(layout, chosen, kinds, options)

    incomplete = (kinds == Kind.MISSING).any(axis=1)
    if incomplete.all():
        emptiest = names[(kinds == Kind.MISSING).sum(axis=0).argmax()]
        raise source.error(
            f"every sample lacks a value, most often for {quoted(emptiest)}; write 0 where an "
            "event is absent, or leave out such events with drop=[NAME] (--drop)"
        )
    if incomplete.any():
        what = counted(int(incomplete.sum()), "incomplete sample")
        if layout.transposed:
            source.notes.append(f"Skipped {what}.")
        else:
            source.note_skipped(what, np.asarray(grid.lines)[incomplete].tolist())
        kinds = kinds[~incomplete]
    if with_counts := [names[j] for j in np.flatnonzero((kinds == Kind.COUNT).any(axis=0))]:
        source.notes.append(f"Took counts above 1 as present in {listed(with_counts)}.")

    present = kinds != Kind.ABSENT
    if options.top is not None and options.top < len(names):
        kept = np.sort(np.argsort(-present.sum(axis=0), kind="stable")[: options.top])
        source.notes.append(f"Kept the {options.top:,} most frequent of {len(names):,} events.")
        present, names = present[:, kept], [names[j] for j in kept]
    check_assumed_names(names, source)
    labelled_rows = layout.asides or grid.row_names
    if len(names) > len(present) and labelled_rows and options.keep_all_columns:
        source.notes.append(
            "There are more events than samples; if each row is an event, use transpose=True "
            "(--transpose)."
        )
    return present, names


def _choose(layout: Layout, options: Options) -> list[int]:
    source = layout.grid.source
    wanted, missing = find_names(options.columns or [], layout.names)
    dropped, unknown = find_names(options.drop or [], layout.names)
    if missing or unknown:
        check_assumed_names(layout.names, source)
        absent = missing or unknown
        raise source.error(
            f"has no {'row' if layout.transposed else 'column'} named "
            f"{listed(absent, len(absent))}; check the spelling against its names, which are "
            f"{listed([name for name in layout.names if name], 12)}"
        )
    if options.columns is None:
        chosen = [j for j in range(len(layout.names)) if j not in layout.asides]
        source.notes.extend(note for j, note in layout.asides.items() if j not in dropped)
    else:
        chosen = list(wanted)
        if ignored := [name for j, name in enumerate(layout.names) if name and j not in wanted]:
            source.notes.append(f"Ignored {listed(ignored)}.")
        layout.names = [wanted.get(j, name) for j, name in enumerate(layout.names)]
    chosen = [j for j in chosen if j not in dropped]
    if not chosen:
        raise source.error("has no events left; keep at least one column of 0 and 1")
    return chosen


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


def _blank_short_lines(
    layout: Layout, chosen: list[int], kinds: NDArray[np.uint8], options: Options
) -> None:
    """Refuse lines that lack cells, or mark them as missing: any of their cells may have moved."""
    grid = layout.grid
    if grid.lengths is None or grid.lengths.min() >= grid.codes.shape[1]:
        return
    if layout.transposed:
        short = np.intersect1d(np.flatnonzero(grid.lengths <= layout.columns[-1]), chosen)
    else:
        # Remarks to the right of the last event may well be left off.
        binary = np.flatnonzero((layout.kinds <= Kind.PRESENT).any(axis=0))
        short = np.flatnonzero(grid.lengths <= layout.columns[max([*chosen, *binary])])
    if options.drop_incomplete and not layout.transposed:
        kinds[short] = Kind.MISSING
    elif len(short):
        remedy = "" if layout.transposed else f", or {_DROP_INCOMPLETE}"
        if grid.source.split_at_spaces and len(short) == len(grid.lines):
            remedy = ", or put quotes around names that hold spaces"
        raise grid.source.error(
            f"has {counted(grid.lengths[short[0]], 'cell')}, but the table has "
            f"{grid.codes.shape[1]} columns; complete the line{remedy}",
            f"line {grid.lines[short[0]]}",
        )


def _check_values(
    layout: Layout, chosen: list[int], kinds: NDArray[np.uint8], options: Options
) -> None:
    allowed = np.array([kind <= Kind.PRESENT for kind in Kind])
    allowed[Kind.MISSING] = options.drop_incomplete
    allowed[Kind.COUNT] = options.counts_as_present
    bad = ~allowed[kinds]
    if not bad.any():
        return
    # Whole columns of something else come first, all in one message.
    foreign = np.flatnonzero(2 * (bad & (kinds != Kind.MISSING)).sum(axis=0) > len(kinds))
    event = int(foreign[0] if len(foreign) else bad[bad.any(axis=1).argmax()].argmax())
    sample = int(bad[:, event].argmax())
    kind, name = kinds[sample, event], layout.names[chosen[event]]
    text = layout.text(sample, chosen[event])

    as_present = "read counts above 1 as present with counts_as_present=True (--counts-as-present)"
    problem = f"{quoted(text)} is not 0 or 1"
    if 0 < len(foreign) < len(chosen) and ids.names_events(name) and not layout.transposed:
        remedy = "if each row is an event, use transpose=True (--transpose)"
        remedy += f"; if not, leave the column out with drop=[{quoted(name)}] (--drop)"
    elif len(foreign) and kind != Kind.MISSING:
        others = listed([layout.names[chosen[j]] for j in foreign], 12)
        remedy = f"leave out what is no event with drop=[{others}] (--drop), or choose the events "
        remedy += "with columns=[...] (--columns)"
        remedy += f", or {as_present}" if kind == Kind.COUNT else ""
    elif kind == Kind.MISSING:
        problem = f"{quoted(text)} is a missing value" if text else "the value is missing"
        remedy = f"write 0 or 1, or {_DROP_INCOMPLETE}"
    elif kind == Kind.COUNT:
        remedy = f"correct it, or {as_present}"
    else:
        remedy = "write 1 if the event is present and 0 if not, or leave the event out with "
        remedy += f"drop=[{quoted(name)}] (--drop)"
    raise layout.grid.source.error(f"{problem}; {remedy}", layout.place(sample, chosen[event]))
