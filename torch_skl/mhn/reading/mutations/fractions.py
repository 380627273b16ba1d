"""Calls of order from allele fractions: a mutation that more cancer cells have came first.

With v = variant reads / depth, a mutation's share of the cancer cells is f = min(1, v / L), where L
is the v of a heterozygous mutation that all of them have. Without the cap at 1, a gene that lost
its healthy allele would seem to be the first. A came before B if f_A − f_B is over 1.96 binomial
standard errors, and f_A + f_B > 1, so that some cells have both.
"""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from torch_skl.mhn.reading.mutations.profiles import ReadCounts
from torch_skl.mhn.reading.mutations.purity import stated_purities
from torch_skl.mhn.reading.mutations.read_counts import Chromosome
from torch_skl.mhn.reading.mutations.roster import Roster
from torch_skl.mhn.reading.tables import limits
from torch_skl.mhn.reading.tables.records import key
from torch_skl.mhn.reading.tables.source import Source
from torch_skl.mhn.wording import counted, quoted

_STANDARD_ERRORS = 1.96
_CLONAL_PERCENTILE = 65
_FEWEST_MUTATIONS = 10  # from which L is estimated
_SEX_COLUMNS = ["SEX", "GENDER", "sex_at_birth", "patient_sex", "patient_gender"]
_MALE = {"m", "male", "man", "xy"}
_FEMALE = {"f", "w", "female", "woman", "xx"}


def call_orders(
    reads: ReadCounts, roster: Roster, purity: float | str | None, source: Source
) -> NDArray[np.int64]:
    """(calls, 3): the tumour, the first event and the second.

    ``reads`` numbers the tumours as the roster does, and has an event or -1 for each gene.
    """
    purities = stated_purities(purity, roster, source)
    clonal = np.where(np.isnan(purities), _estimate_clonal(reads, len(purities)), purities / 2)
    copies = _copies(reads, roster, source)
    usable = (reads.gene >= 0) & (copies > 0)
    n_events = _count_events(reads, usable, len(clonal))
    usable &= clonal[reads.tumour] > 0

    reads = reads.keep(usable)
    levels = clonal[reads.tumour] * 2 / copies[usable]
    fractions = reads.variant_reads / reads.depth
    shares = fractions / levels
    variances = fractions * (1 - fractions) / reads.depth / levels**2
    rows = _largest_of_each_gene(reads, shares)

    calls = [np.empty((0, 3), np.int64)]
    total = 0
    starts = np.searchsorted(reads.tumour[rows], np.arange(len(clonal) + 1)).tolist()
    for tumour, (start, stop) in enumerate(pairwise(starts)):
        if stop - start > 1:
            own = rows[start:stop]
            events = reads.gene[own][_compare(np.minimum(shares[own], 1), variances[own])]
            calls.append(np.column_stack([np.full(len(events), tumour), events]))
            limits.check_calls(total := total + len(events), source.label)
    found = np.vstack(calls)
    _note_purities(purities, clonal, source)
    _note_calls(found, n_events, clonal, roster, source)
    return found


def _estimate_clonal(reads: ReadCounts, n_tumours: int) -> NDArray[np.float64]:
    """Each tumour's L, from its autosomal mutations; NaN if it has too few."""
    rows = np.flatnonzero((reads.chromosome == Chromosome.AUTOSOME) & reads.somatic)
    rows = rows[np.argsort(reads.tumour[rows], kind="stable")]
    fractions = reads.variant_reads[rows] / reads.depth[rows]
    starts = np.searchsorted(reads.tumour[rows], np.arange(n_tumours + 1)).tolist()
    clonal = np.full(n_tumours, np.nan)
    for tumour, (start, stop) in enumerate(pairwise(starts)):
        if stop - start >= _FEWEST_MUTATIONS:
            clonal[tumour] = min(0.5, np.percentile(fractions[start:stop], _CLONAL_PERCENTILE))
    return clonal


