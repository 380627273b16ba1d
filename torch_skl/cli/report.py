"""`torch-skl report`."""

from argparse import Namespace

from torch_skl.cli.output import claim, note, require_suffix
from torch_skl.cli.record import read_cohort, uncertainty_for
from torch_skl.cli.review import Review
from torch_skl.mhn import MHN, AutoSolver
from torch_skl.mhn.training import process_group


def run(args: Namespace) -> int:
    require_suffix(args.output, ".html", ".htm")
    model = MHN.load(args.model, AutoSolver(seed=args.seed))
    review = Review(model, read_cohort(model, args))
    with process_group() as rank:
        if rank == 0:
            claim([args.output], args)
        review.sample(uncertainty_for(model, args), args)
    if rank == 0:
        review.conclude(args.seed)
        review.write_report(args.output, args)
        note(f"Wrote {args.output}")
    return 0
