"""From options to the objects that `fit` and `score` work with."""

import os
import re
import warnings
from argparse import Namespace
from typing import Any

import torch

from torch_skl.mhn import AutoSolver, ExactSolver, PathSolver, TTSolver
from torch_skl.mhn.solvers.base import Solver

_READING = "columns drop top transpose counts_as_present drop_incomplete sheet encoding"


def reading_options(args: Namespace) -> dict[str, Any]:
    """Return the options of `Cohort.read` that were given."""
    return {name: value for name in _READING.split() if (value := getattr(args, name, None))}


def make_solver(args: Namespace) -> Solver:
    options: dict[str, Any] = {"seed": args.seed}
    for name, solvers in (("rank", ["tt"]), ("paths", ["auto", "path"])):
        if getattr(args, name) is None:
            continue
        if args.solver in solvers:
            options[name] = getattr(args, name)
        else:
            warnings.warn(f"--{name} only affects --solver {' and '.join(solvers)}", stacklevel=1)
    if args.solver == "exact":
        return ExactSolver()
    return {"auto": AutoSolver, "tt": TTSolver, "path": PathSolver}[args.solver](**options)


def find_device(name: str) -> torch.device:
    if name == "cpu":
        return torch.device(name)
    match = re.fullmatch(r"cuda(?::([0-9]+))?", name)
    if match is None:
        raise ValueError(f"--device must be cpu, cuda or cuda:N, got {name!r}")
    count = torch.cuda.device_count() if torch.cuda.is_available() else 0
    # torchrun's processes take the machine's GPUs in turn.
    index = int(match[1]) if match[1] else int(os.environ.get("LOCAL_RANK", 0)) % max(count, 1)
    if index >= count:
        raise ValueError(f"--device {name}: PyTorch finds {count} CUDA GPUs; use --device cpu")
    return torch.device("cuda", index)
