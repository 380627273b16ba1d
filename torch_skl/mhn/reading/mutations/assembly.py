"""From calls to one table: choosing the events, and marking what is unknown."""

import re
from itertools import compress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from torch_skl.mhn.reading.mutations.alterations import MUTATIONS, event_name, split_name
from torch_skl.mhn.reading.mutations.panels import Panels, assigned_panels
from torch_skl.mhn.reading.mutations.profiles import Profile
from torch_skl.mhn.reading.mutations.roster import Roster
from torch_skl.mhn.reading.tables import limits
from torch_skl.mhn.reading.tables.cells import Kind
from torch_skl.mhn.reading.tables.covariates import take_covariates
from torch_skl.mhn.reading.tables.decoding import check_assumed_names
from torch_skl.mhn.reading.tables.layout import find_names
from torch_skl.mhn.reading.tables.options import Options
from torch_skl.mhn.reading.tables.samples import Samples, complete_samples, note_unknown
from torch_skl.mhn.reading.tables.source import Source
from torch_skl.mhn.states import is_unnamed
from torch_skl.mhn.wording import counted, listed, quoted

_FEWEST_TUMOURS, _LEAST_PERCENT = 5, 1
_SYMBOL = re.compile(r"[^\W_][\w.@/-]*")
_DATE = re.compile(r"\d\d?[-. ]+(mar|sep|dec|oct)\w*|(mar|sep|dec|oct)-\d\d|\d+[-/.]\d+[-/.]\d+.*")


class _Columns:
    """One kind of alteration, seen from the cohort's tumours."""

    def __init__(self, calls: Profile, ids: list[str], panels: list[str | None]) -> None:
        self.calls = calls
        row_of = {name: row for row, name in enumerate(ids)}
        self._rows = np.array([row_of.get(name, -1) for name in calls.ids], np.int64)
        genes, tumours = np.hstack([np.empty((2, 0), np.int64), *calls.pairs])
        rows = self._rows[tumours]
        cells = np.sort((genes * len(ids) + rows)[rows >= 0])
        genes, self._carriers = np.divmod(cells[np.diff(cells, prepend=-1) > 0], len(ids))
        self._starts = np.searchsorted(genes, np.arange(len(calls.symbols) + 1))
        self.counts: list[int] = np.diff(self._starts).tolist()

        self._unexamined = np.array([name is None for name in panels])
        if calls.measured is not None:  # A matrix has a column for each tumour that it covers.
            self._unexamined |= np.array([name not in calls.ids for name in ids])
        self._panels = sorted({name or "" for name in panels})
        number = {name: j for j, name in enumerate(self._panels)}
        self._panel_of = np.array([number[name or ""] for name in panels])

    def column(self, gene: str, panels: Panels) -> NDArray[np.uint8]:
        number = self.calls.genes.get(gene.upper())
        start, stop = (0, 0) if number is None else self._starts[number : number + 2]
        carriers = self._carriers[start:stop]
        altered = np.bincount(self._panel_of[carriers], minlength=len(self._panels)) > 0
        unknown = self._unexamined | panels.lacking(gene, self._panels, altered)[self._panel_of]
        unknown[self._rows[self.calls.lacking(gene) & (self._rows >= 0)]] = True
        column = np.where(unknown, np.uint8(Kind.UNKNOWN), np.uint8(Kind.ABSENT))
        column[carriers] = Kind.PRESENT  # What was seen is so, whatever the panel.
        return column


class _Event(NamedTuple):
    name: str
    gene: str
    profile: _Columns


def assemble(found: list[Profile], tumours: Roster, options: Options, source: Source) -> Samples:
    if not tumours.ids:
        raise source.error("has a header but no tumours; add a row for each mutation")
    assigned = [assigned_panels(calls, tumours) for calls in found]
    assays = np.array([[name is not None for name in names] for names in assigned]).sum(axis=0)
    kept = tumours.one_for_each_patient(assays, source)
    ids = list(compress(tumours.ids, kept))
    assigned = [list(compress(names, kept)) for names in assigned]
    profiles = [_Columns(x, ids, names) for x, names in zip(found, assigned, strict=True)]

    if options.columns is None:
        events = _frequent_events(profiles, len(ids), options, source)
    else:
        events = _named_events(profiles, options, source)
    limits.check_chosen_events(len(events), len(ids), source.label)
    names = [event.name for event in events]
    _check_names(names, source)
    panels = Panels(options.panels, assigned, source)
    kinds = np.stack([event.profile.column(event.gene, panels) for event in events], axis=1)
    panels.note_unlisted(source)

    if options.drop_incomplete and not (complete := complete_samples(kinds, names, source)).all():
        source.notes.append(f"Skipped {counted(int((~complete).sum()), 'incomplete sample')}.")
        kinds, kept[kept] = kinds[complete], complete
    note_unknown(kinds, names, source)
    if options.columns is None:
        _warn_of_twins(kinds, events, source)
    covariates = take_covariates(tumours.tables, kept, options, source)
    ids = list(compress(tumours.ids, kept))
    return Samples(
        source, kinds, names, ids, covariates, [ids, list(compress(tumours.patients(), kept))]
    )


