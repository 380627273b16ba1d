"""Who is in the cohort. This is the one rule, whatever the files:

1. A tumour was examined if a list says so: a case list, ``#sequenced_samples``, a matrix's header,
   or a folder's files. Without one, those with rows were, and those that a clinical table lists
   are assumed to have been.
2. Normal tissue is no tumour.
3. A patient counts once, and by a sample with data if there is one.

One note gives the account of every sample that was merged, added or left out.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from torch_skl.mhn.reading.mutations.alterations import MUTATIONS
from torch_skl.mhn.reading.mutations.profiles import Profile
from torch_skl.mhn.reading.tables.cells import is_blank, name_key
from torch_skl.mhn.reading.tables.clinical import Joined, is_from_gdc, join_clinical, note_matches
from torch_skl.mhn.reading.tables.ids import TCGA_BARCODE, shape, short_barcode
from torch_skl.mhn.reading.tables.options import Options
from torch_skl.mhn.reading.tables.records import key
from torch_skl.mhn.reading.tables.source import Source
from torch_skl.mhn.wording import counted, quoted

_PRIMARY, _UNSTATED, _LATER = range(3)
_TCGA_PRIMARY = ("01", "03", "09")  # of solid tumours, blood and marrow
_NOT_PRIMARY = re.compile(r"metasta|recurr|relaps|normal|non.?primary|(new|second) primary")
_PATIENT_COLUMNS = ["PATIENT_ID", "PATIENT", "CASE_ID", "DONOR_ID", "SUBJECT_ID"]
_STAGE_COLUMNS = ["SAMPLE_TYPE", "SAMPLE_TYPE_DETAILED", "TUMOR_TYPE"]
_TISSUE_COLUMNS = [*_STAGE_COLUMNS, "TISSUE_TYPE", "SAMPLE_CLASS", "TUMOR_NORMAL", "TISSUE", "TYPE"]
_NORMAL = re.compile(r"(?<![a-z])(normal|germline|healthy|non.?(tumou?r|neoplastic|malignant))")
_NOT_NORMAL = re.compile(
    r"normal.?(like|karyo)|tumou?r\W*normal|(with|and|vs)\W+(matched\W+)?normal"
)
_NORMAL_ID = re.compile(r".+[-_.](n|normal|germline)\d*", re.IGNORECASE)


@dataclass
class Roster:
    ids: list[str]
    tables: list[Joined]  # about them; the first that has a column wins
    patient_of: dict[str, str] = field(default_factory=dict)  # where no table says
    lister: str = "the clinical table"  # of the tumours that are assumed to have been examined
    remedy: str = "remove them from it"  # if they were not

    def find(self, *names: str) -> tuple[Joined, int] | None:
        """The first of these columns that a table has. GDC writes "demographic.gender"."""
        for name in names:
            for table in self.tables:
                for forms in (table.names, [x.rpartition(".")[2] for x in table.names]):
                    if key(name) in (keys := list(map(key, forms))):
                        return table, keys.index(key(name))
        return None

    def column(self, *names: str) -> list[str] | None:
        """Each tumour's cell in that column; "" if it is blank."""
        if (found := self.find(*names)) is None:
            return None
        table, column = found
        cells = table.cells(column)
        blank = set(filter(is_blank, set(cells)))
        return ["" if cell in blank else cell for cell in cells]

    def patients(self) -> list[str]:
        """As a table says, or a TCGA barcode. Any other tumour is a patient of its own."""
        stated = self.column(*_PATIENT_COLUMNS) or [self.patient_of.get(x, "") for x in self.ids]
        barcodes = map(TCGA_BARCODE.fullmatch, self.ids)
        return [
            patient or (barcode[3] if barcode else name)
            for patient, barcode, name in zip(stated, barcodes, self.ids, strict=True)
        ]

    def keep(self, kept: NDArray[np.bool_]) -> "Roster":
        tables = [replace(table, rows=table.rows[kept]) for table in self.tables]
        return replace(self, ids=list(compress(self.ids, kept)), tables=tables)


def match_barcodes(profiles: list[Profile], others: Iterable[str]) -> bool:
    """Cut TCGA's barcodes to the sample, if the files spell any sample in two ways."""
    names = {*others, *(x for own in profiles for x in [*own.ids, *(own.examined or [])])}
    if len(set(map(short_barcode, names))) == len(names):
        return False
    for profile in profiles:
        profile.ids = list(map(short_barcode, profile.ids))
        if profile.examined is not None:
            profile.examined = list(dict.fromkeys(map(short_barcode, profile.examined)))
        if merged := len(profile.ids) - len(set(profile.ids)):
            profile.account.append(
                f"Merged the {profile.alteration} of {counted(merged, 'aliquot')} with another of "
                "the same sample."
            )
    profiles[0].account.append("Cut TCGA's barcodes to the sample, so that they match.")
    return True


