"""MAFs and other tables with a row for each mutation, one or many, as a profile."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice

import numpy as np
from numpy.typing import NDArray

from torch_skl.mhn.reading.mutations import guessing, long_tables
from torch_skl.mhn.reading.mutations.alterations import MUTATIONS
from torch_skl.mhn.reading.mutations.columns import MAF_NAMES, MutationTable, Role
from torch_skl.mhn.reading.mutations.file_names import name_by_files
from torch_skl.mhn.reading.mutations.folders import Folder
from torch_skl.mhn.reading.mutations.genes import gene_cells, number_genes
from torch_skl.mhn.reading.mutations.profiles import Profile
from torch_skl.mhn.reading.mutations.read_counts import HINT, take_read_counts
from torch_skl.mhn.reading.mutations.variants import Judge
from torch_skl.mhn.reading.tables import limits
from torch_skl.mhn.reading.tables.cells import is_blank, trim
from torch_skl.mhn.reading.tables.decoding import head_lines
from torch_skl.mhn.reading.tables.excel import is_workbook
from torch_skl.mhn.reading.tables.ids import short_barcode
from torch_skl.mhn.reading.tables.options import Options
from torch_skl.mhn.reading.tables.records import open_records
from torch_skl.mhn.reading.tables.source import Source
from torch_skl.mhn.wording import counted, listed, quoted

_SEQUENCED = re.compile(r"\W*sequenced.samples\s*:?", re.IGNORECASE)


def has_header(lines: Iterable[str]) -> bool:
    """Two of a MAF's three names are enough, so that the third column can be sought."""
    content = (line for line in lines if line.strip(",;\t \n") and not line.startswith("# "))
    for line in islice((x for x in content if x[0] != "#" or "symbol" in x.lower()), 50):
        line = line[: 2**14]
        if MAF_NAMES(re.split("[\t,;|]", line)) > 1 or MAF_NAMES(line.split()) > 2:
            return True
    return False


def find_mafs(folder: Folder, options: Options, source: Source) -> Iterator[MutationTable]:
    found = 0
    score = guessing.header_score(options)
    for name in folder.names:
        with folder.open(name) as stream:
            head = [] if is_workbook(stream.head) else head_lines(stream.head, options.encoding)
            if not (has_header(head) or name.lower().endswith((".maf", ".maf.gz"))):
                continue
            records = open_records(stream, score, options.encoding)
            if not records.header:
                raise stream.source.error("is empty; give it a MAF's header, or remove it")
            if not long_tables.lists_fusions(records):
                found += 1
                yield long_tables.read_table(records, options, named_by_file=True)
    if not found:
        raise source.error(
            "holds neither MAFs nor a cBioPortal study's meta files; name the file with the table"
        )
    others = len(folder.names) - found
    skipped = f", and skipped {counted(others, 'other file')}" if others else ""
    source.notes.append(f"Read {counted(found, 'MAF')}{skipped}.")


def read_mutations(
    files: Iterable[MutationTable],
    options: Options,
    source: Source,
    *,
    in_folder: bool = False,
    ignored_classes: list[str] | None = None,
) -> Profile:
    """``ignored_classes`` replaces the classes of variant that do not count."""
    tables = _collect(files, source)
    profile = Profile(MUTATIONS)
    empty = name_by_files(tables, profile, source, in_folder=in_folder)
    cells = [
        gene_cells(x.grid, x.columns.get(Role.GENE), x.columns.get(Role.ENTREZ)) for x in tables
    ]
    judge = Judge(
        tables, profile, keep_filtered=options.keep_filtered, ignored_classes=ignored_classes
    )
    lists_all = False
    for table, genes in zip(tables, number_genes(cells, profile, source), strict=True):
        if not len(table):
            continue
        tumours = profile.tumours_of(table.grid, table.columns[Role.SAMPLE])
        verdicts = judge.judge(table, genes)
        profile.add(genes[verdicts.counts], tumours[verdicts.counts])
        profile.add_gaps(genes[verdicts.untested], tumours[verdicts.untested])
        profile.normals.update(table.values(Role.NORMAL))
        if Role.PATIENT in table.columns:
            profile.patients |= _patients(table, tumours, profile)
        if options.use_fractions and Role.VARIANT_READS in table.columns:
            profile.read_counts.append(take_read_counts(table, tumours, genes, verdicts, source))
        if not table.is_maf:
            _check_for_status(table, tumours, genes, source)
            lists_all |= Role.STATUS in table.columns
            lists_all |= options.clinical is None and _has_bare_tumours(table, tumours, genes)
    judge.note(source)
    if options.orders is None and any(table.has_read_counts for table in tables):
        source.notes.append(HINT)
    lists = list(map(_sequenced_samples, tables))
    if any(lists) or lists_all:
        profile.examined = list(dict.fromkeys(chain(*lists))) or list(profile.ids)
    if max(map(len, lists)) < 2:  # A longer list also covers the tumours of the empty files.
        profile.empty_files = list(dict.fromkeys(x for i, x in empty.items() if not lists[i]))
    return profile


