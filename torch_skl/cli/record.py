"""What a model's file records of its fit, and what later commands take from that."""

from argparse import Namespace
from typing import Any

from torch_skl.cli.inputs import cohort_for
from torch_skl.cli.output import note
from torch_skl.mhn import MHN, Cohort


def recorded(model: MHN, *keys: str) -> Any:
    """Return an entry of the metadata that `fit` writes, or None. Other files hold anything."""
    entry: Any = model.metadata
    for key in keys:
        entry = entry.get(key) if isinstance(entry, dict) else None
    return entry


def uncertainty_for(model: MHN, args: Namespace) -> str:
    """Return --uncertainty, which by default is that of the model's fit."""
    earlier = recorded(model, "uncertainty")
    return args.uncertainty or (earlier if earlier in ("full", "off") else "quick")


def read_cohort(model: MHN, args: Namespace) -> Cohort:
    """Read DATA for a model, and say so if that leaves out calls such as its fit had."""
    cohort = cohort_for(model, args)
    if args.orders is None and recorded(model, "data", "options", "orders"):
        note("The model was fitted with --orders. DATA's calls count only if you give it here too.")
    return cohort