def assume_examined(profile: Profile, listed: list[str], where: str, source: Source) -> None:
    """Without a list of its own, a profile covers those with rows and those listed elsewhere."""
    profile.assumed = set(listed).difference(profile.ids)
    profile.examined = list(dict.fromkeys([*listed, *profile.ids]))
    if not listed:
        source.warn(
            f"Tumours without {profile.alteration} have no row, so they may be missing, which "
            f"makes events seem to exclude each other; list all tumours that were sequenced "
            f"{where}."
        )


def apply_panel_matrix(profile: Profile, panels: dict[str, str], *, has_list: bool) -> None:
    """A sample with a panel was examined. One with NA was not, unless it has rows or is listed."""
    unprofiled = {name for name, panel in panels.items() if is_blank(panel)}
    profile.assumed -= panels.keys() - unprofiled
    if profile.measured is None:  # A matrix of copy numbers has a column for anyone.
        unprofiled.difference_update(profile.ids)
    if has_list or not (unprofiled := unprofiled.intersection(profile.examined or [])):
        return
    profile.examined = [name for name in profile.examined or [] if name not in unprofiled]
    profile.assumed -= unprofiled
    profile.unprofiled = unprofiled
    profile.account.append(
        f"Took {counted(len(unprofiled), 'sample')} that the panel matrix marks NA as not examined "
        f"for {profile.alteration}."
    )


def roster_of_files(profile: Profile, options: Options, source: Source) -> Roster:
    """For files outside a study. Also says in the profile who was examined."""
    _complete_own_list(profile)
    ids = list(profile.examined or profile.ids)
    _check_spellings(ids, source)
    if options.clinical is None:
        if profile.examined is None:
            assume_examined(profile, [], "in a table given as clinical=FILE (--clinical)", source)
        return Roster(ids, [], profile.patients)

    joined = join_clinical(options, [ids], source)
    _identify_empty_files(ids, joined, profile)
    note_matches(joined, source)
    others = joined.others()
    # GDC's table also lists cases that were never sequenced.
    if profile.examined is None and not is_from_gdc(joined.grid):
        ids += others
        joined.rows = np.array([*joined.rows, *others.values()], np.int64)
        assume_examined(profile, ids, "in the clinical table", source)
        return Roster(ids, [joined], profile.patients)
    profile.examined = ids
    if others:
        remedy = (
            "; if they were sequenced, name all such tumours in a line '#sequenced_samples: ID ID "
            "...' above a MAF's header"
        )
        profile.account.append(
            f"Left out {counted(len(others), 'sample')} that only the clinical table lists"
            f"{remedy if profile.alteration == MUTATIONS else ''}."
        )
    return Roster(ids, [joined], profile.patients)


def _complete_own_list(profile: Profile) -> None:
    """Add those with rows, and those with an empty file, to the files' own list of tumours."""
    if profile.examined is not None and not set(profile.examined).issuperset(profile.ids):
        match_barcodes([profile], [])
        if unlisted := len(set(profile.ids).difference(profile.examined)):
            profile.account.append(
                f"Kept {counted(unlisted, 'tumour')} that '#sequenced_samples' does not list."
            )
    if profile.empty_files:
        profile.account.append(
            f"Took {counted(len(profile.empty_files), 'empty MAF')} as tumours without mutations."
        )
    if profile.examined is not None or profile.empty_files:
        everyone = [*(profile.examined or []), *profile.ids, *profile.empty_files]
        profile.examined = list(dict.fromkeys(everyone))


def _identify_empty_files(ids: list[str], joined: Joined, profile: Profile) -> None:
    """Empty files whose names are no ids are the cases without a file, if those are as many."""
    empty = set(profile.empty_files)
    unmatched = [i for i, name in enumerate(ids) if name in empty and joined.rows[i] < 0]
    others = joined.others()
    are_ids = not set(map(shape, empty)).isdisjoint(map(shape, others))
    if unmatched and len(unmatched) == len(others) and (is_from_gdc(joined.grid) or not are_ids):
        for sample, (name, row) in zip(unmatched, others.items(), strict=True):
            ids[sample] = name
            joined.rows[sample] = row
        profile.account.append("Gave the empty MAFs the clinical table's ids that had no file.")


