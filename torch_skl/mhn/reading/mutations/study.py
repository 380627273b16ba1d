"""A cBioPortal study: meta files that name its data files, and lists of its cases."""

import posixpath
from collections.abc import Iterator
from contextlib import contextmanager

from torch_skl.mhn.reading.mutations import copy_numbers, fusions, maf
from torch_skl.mhn.reading.mutations.alterations import (
    AMPLIFICATIONS,
    DELETIONS,
    FUSIONS,
    MUTATIONS,
    wanted_alterations,
)
from torch_skl.mhn.reading.mutations.folders import Folder, fields, is_outside
from torch_skl.mhn.reading.mutations.profiles import Profile
from torch_skl.mhn.reading.mutations.roster import Roster, note_unlisted, warn_of_missing_list
from torch_skl.mhn.reading.tables.clinical import Joined, join_by, join_clinical, note_matches
from torch_skl.mhn.reading.tables.grid import Grid
from torch_skl.mhn.reading.tables.options import Options
from torch_skl.mhn.reading.tables.records import Records, Score, naming, open_records
from torch_skl.mhn.reading.tables.source import Source
from torch_skl.mhn.wording import counted, quoted

Meta = dict[str, str]

# Each kind of file, with the values of genetic_alteration_type and datatype that announce it.
_COPY_NUMBERS = [
    ("COPY_NUMBER_ALTERATION", "DISCRETE"),
    ("COPY_NUMBER_ALTERATION", "DISCRETE_LONG"),
]
_TYPES = {
    MUTATIONS: [("MUTATION_EXTENDED", "MAF")],
    AMPLIFICATIONS: _COPY_NUMBERS,
    DELETIONS: _COPY_NUMBERS,
    FUSIONS: [("STRUCTURAL_VARIANT", "SV"), ("FUSION", "FUSION")],
    "samples": [("CLINICAL", "SAMPLE_ATTRIBUTES")],
    "patients": [("CLINICAL", "PATIENT_ATTRIBUTES")],
    "panels": [("GENE_PANEL_MATRIX", "GENE_PANEL_MATRIX")],
}
_CASE_LISTS = {MUTATIONS: "sequenced", AMPLIFICATIONS: "cna", DELETIONS: "cna", FUSIONS: "sv"}
_CATEGORIES = {
    "sequenced": "all_cases_with_mutation_data",
    "cna": "all_cases_with_cna_data",
    "sv": "all_cases_with_sv_data",
    "all": "all_cases_in_study",
}


def find_study(folder: Folder, options: Options, source: Source) -> "Study | None":
    """The study is in the topmost directory that has meta files."""
    found: dict[str, list[Meta]] = {}
    for name in sorted(folder.names, key=lambda name: (len(name), name)):
        directory, file = posixpath.split(name)
        if "meta" in file.lower() and file.lower().endswith(".txt") and folder.sizes[name] < 2**16:
            meta = fields(folder.text(_inside(folder, name, source)))
            if "genetic_alteration_type" in meta or "cancer_study_identifier" in meta:
                found.setdefault(directory, []).append(meta)
    if not found:
        return None
    root = min(found, key=len)
    if root and any(not f"{other}/".startswith(f"{root}/") for other in found):
        raise source.error("holds several studies; name the folder of one")
    if root and not all(name.startswith(f"{root}/") for name in folder.names):
        source.notes.append(f"Read the study in {quoted(root)}, and not the files beside it.")
    return Study(folder, root, found[root], options, source)


def _inside(folder: Folder, name: str, source: Source) -> str:
    if folder.leads_outside(name):
        raise source.error(
            f"{quoted(name)} is a link that leads outside the study; copy the file in"
        )
    return name


