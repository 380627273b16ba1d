"""Which tumours make up the cohort: those without a call too, and each patient only once."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from torch_skl.mhn.reading.mutations.profiles import Profile
from torch_skl.mhn.reading.tables.cells import is_blank, name_key
from torch_skl.mhn.reading.tables.clinical import Joined, join_clinical, note_matches
from torch_skl.mhn.reading.tables.ids import TCGA_BARCODE
from torch_skl.mhn.reading.tables.options import Options
from torch_skl.mhn.reading.tables.records import key
from torch_skl.mhn.reading.tables.source import Source
from torch_skl.mhn.wording import counted, quoted

_PRIMARY, _UNSTATED, _LATER = range(3)
_TCGA_PRIMARY = ("01", "03", "09")  # of solid tumours, blood and marrow
_NOT_PRIMARY = re.compile(r"metasta|recurr|relaps|normal|non.?primary|(new|second) primary")


@dataclass
class Roster:
    ids: list[str]
    tables: list[Joined]  # about them; the first that has a column wins

    def column(self, *names: str) -> list[str] | None:
        """Each tumour's cell in the first of these columns that a table has; "" if it is blank."""
        for name in names:
            for table in self.tables:
                if key(name) in (keys := list(map(key, table.names))):
                    cells = table.cells(keys.index(key(name)))
                    blank = set(filter(is_blank, set(cells)))
                    return ["" if cell in blank else cell for cell in cells]
        return None

    def patients(self) -> list[str]:
        """As a table says, or a TCGA barcode. Any other tumour is a patient of its own."""
        stated = self.column("PATIENT_ID") or [""] * len(self.ids)
        barcodes = map(TCGA_BARCODE.fullmatch, self.ids)
        return [
            patient or (barcode[3] if barcode else name)
            for patient, barcode, name in zip(stated, barcodes, self.ids, strict=True)
        ]

    def one_for_each_patient(self, assays: NDArray[np.int64], source: Source) -> NDArray[np.bool_]:
        """Which tumours to keep. ``assays`` counts the kinds of alteration sought in each."""
        patients, kept = self.patients(), np.zeros(len(self.ids), np.bool_)
        if len(set(patients)) == len(patients):
            return ~kept
        types = self.column("SAMPLE_TYPE", "SAMPLE_TYPE_DETAILED", "TUMOR_TYPE")
        stages = map(_stage, self.ids, types or [""] * len(self.ids))
        ranks = list(zip(stages, (-assays).tolist(), self.ids, strict=True))
        best: dict[str, int] = {}
        for tumour in sorted(range(len(ranks)), key=ranks.__getitem__):
            best.setdefault(patients[tumour], tumour)
        kept[list(best.values())] = True
        source.notes.append(
            f"Left out {counted(int((~kept).sum()), 'further sample')}, so that each patient "
            "counts once: by the primary tumour, then the sample with the most kinds of data, then "
            "the first id in alphabetical order."
        )
        return kept


def _stage(name: str, sample_type: str) -> int:
    if _NOT_PRIMARY.search(sample_type.lower()):
        return _LATER
    if "primary" in sample_type.lower():
        return _PRIMARY
    if barcode := TCGA_BARCODE.fullmatch(name):
        return _PRIMARY if barcode[4] in _TCGA_PRIMARY else _LATER
    return _UNSTATED


def roster_of_maf(calls: Profile, options: Options, source: Source) -> Roster:
    """Those that the MAF lists, or else those in its rows and in the clinical table."""
    ids = calls.examined or list(calls.ids)
    _check_spellings(ids, source)
    if options.clinical is None:
        if calls.examined is None:
            remedy = "in a table given as clinical=FILE (--clinical)"
            warn_of_missing_list(calls, remedy, source)
        calls.examined = ids
        return Roster(ids, [])
    joined = join_clinical(options, [ids], source)
    note_matches(joined, source)
    if calls.examined is None:
        others = joined.others()
        calls.examined = ids = [*ids, *others]
        joined.rows = np.array([*joined.rows, *others.values()], np.int64)
        note_unlisted(calls, "the clinical table", "remove them from it", source)
    return Roster(ids, [joined])


def _check_spellings(ids: list[str], source: Source) -> None:
    first: dict[str, str] = {}
    for name in ids:
        if (other := first.setdefault(name_key(name), name)) != name:
            raise source.error(
                f"the ids {quoted(other)} and {quoted(name)} differ only in case or spacing; write "
                "them alike if they are one tumour, and else rename one"
            )


def warn_of_missing_list(calls: Profile, where: str, source: Source) -> None:
    source.warn(
        f"Tumours without {calls.alteration} have no row, so they may be missing, which makes "
        f"events seem to exclude each other; list all tumours that were sequenced {where}."
    )


def note_unlisted(calls: Profile, where: str, remedy: str, source: Source) -> None:
    """Say how many tumours count as unaltered only because some table names them."""
    total = len(calls.examined or [])
    if added := total - len(calls.ids):
        (source.warn if 5 * added > total else source.notes.append)(
            f"Took {counted(added, 'tumour')} that only {where} lists as having no "
            f"{calls.alteration}; if they were not examined, {remedy}."
        )