def _copies(reads: ReadCounts, roster: Roster, source: Source) -> NDArray[np.int64]:
    """How many copies of each mutation's chromosome a healthy cell has; 0 if that is not known."""
    sexes = list(map(key, roster.column(*_SEX_COLUMNS) or [""] * len(roster.ids)))
    male = np.array([sex in _MALE for sex in sexes])[reads.tumour]
    female = np.array([sex in _FEMALE for sex in sexes])[reads.tumour]
    on_x = reads.chromosome == Chromosome.X
    on_x_or_y = on_x | (reads.chromosome == Chromosome.Y)
    if unknown := int((on_x_or_y & ~male & ~female & (reads.gene >= 0)).sum()):
        source.notes.append(
            f"Made no calls on {counted(unknown, 'mutation')} on X or Y, as the patient's sex is "
            "unknown; give it as Male or Female in a column SEX of clinical=FILE (--clinical)."
        )
    diploid = (reads.chromosome == Chromosome.AUTOSOME) | (on_x & female)
    return 2 * diploid + (on_x_or_y & male)


def _count_events(reads: ReadCounts, rows: NDArray[np.bool_], n_tumours: int) -> NDArray[np.int64]:
    tumours, _ = np.unique(np.stack([reads.tumour[rows], reads.gene[rows]]), axis=1)
    return np.bincount(tumours, minlength=n_tumours)


def _largest_of_each_gene(reads: ReadCounts, shares: NDArray[np.float64]) -> NDArray[np.int64]:
    """The mutation with the largest share for each gene of each tumour, sorted by tumour."""
    rows = np.lexsort((-reads.depth, -shares, reads.gene, reads.tumour))
    new_tumour = np.diff(reads.tumour[rows], prepend=-1) != 0
    new_gene = np.diff(reads.gene[rows], prepend=-1) != 0
    return rows[new_tumour | new_gene]


def _compare(shares: NDArray[np.float64], variances: NDArray[np.float64]) -> NDArray[np.int64]:
    """(calls, 2): the first and the second of one tumour's genes."""
    errors = np.sqrt(variances[:, None] + variances)  # (genes, genes)
    larger = shares[:, None] - shares > _STANDARD_ERRORS * errors
    nested = shares[:, None] + shares > 1
    return np.argwhere(larger & nested)


def _note_purities(
    purities: NDArray[np.float64], clonal: NDArray[np.float64], source: Source
) -> None:
    estimated = clonal[np.isnan(purities) & (clonal > 0)]
    if len(estimated):
        source.notes.append(
            f"Estimated the purity of {counted(len(estimated), 'tumour')} from their own allele "
            f"fractions (median {2 * np.median(estimated):.0%})."
        )


def _note_calls(
    calls: NDArray[np.int64],
    n_events: NDArray[np.int64],
    clonal: NDArray[np.float64],
    roster: Roster,
    source: Source,
) -> None:
    called = np.bincount(calls[:, 0], minlength=len(clonal)) > 0
    few = n_events < 2
    impure = ~few & ~(clonal > 0)
    columns = [name for table in roster.tables for name in table.names if "purity" in name.lower()]
    example = f", such as {quoted(columns[0])}" if columns else ""
    reasons = {
        "with fewer than two events that have usable read counts": few,
        "whose events' shares of the cells are too close, or too small to be nested": (
            ~called & ~few & ~impure
        ),
        f"without a purity and with fewer than {_FEWEST_MUTATIONS} mutations to estimate it from; "
        f"give a number or a clinical column{example} as purity (--purity)": impure,
    }
    note = f"Made {counted(len(calls), 'call')} of order from allele fractions, in "
    note += f"{called.sum():,} of {counted(len(called), 'tumour')}."
    if none := [f"{rows.sum():,} {reason}" for reason, rows in reasons.items() if rows.any()]:
        note += f" Tumours without a call: {'; '.join(none)}."
    needs_action = not len(calls) or 2 * impure.sum() > (~few).sum()
    (source.warn if needs_action else source.notes.append)(note)