class Study:
    def __init__(
        self, folder: Folder, root: str, metas: list[Meta], options: Options, source: Source
    ) -> None:
        self._folder, self._root, self._metas = folder, root, metas
        self._options, self._source = options, source
        self._by_lower_case = {name.lower(): name for name in folder.names}

    def read(self) -> tuple[list[Profile], Roster]:
        wanted = wanted_alterations(self._options)
        profiles = {alteration: self._profile(alteration) for alteration in wanted}
        found = self._calls(profiles)
        samples, matrix = self._table("samples", "SAMPLE_ID"), self._table("panels", "SAMPLE_ID")
        for calls in found:
            self._list_tumours(calls, samples)
            self._assign_panels(calls, profiles[calls.alteration], matrix)
        ids = list(dict.fromkeys(name for calls in found for name in calls.examined or []))
        if strays := {name for calls in found for name in calls.ids}.difference(ids):
            self._source.warn(
                f"Left out {counted(len(strays), 'tumour')} with data that the study's case lists "
                "do not name; to keep them, add them there."
            )
        self._note_other_alterations(wanted)
        return found, self._tumours(ids, samples)

    def _metas_of(self, kind: str) -> list[Meta]:
        return [
            meta
            for types in _TYPES[kind]
            for meta in self._metas
            if (meta.get("genetic_alteration_type", "").upper(), meta.get("datatype", "").upper())
            == types
        ]

    def _file(self, meta: Meta) -> str | None:
        if is_outside(name := meta.get("data_filename", "")):
            raise self._source.error(
                f"a meta file names {quoted(name)}, which is outside the study; copy the file in, "
                "and name it without a path"
            )
        path = posixpath.normpath(posixpath.join(self._root, name.replace("\\", "/")))
        for form in (path, f"{path}.gz"):
            found = form if form in self._folder.sizes else self._by_lower_case.get(form.lower())
            if found:
                return _inside(self._folder, found, self._source)
        return None

    def _available(self) -> list[str]:
        return [x for x in _CASE_LISTS if any(map(self._has_file, self._metas_of(x)))]

    def _has_file(self, meta: Meta) -> bool:
        return not is_outside(meta.get("data_filename", "")) and self._file(meta) is not None

    def _profile(self, alteration: str) -> Meta:
        metas = self._metas_of(alteration)
        if present := [meta for meta in metas if self._file(meta)]:
            if len(files := list(dict.fromkeys(meta["data_filename"] for meta in present))) > 1:
                self._source.notes.append(
                    f"Took the {alteration} from {quoted(files[0])}, and not {quoted(files[1])}."
                )
            return present[0]
        problem, remedy = f"has no {alteration}", "add a meta file for them"
        if metas:
            name = quoted(metas[0].get("data_filename", ""))
            problem, remedy = f"lacks {name}, the file of its {alteration}", "add the file"
        if others := self._available():
            remedy += f", or choose among alterations={others} (--alterations)"
        raise self._source.error(f"{problem}; {remedy}")

    @contextmanager
    def _records(self, meta: Meta, score: Score) -> Iterator[Records]:
        with self._folder.open(self._file(meta) or "") as stream:
            yield open_records(stream, score, self._options.encoding)
            self._source.adopt_notes(stream.source, quoted(meta["data_filename"]))

    def _calls(self, profiles: dict[str, Meta]) -> list[Profile]:
        found = []
        if MUTATIONS in profiles:
            with self._records(profiles[MUTATIONS], maf.HEADER) as records:
                found.append(maf.read_mutations([records], self._source))
                records.source.notes.clear()  # They have been taken over.
        if changes := [x for x in (AMPLIFICATIONS, DELETIONS) if x in profiles]:
            with self._records(profiles[changes[0]], copy_numbers.HEADER) as records:
                found += copy_numbers.read_copy_numbers(records, changes)
        if FUSIONS in profiles:
            with self._records(profiles[FUSIONS], fusions.HEADER) as records:
                found.append(fusions.read_fusions(records, self._source))
        return found

    def _table(self, kind: str, key: str) -> Grid | None:
        """All columns of a file, with the key first."""
        metas = self._metas_of(kind)
        for meta in filter(self._file, metas):
            with self._records(meta, naming(key)) as records:
                first = records.need(key)
                return records.read([first, *(j for j in range(len(records.header)) if j != first)])
        if metas:
            name = quoted(metas[0].get("data_filename", ""))
            self._source.warn(
                f"The study lacks {name}, its table of {kind}, and is read without it."
            )
        return None

    def _case_list(self, ending: str) -> list[str] | None:
        prefix = posixpath.join(self._root, "case_lists/").lower()
        names = [name for name in self._folder.names if name.lower().startswith(prefix)]
        usual = [name for name in names if name.lower() == f"{prefix}cases_{ending}.txt"]
        for name in usual or [name for name in names if name.lower().endswith(".txt")]:
            cases = fields(self._folder.text(_inside(self._folder, name, self._source)))
            stable_id = f"{cases.get('cancer_study_identifier')}_{ending}"
            marks = (cases.get("stable_id"), cases.get("case_list_category"))
            if usual or stable_id in marks or _CATEGORIES[ending] in marks:
                text = cases.get("case_list_ids", "")
                ids = [x.strip() for x in text.split("\t" if "\t" in text else None) if x.strip()]
                return list(dict.fromkeys(ids)) or None
        return None

    def _list_tumours(self, calls: Profile, samples: Grid | None) -> None:
        if own := self._case_list(_CASE_LISTS[calls.alteration]):
            if calls.ids and calls.ids.keys().isdisjoint(own):
                raise self._source.error(
                    f"no tumour in its {calls.alteration} ({quoted(next(iter(calls.ids)))}) is in "
                    f"their case list ({quoted(own[0])}); write the ids alike"
                )
            calls.examined = own
        elif calls.examined is None:
            # Fusions are mostly found by the same sequencing as mutations.
            everyone = self._case_list("sequenced") if calls.alteration == FUSIONS else None
            everyone = everyone or self._case_list("all") or (samples.column(0) if samples else [])
            calls.examined = list(dict.fromkeys([*filter(None, everyone), *calls.ids]))
            if everyone:
                note_unlisted(calls, "the study", "add a case list", self._source)
            else:
                warn_of_missing_list(calls, "in a case list", self._source)

    def _assign_panels(self, calls: Profile, profile: Meta, matrix: Grid | None) -> None:
        if panel := profile.get("gene_panel"):
            calls.panels = dict.fromkeys(calls.examined or [], panel)
        if matrix is not None:
            header = [name.lower() for name in matrix.header or []]
            # Without a column of its own, an alteration was sought on the panel for mutations.
            for name in (profile.get("stable_id", "").lower(), *([] if panel else [MUTATIONS])):
                if name and name in header:
                    panels = matrix.column(header.index(name))
                    calls.panels |= dict(zip(matrix.column(0), panels, strict=True))
                    break

    def _note_other_alterations(self, wanted: list[str]) -> None:
        if self._options.alterations is None and self._options.columns is None:
            metas = {x: self._metas_of(x) for x in _CASE_LISTS if x not in wanted}
            if others := [alteration for alteration in metas if metas[alteration]]:
                self._source.notes.append(
                    f"Read only mutations; alterations=[...] (--alterations) can add the study's "
                    f"{', '.join(others)}."
                )

    def _tumours(self, ids: list[str], samples: Grid | None) -> Roster:
        tables: list[Joined] = [join_by(samples, 0, ids)] if samples else []
        if tables and (missing := int((tables[0].rows < 0).sum())):
            self._source.notes.append(
                f"The study's table of samples lacks {counted(missing, 'tumour')}."
            )
        patients = Roster(ids, tables).patients()
        if self._options.covariates and (table := self._table("patients", "PATIENT_ID")):
            tables.append(join_by(table, 0, patients))
        if self._options.clinical is not None:
            tables.insert(0, join_clinical(self._options, [ids, patients], self._source))
            note_matches(tables[0], self._source)
        return Roster(ids, tables)