def _frequent_events(
    profiles: list[_Columns], n: int, options: Options, source: Source
) -> list[_Event]:
    """The commonest first."""
    seen = [
        (count, _Event(event_name(gene, profile.calls.alteration), gene, profile))
        for profile in profiles
        for gene, count in zip(profile.calls.symbols, profile.counts, strict=True)
    ]
    seen.sort(key=lambda item: (-item[0], item[1].name))
    dropped = _dropped([event.name for _, event in seen], options, source)
    seen = [item for j, item in enumerate(seen) if item[0] and j not in dropped]
    if not seen:
        raise source.error(" ".join(["has no event that counts; check the file.", *source.notes]))
    if options.top is not None:
        if options.top < len(seen):
            source.notes.append(f"Kept the {options.top:,} most frequent of {len(seen):,} events.")
        return [event for _, event in seen[: options.top]]
    fewest = max(_FEWEST_TUMOURS, -(-n * _LEAST_PERCENT // 100))
    events = [event for count, event in seen if count >= fewest]
    remedy = "choose others with top=N (--top) or columns=[...] (--columns)"
    if not events:
        raise source.error(
            f"no event is in at least {fewest:,} of its {counted(n, 'tumour')}; "
            + remedy.replace("others", "rarer ones")
        )
    if rare := len(seen) - len(events):
        source.notes.append(
            f"Kept {counted(len(events), 'event')} seen in at least {fewest:,} of the {n:,} "
            f"tumours, and left out {counted(rare, 'rarer one')}; {remedy}."
        )
    return events


def _dropped(names: list[str], options: Options, source: Source) -> dict[int, str]:
    dropped, missing = find_names(options.drop or [], names)
    if missing:
        raise source.error(
            f"has no event named {listed(missing, len(missing))} to drop; check the spelling "
            f"against its events, which are {listed(names, 12)}"
        )
    return dropped


def _named_events(profiles: list[_Columns], options: Options, source: Source) -> list[_Event]:
    profile_of = {profile.calls.alteration: profile for profile in profiles}
    names, events = options.columns or [], dict[tuple[str, str], _Event]()
    dropped, _ = find_names(options.drop or [], names)
    for name in (name for j, name in enumerate(names) if j not in dropped):
        gene, alteration = split_name(name)
        event = _Event(name, gene, profile_of[alteration])
        if (other := events.setdefault((gene.upper(), alteration), event)) is not event:
            raise source.error(f"{quoted(other.name)} and {quoted(name)} are one event; keep one")
    if not events:
        raise source.error("has no events left; name at least one in columns (--columns)")
    unseen = [x for x in events.values() if x.gene.upper() not in x.profile.calls.genes]
    if strange := [x.name for x in unseen if is_unnamed(names) or not _SYMBOL.fullmatch(x.gene)]:
        raise source.error(
            f"has no event named {listed(strange)}; its events have names such as 'TP53', "
            "'EGFR amp', 'CDKN2A del' and 'ALK fusion'"
        )
    if absent := [x.name for x in unseen if x.profile.calls.measured is None]:
        (source.warn if len(absent) == len(events) else source.notes.append)(
            f"No row mentions {listed(absent)}; taken as absent wherever profiled, so check the "
            "spelling."
        )
    if unused := [x for x in options.alterations or [] if x.strip().lower() not in profile_of]:
        source.notes.append(
            f"Read no {' or '.join(unused)}, as columns (--columns) names none; their events have "
            "names such as 'EGFR amp', 'CDKN2A del' and 'ALK fusion'."
        )
    return list(events.values())


def _check_names(names: list[str], source: Source) -> None:
    check_assumed_names(names, source)
    if dates := [name for name in names if _DATE.fullmatch(split_name(name)[0].lower())]:
        source.warn(
            f"A spreadsheet seems to have turned genes into dates ({listed(dates, 3)}), which can "
            "merge two genes; restore their symbols."
        )


def _warn_of_twins(kinds: NDArray[np.uint8], events: list[_Event], source: Source) -> None:
    """Neighbours on a chromosome, and a fusion's partners, are one lesion under several names."""
    twins: dict[str, str] = {}
    for profile in dict.fromkeys(event.profile for event in events):
        own = [j for j, event in enumerate(events) if event.profile is profile][:500]
        if profile.calls.alteration == MUTATIONS:
            continue
        present = (kinds[:, own] == Kind.PRESENT).astype(np.float32)
        both = present.T @ present
        counts = both.diagonal()
        # [j, k]: the rarer k comes with j nearly always, and far more often than by chance.
        close = (both >= np.maximum(0.8 * counts, 3)) & (2 * counts[:, None] < len(kinds))
        for j, k in np.argwhere(np.triu(close, 1)).tolist():
            twins.setdefault(events[own[k]].name, events[own[j]].name)
    if twins:
        pairs = ", ".join(f"{quoted(a)} with {quoted(b)}" for a, b in list(twins.items())[:3])
        source.warn(
            f"Found {counted(len(twins), 'event')} that nearly always come with another ({pairs}), "
            "as neighbouring genes and a fusion's partners do; keep one name for each lesion, with "
            "drop=[...] (--drop) or columns=[...] (--columns)."
        )
