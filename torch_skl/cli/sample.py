"""`torch-skl sample`."""

from argparse import Namespace
from collections.abc import Iterator

import numpy as np
import pandas as pd
import torch
from tqdm import tqdm

from torch_skl.cli.inputs import given_covariates
from torch_skl.cli.output import TABLES, claim, note, require_suffix
from torch_skl.mhn import MHN, ExactSolver
from torch_skl.mhn.covariates import draw_covariates
from torch_skl.mhn.files import write_tables
from torch_skl.mhn.wording import listed

_BATCH_ENTRIES = 2**21
#: A run that ends sooner shows no progress bar.
_QUIET_SECONDS = 1.0


def run(args: Namespace) -> int:
    require_suffix(args.output, *TABLES)
    model = MHN.load(args.model, ExactSolver())
    given = given_covariates(model, args)
    claim([args.output], args)
    if model.encoding and (drawn := [name for name in model.encoding.names if name not in given]):
        note(f"Drawing {listed(drawn)}, each on its own, like the fitted cohort's; see --given")
    write_tables(args.output, _batches(model, given, args))
    note(f"Wrote {args.n:,} tumours with {model.n_events} events to {args.output}")
    return 0


def _batches(model: MHN, given: dict[str, str], args: Namespace) -> Iterator[pd.DataFrame]:
    generator, random = torch.Generator().manual_seed(args.seed), np.random.default_rng(args.seed)
    size = max(1, _BATCH_ENTRIES // model.n_events)
    with tqdm(total=args.n, unit=" tumours", delay=_QUIET_SECONDS, disable=args.quiet) as bar:
        for start in range(0, args.n, size):
            n, covariates = min(size, args.n - start), None
            if model.encoding is not None:
                covariates = draw_covariates(model.encoding, n, random, given)
            states = model.sample(n, generator, covariates=covariates).bool().numpy()
            events = pd.DataFrame(states, columns=model.names)
            yield events if covariates is None else events.astype("uint8").join(covariates)
            bar.update(n)
