"""`torch-skl report`."""

from argparse import Namespace

from torch_skl.cli.inputs import cohort_for
from torch_skl.cli.output import claim, note, require_suffix
from torch_skl.cli.review import Review, recorded, recorded_mask
from torch_skl.mhn import MHN, AutoSolver


def run(args: Namespace) -> int:
    require_suffix(args.output, ".html", ".htm")
    model = MHN.load(args.model, AutoSolver(seed=args.seed))
    review = Review(model, cohort_for(model, args))
    claim([args.output], args)
    earlier = recorded(model, "uncertainty")
    uncertainty = args.uncertainty or (earlier if earlier in ("full", "off") else "quick")
    review.run(uncertainty, recorded_mask(model), seed=args.seed, progress=not args.quiet)
    review.write_report(args.output, args)
    note(f"Wrote {args.output}")
    return 0
