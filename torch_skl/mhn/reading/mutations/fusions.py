"""Fusions, from a table of structural variants or from the older table of fusions."""

import numpy as np

from torch_skl.mhn.reading.mutations.alterations import FUSIONS
from torch_skl.mhn.reading.mutations.profiles import Profile
from torch_skl.mhn.reading.tables.cells import is_blank
from torch_skl.mhn.reading.tables.records import Records, naming
from torch_skl.mhn.reading.tables.source import Source

_IDS = ["Sample_Id", "Tumor_Sample_Barcode"]
_PARTNERS = ["Site1_Hugo_Symbol", "Site2_Hugo_Symbol"]
HEADER = naming(*_IDS, *_PARTNERS, "Hugo_Symbol")


def read_fusions(records: Records, source: Source) -> Profile:
    """A variant that joins two genes counts for both. One within a gene is no fusion."""
    calls = Profile(FUSIONS)
    genes = [j for j in map(records.find, _PARTNERS) if j is not None]
    genes = genes or [records.need("Hugo_Symbol")]
    described = records.find("Event_Info", "Fusion")
    grid = records.read([records.need(*_IDS), *genes, *([] if described is None else [described])])
    named = np.stack([~grid.where(is_blank, 1 + j) for j in range(len(genes))])

    counts = np.ones(len(grid.codes), np.bool_)
    within = (grid.codes[:, 1] == grid.codes[:, 2]) if len(genes) == 2 else ~counts
    fused = np.asarray(named.all(axis=0))
    if described is not None:
        within |= grid.where(lambda text: "intragenic" in text.lower(), -1)
        fused |= named.any(axis=0) & grid.where(lambda text: "fusion" in text.lower(), -1)
    counts = calls.without(counts, within & named[0], "within one gene")
    counts = calls.without(counts, ~fused, "without a partner gene")
    for j in range(len(genes)):
        calls.add(grid, counts & named[j], 1 + j)
    calls.note_left_out("structural variant", source)
    return calls