def _collect(files: Iterable[MutationTable], source: Source) -> list[MutationTable]:
    tables = []
    rows = 0
    for table in files:
        limits.check_lines(rows := rows + len(table), source.label)
        _skip_stubs(table)
        if table.grid.source is not source:
            source.adopt_notes(table.grid.source, "a MAF")
        tables.append(table)
    return tables


def _skip_stubs(table: MutationTable) -> None:
    """A row with neither an id nor a class describes no mutation of any tumour."""
    stubs = table.where(Role.SAMPLE, is_blank) & table.where(Role.CLASS, is_blank)
    if stubs.any():
        lines = np.asarray(table.grid.lines)[stubs].tolist()
        table.grid.source.note_skipped("rows with neither a tumour nor a class of variant", lines)
        table.keep(np.flatnonzero(~stubs))


def _patients(table: MutationTable, tumours: NDArray[np.int64], profile: Profile) -> dict[str, str]:
    """Each tumour's patient. Ids such as T1 that recur in several patients are no tumours."""
    column = table.columns[Role.PATIENT]
    stated = ~table.where(Role.PATIENT, is_blank)
    code_of = {text: code for code, text in enumerate(table.grid.texts)}  # Texts may repeat.
    patients = np.array([code_of[text] for text in table.grid.texts])[table.grid.codes[:, column]]
    patient_of = np.full(len(profile.ids), -1)
    patient_of[tumours[stated]] = patients[stated]
    name = quoted((table.grid.header or [])[column])
    table.refuse(
        stated & (patient_of[tumours] != patients),
        Role.SAMPLE,
        f"is a sample of several patients; give each sample an id of its own, or take each patient "
        f"as a tumour with sample_column={name} (--sample-column)",
    )
    pairs = zip(profile.ids, patient_of.tolist(), strict=True)
    return {tumour: table.grid.texts[code] for tumour, code in pairs if code >= 0}


def _has_bare_tumours(
    table: MutationTable, tumours: NDArray[np.int64], genes: NDArray[np.int64]
) -> bool:
    """Whether some tumour has no more than its id, as when those without mutations are listed."""
    filled = (genes >= 0) | table.where(Role.CLASS, lambda cell: not is_blank(cell))
    return not np.isin(tumours[~filled], tumours[filled]).all()


def _check_for_status(
    table: MutationTable, tumours: NDArray[np.int64], genes: NDArray[np.int64], source: Source
) -> None:
    """A table that also lists the genes that are not mutated must not pass for one of mutations."""
    if Role.STATUS in table.columns:
        return
    choices = f", such as {listed(table.spare_flags)}" if table.spare_flags else ""
    remedy = f"name it with status_column=NAME (--status-column){choices}"
    n_tumours = np.count_nonzero(np.bincount(tumours))
    n_genes = np.count_nonzero(np.bincount(genes + 1))
    if n_tumours > 2 and n_genes > 1 and n_tumours * n_genes <= len(table):
        pairs = np.unique(tumours * (genes.max() + 2) + genes)
        if len(pairs) == n_tumours * n_genes and (genes >= 0).all():
            raise table.grid.source.error(
                f"has a row for every gene in every tumour; if a column says which are mutated, "
                f"{remedy}"
            )
    if len(table.spare_flags) == 1 and Role.CLASS not in table.columns:
        source.warn(
            f"Counted every row as a mutation; if the column {quoted(table.spare_flags[0])} says "
            "which are, name it with status_column=NAME (--status-column)."
        )


def _sequenced_samples(table: MutationTable) -> list[str]:
    names: list[str] = []
    for first, *others in table.comments:
        if start := _SEQUENCED.match(first):
            cells = [cell for cell in map(trim, [first[start.end() :], *others]) if cell]
            names += cells if len(cells) > 1 else re.findall(r'[^\s,;"]+', "".join(cells))
    own = table.values(Role.SAMPLE) if names else []
    if own and set(map(short_barcode, names)).isdisjoint(map(short_barcode, own)):
        raise table.grid.source.error(
            f"'#sequenced_samples' ({listed(names, 2)}) lists none of the tumours that have rows "
            f"({listed(own[:1])}); write the ids alike, or remove that line"
        )
    return names