def _check_spellings(ids: list[str], source: Source) -> None:
    first: dict[str, str] = {}
    for name in ids:
        if (other := first.setdefault(name_key(name), name)) != name:
            raise source.error(
                f"the ids {quoted(other)} and {quoted(name)} differ only in case or spacing; write "
                "them alike if they are one tumour, and else rename one"
            )


def choose_tumours(roster: Roster, profiles: list[Profile], source: Source) -> Roster:
    """Leave out normal tissue and a patient's further samples, and give the account."""
    account = [sentence for profile in profiles for sentence in profile.account]
    with_rows = {name for profile in profiles for name in profile.ids}
    strays = len(with_rows.difference(roster.ids, *(x.unprofiled for x in profiles)))
    if strays:
        account.append(
            f"Left out {counted(strays, 'tumour')} with data that the study's case lists do not "
            "name; to keep them, add them there."
        )
    normal = _are_normal(roster, profiles, with_rows)
    if with_rows.isdisjoint(compress(roster.ids, ~normal)) and normal.any():
        source.warn("Every sample with data is marked as normal tissue; they were read as tumours.")
    elif normal.any():
        roster = roster.keep(~normal)
        account.append(f"Left out {counted(int(normal.sum()), 'sample')} of normal tissue.")

    kept = _one_for_each_patient(roster, profiles)
    if not kept.all():
        roster = roster.keep(kept)
        account.append(
            f"Left out {counted(int((~kept).sum()), 'further sample')}, so that each patient "
            "counts once: by a sample with data, then the primary tumour, then the sample with the "
            "most kinds of data, then the first id in alphabetical order."
        )
    most_assumed = 0
    for profile in profiles:
        if assumed := len(profile.assumed.intersection(roster.ids)):
            most_assumed = max(most_assumed, assumed)
            account.append(
                f"Took {counted(assumed, 'tumour')} that only {roster.lister} lists as having no "
                f"{profile.alteration}; if they were not examined, {roster.remedy}."
            )
    if account:
        note = " ".join([f"The cohort has {counted(len(roster.ids), 'tumour')}.", *account])
        needs_action = strays or 5 * most_assumed > len(roster.ids)
        (source.warn if needs_action else source.notes.append)(note)
    return roster


def _are_normal(roster: Roster, profiles: list[Profile], with_rows: set[str]) -> NDArray[np.bool_]:
    matched = {name for profile in profiles for name in profile.normals}

    def by_id(name: str) -> bool:
        if barcode := TCGA_BARCODE.fullmatch(name):
            return barcode[4].startswith("1")
        return name not in with_rows and (name in matched or bool(_NORMAL_ID.fullmatch(name)))

    normal = np.array(list(map(by_id, roster.ids)), np.bool_)
    for name in _TISSUE_COLUMNS:
        if found := roster.find(name):
            table, column = found
            marked = table.all_rows(_says_normal, column)
            if name in ("TUMOR_TYPE", "TISSUE", "TYPE"):  # "Normal" may be a subtype here.
                marked &= np.array([sample not in with_rows for sample in roster.ids], np.bool_)
            normal |= marked
    return normal


def _says_normal(cell: str) -> bool:
    return bool(_NORMAL.search(cell.lower())) and not _NOT_NORMAL.search(cell.lower())


def _one_for_each_patient(roster: Roster, profiles: list[Profile]) -> NDArray[np.bool_]:
    patients = roster.patients()
    if len(set(patients)) == len(patients):
        return np.ones(len(patients), np.bool_)
    examined = [set(profile.examined or []) for profile in profiles]
    types = roster.column(*_STAGE_COLUMNS) or [""] * len(patients)

    def rank(tumour: int) -> tuple[bool, int, int, int, str]:
        name = roster.ids[tumour]
        assays = sum(name in own for own in examined)
        assumed = sum(name in profile.assumed for profile in profiles)
        return assumed == assays, assumed, _stage(name, types[tumour]), -assays, name

    best: dict[str, int] = {}
    for tumour in sorted(range(len(patients)), key=rank):
        best.setdefault(patients[tumour], tumour)
    kept = np.zeros(len(patients), np.bool_)
    kept[list(best.values())] = True
    return kept


def _stage(name: str, sample_type: str) -> int:
    if _NOT_PRIMARY.search(sample_type.lower()):
        return _LATER
    if "primary" in sample_type.lower():
        return _PRIMARY
    if barcode := TCGA_BARCODE.fullmatch(name):
        return _PRIMARY if barcode[4] in _TCGA_PRIMARY else _LATER
    return _UNSTATED
