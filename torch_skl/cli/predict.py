"""`torch-skl predict`."""

from argparse import Namespace

from torch_skl.cli.output import TABLES, claim, note, require_suffix
from torch_skl.cli.record import read_cohort
from torch_skl.mhn import MHN, AutoSolver
from torch_skl.mhn.analysis import predict
from torch_skl.mhn.files import write_tables


def run(args: Namespace) -> int:
    require_suffix(args.output, *TABLES)
    model = MHN.load(args.model, AutoSolver(seed=args.seed))
    cohort = read_cohort(model, args)
    claim([args.output], args)
    write_tables(args.output, [predict(model, cohort, seed=args.seed)], missing="")
    note(f"Wrote predictions for {cohort.n_samples:,} tumours to {args.output}")
    return 0
