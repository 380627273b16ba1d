"""Which rows of a table of mutations count."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from torch_skl.mhn.reading.mutations import alterations
from torch_skl.mhn.reading.mutations.alterations import AMPLIFICATIONS, HARMLESS, MUTATIONS
from torch_skl.mhn.reading.mutations.columns import MutationTable, Role
from torch_skl.mhn.reading.mutations.profiles import Profile
from torch_skl.mhn.reading.tables.cells import Kind, is_blank, kind_of, name_key
from torch_skl.mhn.reading.tables.records import key
from torch_skl.mhn.reading.tables.source import Source
from torch_skl.mhn.wording import counted, listed

_FAILED = "that failed FILTER"
_REJECTED = "that Validation_Status rejects"
_PASSED = {"", "pass", "passed", "keep", "ok"}
_INVALID = {"redacted", "wildtype", "invalid"}
_NOT_TESTED = re.compile(r"not (tested|done|available|assessed|covered)|untested|fail(ed)?")
_NOT_MUTATED = re.compile(r"(not|non|no|un)[ _-]?(mutated|mutant|mutation|detected|altered)")
_CHANGE = re.compile(r"[pc]\.\S+|[a-z]\d+[a-z*_]\S*|somatic|germline|detected|x")
_MOST_UNKNOWN_CLASSES = 50


class Verdicts(NamedTuple):
    """For each row of a table."""

    accepted: NDArray[np.bool_]  # It is a real mutation, though maybe a silent one.
    counts: NDArray[np.bool_]  # It is an event.
    untested: NDArray[np.bool_]
    germline: NDArray[np.bool_]


class Judge:
    """Decides on the rows of a cohort's tables, and then notes what it left out or doubted.

    ``ignored_classes`` replaces the classes of variant that do not count.
    """

    def __init__(
        self,
        tables: list[MutationTable],
        profile: Profile,
        *,
        keep_filtered: bool,
        ignored_classes: list[str] | None,
    ) -> None:
        self._profile = profile
        self._keep_filtered = keep_filtered
        self._ignored = None if ignored_classes is None else set(map(key, ignored_classes))
        classes = {name for table in tables for name in table.values(Role.CLASS)}
        # "Del" beside "Amp" is the loss of a gene, and otherwise that of a few bases.
        amplified = any(alterations.meaning(name) == AMPLIFICATIONS for name in classes)
        self._has_copy_numbers = amplified and "ins" not in map(key, classes)
        self._unknown_classes = Counter[str]()
        self._only_typed = 0
        self._germline = 0
        self._counted = 0

    def judge(self, table: MutationTable, genes: NDArray[np.int64]) -> Verdicts:
        """``genes`` has the profile's number of each row's gene, or -1."""
        without = self._profile.without
        untested, accepted = self._by_status(table)
        # A row with neither a gene nor a class only says that its tumour was examined.
        accepted &= (genes >= 0) | table.where(Role.CLASS, lambda cell: not is_blank(cell))
        for status in ("None", "LOH", "Wildtype"):
            accepted = without(accepted, _has_origin(table, status), f"with the status {status}")
        counts = without(accepted, genes < 0, "without a gene")
        counts, doubted = self._by_class(table, counts, genes)
        if not self._keep_filtered:
            failed = table.where(Role.FILTER, _has_failed)
            rejected = table.where(Role.VALIDATION, lambda cell: key(cell) in _INVALID)
            counts = without(without(counts, failed, _FAILED), rejected, _REJECTED)
            accepted &= ~failed & ~rejected

        germline = _has_origin(table, "Germline")
        self._germline += int((counts & germline).sum())
        self._counted += int(counts.sum())
        for name, rows in doubted.items():
            if alterations.is_variant_type(name):
                self._only_typed += int((rows & counts).sum())
            else:
                self._unknown_classes[name] += int((rows & counts).sum())
        return Verdicts(accepted, counts, untested & (genes >= 0), germline)

    def _by_status(self, table: MutationTable) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """The rows that say that the gene was not tested, and those that say it is mutated."""
        kinds = {cell: _status(cell) for cell in table.values(Role.STATUS)}
        table.refuse(
            table.where(Role.STATUS, lambda cell: kinds[cell] == Kind.TEXT),
            Role.STATUS,
            "does not say whether the gene is mutated; write 1, 0, or NA if it is unknown",
        )
        if Kind.ABSENT not in kinds.values():
            table.refuse(
                table.where(Role.STATUS, lambda cell: not cell),
                Role.STATUS,
                "could mean absent, as the column has no 0; write 0, or NA if it is unknown",
            )
        untested = table.where(Role.STATUS, lambda cell: kinds[cell] == Kind.UNKNOWN)
        absent = table.where(Role.STATUS, lambda cell: kinds[cell] == Kind.ABSENT)
        return untested, ~untested & ~absent

    def _by_class(
        self, table: MutationTable, counts: NDArray[np.bool_], genes: NDArray[np.int64]
    ) -> tuple[NDArray[np.bool_], dict[str, NDArray[np.bool_]]]:
        """The rows that still count, and those of each class that says little or is not known."""
        doubted = {}
        for name in table.values(Role.CLASS):
            meanings = self._meanings(name)
            if MUTATIONS in meanings and not alterations.is_variant_type(name):
                continue
            rows = table.where(Role.CLASS, name.__eq__)
            if MUTATIONS in meanings or None in meanings:
                doubted[name] = rows
                if len(doubted) > _MOST_UNKNOWN_CLASSES:
                    raise _no_classes(table)
                continue
            if alterations.is_upstream(name) and self._ignored is None:
                rows &= genes != self._profile.genes.get("TERT", -1)  # Its promoter is a driver.
            reason = name if HARMLESS in meanings else f"of class {name}"
            counts = self._profile.without(counts, rows, reason)
        return counts, doubted

    def _meanings(self, name: str) -> set[str | None]:
        if self._ignored is not None and key(name) in self._ignored:
            return {HARMLESS}
        if key(name) in ("del", "deletion"):
            return {alterations.DELETIONS if self._has_copy_numbers else MUTATIONS}
        if alterations.is_variant_type(name):
            return {MUTATIONS}
        if kind_of(name) == Kind.ABSENT:
            return {HARMLESS}
        meanings = alterations.meanings(name)
        return {MUTATIONS} if self._ignored is not None and HARMLESS in meanings else meanings

    def note(self, source: Source) -> None:
        if self._ignored is not None:
            source.notes.append("The study's variant_classification_filter decided what counts.")
        self._profile.note_left_out("mutation", source)
        if filtered := self._profile.left_out[_FAILED] + self._profile.left_out[_REJECTED]:
            (source.warn if filtered > self._counted else source.notes.append)(
                f"To count the {counted(filtered, 'mutation')} that FILTER or Validation_Status "
                "doubts, use keep_filtered=True (--keep-filtered)."
            )
        if self._germline:
            source.notes.append(
                f"Counted {counted(self._germline, 'germline mutation')}; if unwanted, remove the "
                "rows."
            )
        if self._only_typed:
            source.notes.append(
                f"Counted {counted(self._only_typed, 'mutation')} whose class is only a type, such "
                "as SNP or DEL, which does not tell silent ones apart."
            )
        if unknown := +self._unknown_classes:
            source.warn(
                f"Counted {counted(unknown.total(), 'mutation')} whose Variant_Classification is "
                f"not known ({listed(list(unknown), 4)}); write Silent for those that should not "
                "count."
            )


def _has_origin(table: MutationTable, status: str) -> NDArray[np.bool_]:
    return table.where(Role.ORIGIN, lambda cell: key(cell) == key(status))


def _has_failed(cell: str) -> bool:
    return not is_blank(cell) and not set(map(key, re.split("[,;|]", name_key(cell)))) <= _PASSED


def _status(cell: str) -> Kind:
    """Present, absent or unknown; or text, if the cell is not understood."""
    kind = kind_of(cell)
    meanings = alterations.meanings(cell)
    if kind == Kind.ABSENT or _NOT_MUTATED.fullmatch(cell.lower()) or meanings == {HARMLESS}:
        return Kind.ABSENT
    if kind in (Kind.UNKNOWN, Kind.MISSING) or _NOT_TESTED.fullmatch(cell.lower()):
        return Kind.UNKNOWN
    if (
        kind in (Kind.PRESENT, Kind.COUNT)
        or MUTATIONS in meanings
        or _CHANGE.fullmatch(cell.lower())
    ):
        return Kind.PRESENT
    return Kind.TEXT


def _no_classes(table: MutationTable) -> ValueError:
    return table.grid.source.error(
        f"holds over {_MOST_UNKNOWN_CLASSES} values that are no class of variant; give the name "
        "Variant_Classification to the column with values such as Missense_Mutation and Silent",
        table.grid.place(0, table.columns[Role.CLASS]).partition(", ")[2],
    )
