"""`torch-skl sample`."""

from argparse import Namespace

import torch

from torch_skl.cli.output import claim, note
from torch_skl.mhn import MHN, ExactSolver
from torch_skl.mhn.files import write_samples

_BATCH_ENTRIES = 2**21


def run(args: Namespace) -> int:
    if args.output.suffix.lower() not in ("", ".csv", ".tsv", ".txt"):
        raise ValueError(f"{args.output}: samples are text; end the name in .csv, .tsv or .txt")
    model = MHN.load(args.model, ExactSolver())
    claim([args.output], overwrite=args.force)
    generator = torch.Generator().manual_seed(args.seed)
    size = max(1, _BATCH_ENTRIES // model.n_events)
    batches = (
        model.sample(min(size, args.n - start), generator).numpy()
        for start in range(0, args.n, size)
    )
    write_samples(args.output, model.names, batches)
    note(f"Wrote {args.n:,} tumours with {model.n_events} events to {args.output}")
    return 0
