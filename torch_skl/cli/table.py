"""`torch-skl table`."""

from argparse import Namespace

from torch_skl.cli.inputs import print_notes, reading_options
from torch_skl.cli.output import TABLES, claim, note, require_suffix
from torch_skl.mhn import Cohort
from torch_skl.mhn.files import write_tables


def run(args: Namespace) -> int:
    require_suffix(args.output, *TABLES)
    cohort = Cohort.read(args.data, **reading_options(args))
    claim([args.output], args)
    print_notes(cohort, args)
    write_tables(args.output, [cohort.table().reset_index(allow_duplicates=True)])
    note(f"Wrote {cohort.n_samples:,} tumours with {cohort.n_events:,} events to {args.output}")
    return 0
